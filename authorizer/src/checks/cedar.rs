//! The last check: gathers the entities, and lets the Cedar policies decide.

use std::sync::Arc;

use super::{Authorization, Authorizer, PendingRequest, pending::GatheredFacts};

impl Authorizer {
    /// For a request that has passed the other checks.
    pub fn ask_policies(&self, mut pending: PendingRequest) -> Arc<Authorization> {
        if let Some(gathered) = pending.gather_unless_cached(self)
            && let Some(resource) = gathered.resource.take()
        {
            let GatheredFacts { credential, request, now, evaluation, read_set, planned_grants, .. } = gathered;
            let mut facts = self.index.read().facts_of_request(credential, request, resource, *now, read_set);
            super::planned_grants::add(&mut facts, credential, planned_grants, *now);
            evaluation.note_facts(request, &facts, request.tool().and_then(|name| self.tools.0.get(&name)));
            read_set.ends_at(evaluation.note_time_zone(&self.time_zone));
        }
        self.conclude(pending)
    }
}
