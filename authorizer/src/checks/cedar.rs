//! The last check: gathers the entities, and lets the Cedar policies decide.

use std::sync::Arc;

use super::{Authorization, Authorizer, PendingRequest};

impl Authorizer {
    /// For a request that has passed the other checks.
    pub fn ask_policies(&self, mut pending: PendingRequest) -> Arc<Authorization> {
        if let Some(gathered) = pending.gather_unless_cached(self)
            && let Some(resource) = gathered.resource.take()
        {
            let facts = self.index.read().facts(&gathered.credential, resource, gathered.now, &mut gathered.read_set);
            gathered.evaluation.note_facts(
                &gathered.request,
                &facts,
                gathered.request.tool().and_then(|name| self.tools.0.get(&name)),
            );
        }
        self.conclude(pending)
    }
}
