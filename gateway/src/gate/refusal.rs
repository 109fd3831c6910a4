//! The row of a call that the gate let in, and that was not carried out.

use std::sync::Arc;

use tiergate_policies::{Reason, capability::Requirement};
use tiergate_store::Record;

use super::Gate;

impl Gate {
    /// `allowed`, as it is recorded once its call has failed for `reason`. A call that failed for lack of a right is
    /// denied after all. Any other stays allowed, with the reason.
    pub fn refused(&self, allowed: Record, reason: Reason) -> Record {
        if !reason.is_lack_of_a_right() {
            return Record { failure: Some(reason), ..allowed };
        }
        let engine = Arc::clone(self.store.index().read().engine());
        let decision = allowed.decision.requiring(Requirement::Broken { reason }, &engine, allowed.time);
        Record { decision: Arc::new(decision), ..allowed }
    }
}
