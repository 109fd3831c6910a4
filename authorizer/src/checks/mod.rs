//! The checks that every request passes, in this order: token, revocation, rate limit, caveats, Cedar.

mod authenticate;
mod authorizer;
mod caller;
mod caveats;
mod cedar;
mod confirmation;
mod decision_cache;
mod pending;
mod planned_grants;
mod rate_limit;
mod revocation;
#[cfg(test)]
mod tests;

pub use self::{
    authenticate::Authenticate,
    authorizer::{Authorization, Authorizer},
    caller::{Caller, PresentedToken},
    caveats::Caveats,
    pending::PendingRequest,
    rate_limit::{LimitStatus, RateLimit},
    revocation::Revocation,
};

/// One of the checks before Cedar. It adds its facts to the request, and says whether the request may go on.
pub trait Check: Copy {
    fn passes(self, authorizer: &Authorizer, pending: &mut PendingRequest) -> bool;
}
