//! A run's edits, by tier and by room.

use std::collections::{BTreeMap, BTreeSet};

use tiergate_policies::{DocId, Target, TierTag, Timestamp};
use tiergate_store::{LoggedCall, LoggedEdit};
use tiergate_sync_core::{IdSpan, Part, history::OpSet};

pub(super) type TierKey = (DocId, TierTag);

/// All that a run did in one tier.
#[derive(Default)]
pub(super) struct Work {
    pub edits: u32,
    /// The time of the first.
    pub since: Option<Timestamp>,
    /// Its ops in the content, and those in forks, which are in the content too once they are accepted.
    pub content: OpSet,
    pub comments: OpSet,
    /// The owners of those forks.
    pub forks: BTreeSet<String>,
    /// Whether one of its calls changed another tier too.
    pub has_moves: bool,
    /// Such edits that are left out of the above, because the other tier cannot be undone.
    pub held_back: usize,
    /// Rejections of others' suggestions, and rollbacks.
    pub irreversible: usize,
}

fn tier_of(edit: &LoggedEdit) -> Option<TierKey> {
    let Ok(Target::Tier(doc, tier)) = edit.row.chain.parse() else { return None };
    Some((doc, tier))
}

impl Work {
    /// One call is undone in all of its tiers or in none, so a call that changed a tier that `has_failed` is left out.
    pub fn by_tier(calls: &[LoggedCall], has_failed: impl Fn(&TierKey) -> bool) -> BTreeMap<TierKey, Self> {
        let mut all = BTreeMap::<TierKey, Self>::new();
        for call in calls {
            let tiers: BTreeSet<_> = call.edits.iter().filter_map(tier_of).collect();
            let is_held_back = tiers.iter().any(&has_failed);
            for edit in &call.edits {
                let Some(work) = tier_of(edit).map(|key| all.entry(key).or_default()) else { continue };
                work.edits += 1;
                work.since.get_or_insert(edit.row.time);
                work.has_moves |= tiers.len() > 1;
                if is_held_back {
                    work.held_back += 1;
                } else {
                    work.add(edit);
                }
            }
        }
        all
    }

    fn add(&mut self, edit: &LoggedEdit) {
        let Some(summary) = &edit.row.edit else {
            let verdict = &edit.row.verdict;
            let own_fork = format!("/{}@{}", verdict.subject, verdict.delegator.as_deref().unwrap_or_default());
            let is_a_withdrawal = edit.rejects_a_suggestion() && verdict.resource.ends_with(&own_fork);
            self.irreversible += usize::from(!is_a_withdrawal);
            return;
        };
        let spans =
            summary.spans().map(|span| IdSpan::new(span.peer, span.start.cast_signed(), span.end.cast_signed()));
        match Part::from_suffix(&edit.row.part()) {
            Some(Part::Comments) => self.comments.extend(spans),
            Some(Part::Fork(owner)) => {
                self.forks.insert(owner);
                self.content.extend(spans);
            }
            Some(Part::Content) | None => self.content.extend(spans),
        }
    }
}
