//! A `forbid` can declare that it is meant to break an "always" invariant, with `@exceptionTo("ID")`.

use cedar_policy::{Effect, Policy, PolicySet};
use tiergate_policies::policy_name;

use crate::proof_error::{Context, ProofError};

/// The policies that `claim` is to be proved of, and the sorted IDs of its exceptions.
pub fn split(policies: &PolicySet, claim: &Policy) -> Result<(PolicySet, Vec<String>), ProofError> {
    let (exceptions, others): (Vec<_>, Vec<_>) = policies.policies().partition(|policy| is_exception(policy, claim));
    let others = PolicySet::from_policies(others.into_iter().cloned()).context(|| "cannot set the exceptions aside")?;
    let mut ids: Vec<_> = exceptions.iter().map(|policy| policy_name(policy.id())).collect();
    ids.sort();
    Ok((others, ids))
}

/// A "never" invariant has no exceptions: it is what a reader of the proof relies on.
fn is_exception(policy: &Policy, claim: &Policy) -> bool {
    let mut named = policy.annotation("exceptionTo").unwrap_or_default().split(',').map(str::trim);
    claim.effect() == Effect::Permit
        && policy.effect() == Effect::Forbid
        && named.any(|id| id == policy_name(claim.id()))
}
