//! An agent's run: one delegation, with all that its tokens have been shown.

mod growth;
mod outsiders;
mod shown_tier;
mod stored_runs;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Author, Credential, Facts, RunFacts, RunId, RunList, Shown, Subject, Timestamp,
    capability::{AGENT_LIFETIME, Capability},
};

pub(super) use self::stored_runs::StoredRuns;
pub use self::{
    growth::{Reading, RunGrowth, RunLimit},
    shown_tier::ShownTier,
};
use super::{Access, ReadSet};

/// One delegation to an agent, from its first allowed call on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub id: RunId,
    pub user: Subject,
    pub agent: Subject,
    /// The ID to revoke it by.
    pub delegation: String,
    pub started_at: Timestamp,
    /// No token of the run is valid from then on.
    pub expires_at: Timestamp,
    /// In the order of document and tier.
    pub shown: Vec<ShownTier>,
}

impl Run {
    /// Each addition rewrites the run's row.
    pub const MAX_TIERS: usize = 2000;
    pub const MAX_BYTES: usize = 1 << 20;
    /// Each of the run's decisions may have its whole summary among its inputs.
    pub const MAX_SUMMARY_BYTES: usize = 128 << 10;
    /// Runs are kept in memory, and a user can delegate offline as often as they like.
    pub const MAX_BYTES_PER_USER: usize = 32 << 20;

    /// The run of `token`, with nothing shown yet. `None` unless the token is an agent's.
    ///
    /// Nothing here may depend on a block that the agent could have appended.
    pub fn begun_by(token: &Capability, access: &Access, now: Timestamp) -> Option<Self> {
        let claims = &token.claims;
        let consent = token.consent_id().and_then(|id| access.sources.get(id)?.consent());
        let end = consent.map(|consent| consent.until).or(claims.delegated_until);
        Some(Self {
            id: token.run()?,
            user: claims.root.subject.clone(),
            agent: claims.caller().clone(),
            delegation: token.delegation_id()?.to_string(),
            started_at: now,
            expires_at: end.unwrap_or(claims.root.issued_at.plus(AGENT_LIFETIME)),
            shown: Vec::new(),
        })
    }

    /// All that it has been shown, taken together.
    pub fn summary(&self) -> Shown {
        let mut summary = Shown::default();
        self.shown.iter().for_each(|tier| tier.add_to(&mut summary));
        summary
    }
}

impl Access {
    pub fn run(&self, id: &RunId) -> Option<&Arc<Run>> {
        self.runs.get(id).map(|stored| &stored.run)
    }

    /// In no order.
    pub fn runs(&self) -> impl Iterator<Item = &Arc<Run>> {
        self.runs.all()
    }

    /// Oldest first.
    pub fn runs_of(&self, user: &Subject) -> impl DoubleEndedIterator<Item = &Arc<Run>> + use<'_> {
        self.runs.of_user(user)
    }

    /// Whether the run, its agent or its user has been revoked since its start.
    pub fn is_run_revoked(&self, run: &Run) -> bool {
        let revoked_by_name = [
            Author::said_by(run.agent.clone(), Some(&run.user)),
            Author::said_by(run.agent.clone(), None),
            Author::said_by(run.user.clone(), None),
        ];
        let consent = self.consent_of_run(&run.user, &run.id);
        revoked_by_name.iter().filter_map(|who| self.revoked_at(who)).any(|at| run.started_at <= at)
            || run.delegation.parse().is_ok_and(|block| self.is_revoked(&block, &run.user))
            || consent.is_some_and(|source| source.revoked_at.is_some() || self.is_cut_off(source))
    }

    /// Adds what policies see of the caller's run. The decision rests on the run even if that is not stored yet.
    pub(super) fn add_run(&self, facts: &mut Facts, caller: &Credential, read_set: &mut ReadSet) {
        let Some(id) = caller.capability().and_then(Capability::run) else { return };
        read_set.rests_on(id.as_str());
        let mut shown = Shown::default();
        if let Some(stored) = self.runs.get(&id) {
            // A list of documents takes three decisions for each. With the run in all, the log would grow by its square.
            let is_read =
                |list: RunList| self.shadow.iter().chain([&self.engine]).any(|engine| engine.reads_run_list(list));
            facts.unread_run_lists = stored.long_lists.iter().copied().filter(|list| !is_read(*list)).collect();
            shown = stored.summary.without(&facts.unread_run_lists);
        }
        facts.run = Some(RunFacts { shown, changed: None });
    }
}
