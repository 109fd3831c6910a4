//! How proofs treat the effects, which need no `permit` and which only the policies that name them decide.

use cedar_policy::{Effect, Policy, PolicyId, PolicySet, RequestEnv};
use tiergate_policies::{Action, Mode};

use crate::proof_error::{Context, ProofError};

fn own_action(env: &RequestEnv) -> Option<&str> {
    env.action().type_name().namespace().is_empty().then(|| env.action().id().unescaped())
}

/// The effect that requests of these types ask about, if they do.
pub fn asked_in(env: &RequestEnv) -> Option<Action> {
    own_action(env)?.parse::<Action>().ok().filter(|action| action.is_effect())
}

/// A set with which Cedar answers as the gateway does. For an effect it leaves out the forbids of modes, so it may allow
/// more than the gateway.
pub fn as_decided(policies: &PolicySet, env: &RequestEnv) -> Result<PolicySet, ProofError> {
    let Some(effect) = asked_in(env) else { return Ok(policies.clone()) };
    let naming = policies.policies().filter(|policy| policy.effect() == Effect::Forbid && effect.is_named_by(policy));
    extended(naming, "an effect needs no permit", "permit (principal, action, resource);")
}

/// `requests` without those for a mode that are only a step of an effect. Such a step never allows the mode itself.
pub fn without_steps(requests: &PolicySet, env: &RequestEnv) -> Result<PolicySet, ProofError> {
    if own_action(env).is_none_or(|action| action.parse::<Mode>().is_err()) {
        return Ok(requests.clone());
    }
    extended(
        requests.policies(),
        "no step of an effect",
        "forbid (principal, action, resource) when { context has effectOf };",
    )
}

fn extended<'a>(policies: impl Iterator<Item = &'a Policy>, id: &str, text: &str) -> Result<PolicySet, ProofError> {
    let failed = || "cannot model the effects";
    let added = Policy::parse(Some(PolicyId::new(id)), text).context(failed)?;
    PolicySet::from_policies(policies.cloned().chain([added])).context(failed)
}
