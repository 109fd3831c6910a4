//! Stops a token that is not authentic, or has expired. A cached decision is taken up here.

use super::{Authorizer, Check, PendingRequest};

/// The check that a token is authentic and has not expired.
#[derive(Clone, Copy)]
pub struct Authenticate;

impl Check for Authenticate {
    fn passes(self, authorizer: &Authorizer, pending: &mut PendingRequest) -> bool {
        pending.use_cached(authorizer);
        pending.gather_unless_cached(authorizer).is_none_or(|gathered| gathered.evaluation.is_authentic())
    }
}
