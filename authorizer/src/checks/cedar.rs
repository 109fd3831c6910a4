//! The last check: gathers the entities, and lets the Cedar policies decide.

use std::sync::Arc;

use super::{Case, Decided, Judge};

impl Judge {
    /// For a request that has passed the other checks.
    pub fn ask_policies(&self, mut case: Case) -> Arc<Decided> {
        if let Some(open) = case.unless_remembered(self)
            && let Some(resource) = open.resource.take()
        {
            let facts = self.index.read().facts(&open.credential, resource, open.now, &mut open.basis);
            open.inquiry.note_facts(&open.ask, &facts, open.ask.tool().and_then(|name| self.tools.0.get(&name)));
        }
        self.conclude(case)
    }
}
