//! From a caller and a request to a decision.
//!
//! The [`Authorizer`] verifies the caller's token, looks up the facts in the access index, has
//! `tiergate-policies` decide, and caches the result. The gate runs its checks as tower layers. Policy tests
//! and the console run the same checks with no server. This crate records no caller's decision, and knows no transport.

pub mod bucket;
mod checks;
pub mod local;

pub use self::checks::{
    Authenticate, Authorization, Authorizer, Caller, Caveats, Check, LimitStatus, PendingRequest, PresentedToken,
    RateLimit, Revocation,
};
