//! Grants that reach a subject without naming it: those to `public`, and those to another document.

use std::collections::{BTreeMap, BTreeSet};

use tiergate_policies::{DocId, GrantScope, Grantee, HeldGrant, Mode, Right, Subject, TierScope, TierTag, Timestamp};

use super::{Access, Document, Grant, ReadSet};

/// How many documents a path may lead through.
const MAX_DEPTH: usize = 10;

impl Access {
    /// What reaches `subject` on one tier of `doc`. A path gives the weakest mode along it, and counts
    /// only grants that cover a tier of the same name, so that it never leads into a stricter tier.
    pub fn inherited(
        &self,
        subject: &Subject,
        doc: &DocId,
        tag: &TierTag,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Vec<HeldGrant> {
        let mut found = BTreeMap::new();
        let mut reached = BTreeMap::from([(doc.clone(), Mode::Write)]);
        let mut level = vec![(doc.clone(), Mode::Write, Vec::new())];
        while !level.is_empty() {
            for (id, most, path) in std::mem::take(&mut level) {
                for grant in self.grants_beyond_subjects(&GrantScope::Doc(id)) {
                    let Some(mode) = mode_on(grant, tag, now, read_set).map(|mode| mode.min(most)) else { continue };
                    let through = [path.as_slice(), std::slice::from_ref(&grant.subject)].concat();
                    let Grantee::Doc(next) = &grant.subject else {
                        found.entry((mode, true)).or_insert(through);
                        continue;
                    };
                    // A cycle, or any later way to a document, is worth following only if it is stronger.
                    if through.len() > MAX_DEPTH || reached.get(next).is_some_and(|best| *best >= mode) {
                        continue;
                    }
                    read_set.rests_on(next.as_str());
                    let Some(other) = self.document(next, now) else { continue };
                    read_set.ends_at(other.expires_at);
                    if let Some(own) = self.shared_with(subject, other, tag, now, read_set) {
                        found.entry((own.min(mode), false)).or_insert_with(|| through.clone());
                    }
                    reached.insert(next.clone(), mode);
                    level.push((next.clone(), mode, through));
                }
            }
        }
        let on = GrantScope::Doc(doc.clone());
        let tier = TierScope::One(tag.clone());
        found
            .into_iter()
            .map(|((mode, _), through)| HeldGrant {
                on: on.clone(),
                tier: tier.clone(),
                right: Right::Mode(mode),
                through,
            })
            .collect()
    }

    /// The strongest mode that `doc`'s own list gives `subject`, by name or by a role.
    fn shared_with(
        &self,
        subject: &Subject,
        doc: &Document,
        tag: &TierTag,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Option<Mode> {
        if doc.owner == *subject {
            return Some(Mode::Admin);
        }
        let mut names = BTreeSet::from([subject]);
        let mut open = vec![subject];
        if let Some(workspace) = &doc.workspace {
            read_set.rests_on(workspace.as_str());
            while let Some(member) = open.pop() {
                open.extend(self.roles(workspace).get(member).into_iter().flatten().filter(|role| names.insert(role)));
            }
        }
        let scope = GrantScope::Doc(doc.id.clone());
        let grants = names.into_iter().flat_map(|name| self.grants_held(name, &scope));
        grants.filter_map(|grant| mode_on(grant, tag, now, read_set)).max()
    }
}

fn mode_on(grant: &Grant, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> Option<Mode> {
    let counts = grant.is_current(now) && (grant.action == Right::ADMIN || grant.tier.covers(tag));
    read_set.ends_at(grant.expires_at.filter(|_| counts));
    grant.action.mode().filter(|_| counts)
}
