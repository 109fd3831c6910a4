//! A `forbid` can declare that it is meant to break an "always" invariant, with `@exceptionTo("ID")`.

use cedar_policy::{Effect, Policy, PolicySet};
use tiergate_policies::{asks_for_confirmation, policy_name};

use crate::proof_error::{Context, ProofError};

/// The policies that `claim` is to be proved of, and the sorted IDs of its exceptions.
pub fn split(policies: &PolicySet, claim: &Policy) -> Result<(PolicySet, Vec<String>), ProofError> {
    let (exceptions, others): (Vec<_>, Vec<_>) = policies.policies().partition(|policy| is_exception(policy, claim));
    let others = PolicySet::from_policies(others.into_iter().cloned()).context(|| "cannot set the exceptions aside")?;
    // A "never" invariant with `@confirm` claims only that the call is never allowed without a confirmation.
    let is_absolute = claim.effect() == Effect::Forbid && !asks_for_confirmation(claim);
    let others = if is_absolute { once_confirmed(&others)? } else { others };
    let mut ids: Vec<_> = exceptions.iter().map(|policy| policy_name(policy.id())).collect();
    ids.sort();
    Ok((others, ids))
}

/// The policies that still count once the user has confirmed a call. A `forbid` with `@confirm` guarantees nothing.
pub fn once_confirmed(policies: &PolicySet) -> Result<PolicySet, ProofError> {
    let binding = policies.policies().filter(|policy| !asks_for_confirmation(policy));
    PolicySet::from_policies(binding.cloned()).context(|| "cannot set the policies with @confirm aside")
}

/// A "never" invariant has no exceptions: it is what a reader of the proof relies on.
fn is_exception(policy: &Policy, claim: &Policy) -> bool {
    let mut named = policy.annotation("exceptionTo").unwrap_or_default().split(',').map(str::trim);
    claim.effect() == Effect::Permit
        && policy.effect() == Effect::Forbid
        && named.any(|id| id == policy_name(claim.id()))
}
