//! The checks that every request passes, in this order: token, revocation, rate limit, caveats, Cedar.

mod authenticate;
mod authorizer;
mod caller;
mod case;
mod caveats;
mod cedar;
mod rate_limit;
mod revocation;
#[cfg(test)]
mod tests;

pub use self::{
    authenticate::Authenticate,
    authorizer::{Decided, Judge},
    caller::{Caller, Presented},
    case::Case,
    caveats::Caveats,
    rate_limit::{Load, RateLimit},
    revocation::Revocation,
};

/// One of the checks before Cedar. It adds its facts to the request, and says whether the request may go on.
pub trait Check: Copy {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool;
}
