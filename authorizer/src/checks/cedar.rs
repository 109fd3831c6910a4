//! The last check: gathers the entities, and lets the Cedar policies decide.

use std::sync::Arc;

use super::{Authorization, Authorizer, PendingRequest, pending::GatheredFacts};

impl Authorizer {
    /// For a request that has passed the other checks.
    pub fn ask_policies(&self, mut pending: PendingRequest) -> Arc<Authorization> {
        if let Some(gathered) = pending.gather_unless_cached(self)
            && let Some(resource) = gathered.resource.take()
        {
            let GatheredFacts { credential, request, now, evaluation, read_set, planned_grants, .. } = &mut *gathered;
            let mut facts = self.index.read().facts_of_request(credential, request, resource, *now, read_set);
            super::planned_grants::add(&mut facts, credential, planned_grants, *now);
            evaluation.note_facts(request, &facts, request.tool().and_then(|name| self.tools.0.get(&name)));
            read_set.ends_at(evaluation.note_time_zone(&self.time_zone));
            if facts.run.is_some_and(|run| run.changed.is_none()) {
                self.offer_run_changes(gathered);
            }
        }
        self.conclude(pending)
    }

    /// Whether the active or the shadow version reads what a run has changed.
    pub fn reads_run_changes(&self) -> bool {
        let access = self.index.read();
        access.engine().reads_run_changes() || access.shadow().is_some_and(|shadow| shadow.reads_run_changes())
    }

    fn offer_run_changes(&self, gathered: &mut GatheredFacts) {
        let run = gathered.credential.capability().and_then(|token| token.run());
        let Some(run) = run.filter(|_| self.reads_run_changes()) else { return };
        gathered.run_revision = Some(self.index.run_revision(&run));
        gathered.evaluation.offer_run_changes(self.index.run_ledger().changed(&run));
    }
}
