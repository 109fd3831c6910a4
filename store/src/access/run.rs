//! An agent's run: one delegation, with all that its tokens have been shown.

mod growth;
mod outsiders;
mod shown_tier;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Author, Credential, RunFacts, RunId, Shown, Subject, Timestamp,
    capability::{AGENT_LIFETIME, Capability},
};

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
    /// Each of the run's decisions has its summary among its inputs, and each addition rewrites its row.
    pub const MAX_TIERS: usize = 2000;
    pub const MAX_BYTES: usize = 1 << 20;
    /// Runs are kept in memory, and a user can delegate offline as often as they like.
    pub const MAX_PER_USER: usize = 10_000;

    /// The run of `token`, with nothing shown yet. `None` unless the token is an agent's.
    ///
    /// Nothing here may depend on a block that the agent could have appended.
    pub fn begun_by(token: &Capability, _access: &Access, now: Timestamp) -> Option<Self> {
        let claims = &token.claims;
        Some(Self {
            id: token.run()?,
            user: claims.root.subject.clone(),
            agent: claims.caller().clone(),
            delegation: token.delegation_id()?.to_string(),
            started_at: now,
            expires_at: claims.delegated_until.unwrap_or(claims.root.issued_at.plus(AGENT_LIFETIME)),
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

/// The runs of one user, by their start.
type RunsByStart = BTreeMap<(Timestamp, RunId), Arc<Run>>;

#[derive(Default)]
pub(super) struct Runs {
    by_id: HashMap<RunId, Arc<Run>>,
    by_user: HashMap<Subject, RunsByStart>,
}

impl Runs {
    pub fn put(&mut self, run: Arc<Run>) {
        self.remove(&run.id);
        self.by_user.entry(run.user.clone()).or_default().insert((run.started_at, run.id.clone()), Arc::clone(&run));
        self.by_id.insert(run.id.clone(), run);
    }

    pub fn remove(&mut self, id: &RunId) {
        let Some(run) = self.by_id.remove(id) else { return };
        let Some(own) = self.by_user.get_mut(&run.user) else { return };
        own.remove(&(run.started_at, run.id.clone()));
        if own.is_empty() {
            self.by_user.remove(&run.user);
        }
    }
}

impl Access {
    pub fn run(&self, id: &RunId) -> Option<&Arc<Run>> {
        self.runs.by_id.get(id)
    }

    /// In no order.
    pub fn runs(&self) -> impl Iterator<Item = &Arc<Run>> {
        self.runs.by_id.values()
    }

    /// Oldest first.
    pub fn runs_of(&self, user: &Subject) -> impl DoubleEndedIterator<Item = &Arc<Run>> + use<'_> {
        self.runs.by_user.get(user).into_iter().flat_map(BTreeMap::values)
    }

    /// Whether the run, its agent or its user has been revoked since its start.
    pub fn is_run_revoked(&self, run: &Run) -> bool {
        let revoked_by_name = [
            Author::said_by(run.agent.clone(), Some(&run.user)),
            Author::said_by(run.agent.clone(), None),
            Author::said_by(run.user.clone(), None),
        ];
        revoked_by_name.iter().filter_map(|who| self.revoked_at(who)).any(|at| run.started_at <= at)
            || run.delegation.parse().is_ok_and(|block| self.is_revoked(&block, &run.user))
    }

    /// What policies see of the caller's run. The decision rests on the run even if that is not stored yet.
    pub fn run_facts(&self, caller: &Credential, read_set: &mut ReadSet) -> Option<RunFacts> {
        let id = caller.capability()?.run()?;
        read_set.rests_on(id.as_str());
        let shown = self.run(&id).map(|run| run.summary()).unwrap_or_default();
        Some(RunFacts { shown, ..RunFacts::default() })
    }
}
