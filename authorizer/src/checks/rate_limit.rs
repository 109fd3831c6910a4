//! Stops a call that is too large, over a budget, or from a caller who is being penalised.

use std::time::Duration;

use tiergate_policies::Limit;

use super::{Authorizer, Check, PendingRequest};

/// How a call stands against the limits that apply to it.
#[derive(Debug, Clone, Copy, Default)]
pub struct LimitStatus {
    pub bytes: u64,
    pub max_bytes: u64,
    /// How long until every budget allows it, if one does not now.
    pub wait: Option<Duration>,
    /// How long the caller's ban still lasts.
    pub ban: Option<Duration>,
    pub has_too_many_violations: bool,
}

impl LimitStatus {
    pub fn waiting(wait: Option<Duration>) -> Self {
        Self { wait, ..Self::default() }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        self.ban.or(self.wait)
    }

    pub fn exceeds(&self) -> Option<Limit> {
        match self {
            Self { ban: Some(_), .. } => Some(Limit::Ban),
            Self { has_too_many_violations: true, .. } => Some(Limit::Violations),
            _ if self.bytes > self.max_bytes => Some(Limit::Size),
            Self { wait, .. } => wait.map(|_| Limit::Rate),
        }
    }
}

/// The check that a call is within its limits of rate and size.
#[derive(Clone, Copy)]
pub struct RateLimit;

impl Check for RateLimit {
    fn passes(self, authorizer: &Authorizer, pending: &mut PendingRequest) -> bool {
        let Some(limit) = pending.limit_status.and_then(|limit_status| limit_status.exceeds()) else { return true };
        pending.gather_uncached(authorizer).evaluation.note_over_limit(limit);
        false
    }
}
