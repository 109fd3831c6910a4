//! Proofs about every possible request, by cedar-policy-symcc and the cvc5 solver.
//!
//! symcc follows Cedar, which skips a policy that fails to evaluate; the gateway denies instead. What
//! Cedar never allows, the gateway never does. For every other claim, such failures are looked for too.
//! So are the later steps of a call. The facts of `entities.json` are added where a claim fails without them.
//! A bundle with [`ValidatedBundle::unmodelled`] policies is refused, since symcc would misjudge them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use cedar_policy::{Effect, Policy, PolicySet, RequestEnv, Schema, ValidationMode, Validator};
use cedar_policy_symcc::{
    CompiledPolicy, CompiledPolicySet, CompiledSchema, always_denies_asserts, disjoint_asserts, implies_asserts,
    never_errors_asserts, never_matches_asserts,
};
use serde::Serialize;
use tiergate_policies::{Action, Problem, ValidatedBundle, asks_for_confirmation, policy_name};

use crate::{
    counterexample::describe,
    effects, exceptions,
    fixed_facts::FixedFacts,
    later_steps::LaterSteps,
    mentions::{FixedEntities, Mentions, fixed_entities},
    proof_error::{Context, ProofError},
    solver::{Solver, compiled},
};

const ENTITIES_DIFFER: &str =
    "entities.json differs, and a proof compares policies alone; see `tiergate policy impact`";

/// The result for one invariant.
#[derive(Serialize)]
pub struct Proof {
    pub id: String,
    /// `never` or `always`.
    pub claim: &'static str,
    /// Why it does not hold.
    pub counterexample: Option<String>,
    /// The policies that say `@exceptionTo` this invariant. It is proved of the others.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exceptions: Vec<String>,
}

/// For one action, a request that only the new bundle allows, and one that only the old one does.
#[derive(Default, Serialize)]
pub struct Difference {
    pub gained: Option<String>,
    pub lost: Option<String>,
    /// Why it may differ in ways that the policies do not show.
    pub unknown: Option<&'static str>,
}

impl Difference {
    pub fn word(&self) -> &'static str {
        match (&self.gained, &self.lost) {
            (Some(_), Some(_)) => "wider and narrower",
            _ if self.unknown.is_some() => "undetermined",
            (None, None) => "equal",
            (Some(_), None) => "wider",
            (None, Some(_)) => "narrower",
        }
    }
}

/// Puts questions about a bundle to the cvc5 solver.
pub struct Prover<'a> {
    solver: Solver,
    bundle: &'a ValidatedBundle,
    fixed: FixedEntities,
}

/// Two sets of policies, of which one may allow a request that the other denies.
struct Comparison<'a> {
    allowing: &'a PolicySet,
    other: &'a PolicySet,
    /// The same two, by name and with the old one first.
    sides: [(&'static str, &'a PolicySet); 2],
}

impl<'a> Prover<'a> {
    pub async fn start(bundle: &'a ValidatedBundle, program: &str, patience: Duration) -> Result<Self, ProofError> {
        check_modelled(bundle, "the bundle")?;
        Ok(Self { solver: Solver::start(program, patience).await?, bundle, fixed: fixed_entities(bundle)? })
    }

    pub async fn invariants(&mut self) -> Result<Vec<Proof>, ProofError> {
        let mut proofs = Vec::new();
        self.each_invariant(|proof| proofs.push(proof)).await.map(|()| proofs)
    }

    /// Reports each result as soon as it is known.
    pub async fn each_invariant(&mut self, mut report: impl FnMut(Proof)) -> Result<(), ProofError> {
        let mut claims: Vec<_> = self.bundle.invariants.policies().collect();
        claims.sort_by_key(|claim| policy_name(claim.id()));
        let schema = compiled(CompiledSchema::new(&self.bundle.schema))?;
        for claim in claims {
            let (policies, exceptions) = exceptions::split(&self.bundle.policies, claim)?;
            report(Proof {
                id: policy_name(claim.id()),
                claim: if claim.effect() == Effect::Forbid { "never" } else { "always" },
                counterexample: self.refute(claim, &policies, &schema).await?,
                exceptions,
            });
        }
        Ok(())
    }

    async fn refute(
        &mut self,
        claim: &Policy,
        policies: &PolicySet,
        schema: &CompiledSchema,
    ) -> Result<Option<String>, ProofError> {
        let described = as_permit(claim)?;
        let mentions = Mentions::of(policies.policies().chain([claim]));
        let facts = FixedFacts::new(&self.fixed, &self.bundle.schema, &mentions);
        let mut is_vacuous = true;
        for env in in_order(self.bundle.schema.request_envs()) {
            // Like a policy, an invariant is about an effect only if it names it.
            let effect = effects::asked_in(&env);
            if effect.is_some_and(|effect| !effect.is_named_by(claim)) {
                continue;
            }
            let described = effects::without_steps(&described, &env)?;
            let policies = &effects::as_decided(policies, &env)?;
            let requests = compile(&described, &env, schema)?;
            if self.solver.example(&always_denies_asserts(&requests)).await?.is_none() {
                continue;
            }
            is_vacuous = false;
            if claim.effect() == Effect::Permit && effect.is_some_and(|effect| effect != Action::CredentialCreate) {
                return Ok(Some(format!(
                    "{}: a forbid of a mode can stop it too, which a proof does not cover",
                    in_words(&env)
                )));
            }
            let mut found = self.violation(claim, policies, &requests, &env, schema).await?;
            if found.is_some()
                && let Some(real) = facts.narrow(&described, &env, schema)
            {
                found = self.violation(claim, policies, &compile(&real, &env, schema)?, &env, schema).await?;
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(is_vacuous.then(|| "it describes no possible request, so it proves nothing".to_owned()))
    }

    /// One of `requests` that gets another answer than `claim` demands.
    async fn violation(
        &mut self,
        claim: &Policy,
        policies: &PolicySet,
        requests: &CompiledPolicySet,
        env: &RequestEnv,
        schema: &CompiledSchema,
    ) -> Result<Option<String>, ProofError> {
        let allowed = compile(policies, env, schema)?;
        let violated = match claim.effect() {
            Effect::Forbid => disjoint_asserts(requests, &allowed),
            Effect::Permit => implies_asserts(requests, &allowed),
        };
        if let Some(example) = self.solver.example(&violated).await? {
            return Ok(Some(describe(&example, &[("the bundle", policies)], Some(claim))));
        }
        if claim.effect() == Effect::Forbid {
            return Ok(None);
        }
        if let Some(failing) = self.failing(policies.policies(), requests, env, schema).await? {
            return Ok(Some(failing));
        }
        let denial = LaterSteps::new(policies, env, schema)?.denial(&mut self.solver, requests).await?;
        Ok(denial.map(|denial| format!("{}: {denial}", in_words(env))))
    }

    pub async fn against(&mut self, old: &ValidatedBundle) -> Result<BTreeMap<String, Difference>, ProofError> {
        check_modelled(old, "the old bundle")?;
        let (new, nothing) = (self.bundle, PolicySet::new());
        let [old_envs, new_envs] = [old, new].map(|bundle| bundle.schema.request_envs().collect::<BTreeSet<_>>());
        let old_schema = compiled(CompiledSchema::new(&old.schema))?;
        let new_schema = compiled(CompiledSchema::new(&new.schema))?;
        let shared_schema = match (fits(&old.policies, &new.schema), fits(&new.policies, &old.schema)) {
            (true, _) => &new_schema,
            (_, true) => &old_schema,
            _ => {
                return Err(ProofError::new(
                    "neither bundle's policies fit the other's schema; make the additions and the removals in two steps",
                ));
            }
        };

        let old_fixed = fixed_entities(old)?;
        let mentions = Mentions::of(old.policies.policies().chain(new.policies.policies()));
        let old_facts = FixedFacts::new(&old_fixed, &old.schema, &mentions);
        let facts = FixedFacts::new(&self.fixed, &new.schema, &mentions).shared_with(&old_facts);
        let readers_of_changes: Vec<_> = (old.policies.policies().chain(new.policies.policies()))
            .filter(|policy| reads_a_change(policy, &old_fixed, &self.fixed))
            .collect();

        let mut differences = BTreeMap::<_, Difference>::new();
        for env in in_order(old_envs.union(&new_envs).cloned()) {
            // A bundle denies what its schema has no place for.
            let (before, now, schema) = match (old_envs.contains(&env), new_envs.contains(&env)) {
                (true, true) => (&old.policies, &new.policies, shared_schema),
                (true, false) => (&old.policies, &nothing, &old_schema),
                (false, _) => (&nothing, &new.policies, &new_schema),
            };
            let before = &effects::as_decided(before, &env)?;
            let now = &effects::as_decided(now, &env)?;
            let action = env.action();
            let is_own = env.action().type_name().namespace().is_empty();
            let name = if is_own { action.id().escaped().to_string() } else { action.to_string() };
            let Difference { gained, lost, unknown } = differences.entry(name).or_default();
            if !is_own && old_envs.contains(&env) && new_envs.contains(&env) {
                *unknown = unseen_change(old, new, &env);
            }
            if is_own && unknown.is_none() && self.any_applies(&readers_of_changes, &env, schema).await? {
                *unknown = Some(ENTITIES_DIFFER);
            }
            // What is allowed at once, and then what is allowed once it is confirmed.
            let confirmed = (exceptions::once_confirmed(before)?, exceptions::once_confirmed(now)?);
            let mut views = vec![[("the old bundle", before), ("the new bundle", now)]];
            if is_own && before.policies().chain(now.policies()).any(asks_for_confirmation) {
                views.push([
                    ("once confirmed, the old bundle", &confirmed.0),
                    ("once confirmed, the new bundle", &confirmed.1),
                ]);
            }
            for sides in views {
                let [(_, before), (_, now)] = sides;
                for (found, allowing, other) in [(&mut *gained, now, before), (&mut *lost, before, now)] {
                    if found.is_some() {
                        continue;
                    }
                    let comparison = Comparison { allowing, other, sides };
                    *found = self.only_allowed_by(allowing, &comparison, &env, schema).await?;
                    if found.is_some()
                        && let Some(real) = facts.narrow(allowing, &env, schema)
                    {
                        *found = self.only_allowed_by(&real, &comparison, &env, schema).await?;
                    }
                }
            }
        }
        Ok(differences)
    }

    /// A request that `requests` allows, and the comparison's other side denies.
    async fn only_allowed_by(
        &mut self,
        requests: &PolicySet,
        Comparison { allowing, other, sides }: &Comparison<'_>,
        env: &RequestEnv,
        schema: &CompiledSchema,
    ) -> Result<Option<String>, ProofError> {
        let requests = compile(requests, env, schema)?;
        let others_own = other.policies().filter(|policy| allowing.policy(policy.id()) != Some(policy));
        match self.solver.example(&implies_asserts(&requests, &compile(other, env, schema)?)).await? {
            Some(example) => Ok(Some(describe(&example, sides, None))),
            None => self.failing(others_own, &requests, env, schema).await,
        }
    }

    /// Whether one of `policies` can match a request of these types.
    async fn any_applies(
        &mut self,
        policies: &[&Policy],
        env: &RequestEnv,
        schema: &CompiledSchema,
    ) -> Result<bool, ProofError> {
        for policy in policies {
            let alone = compiled(CompiledPolicy::compile(policy, env, schema))?;
            if self.solver.is_possible(&never_matches_asserts(&alone), &[]).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Names one of `policies` that can fail to evaluate on a request that `requests` allows.
    async fn failing(
        &mut self,
        policies: impl Iterator<Item = &Policy>,
        requests: &CompiledPolicySet,
        env: &RequestEnv,
        schema: &CompiledSchema,
    ) -> Result<Option<String>, ProofError> {
        let within_requests = always_denies_asserts(requests);
        for policy in policies {
            let alone = compiled(CompiledPolicy::compile(policy, env, schema))?;
            if self.solver.is_possible(&never_errors_asserts(&alone), within_requests.asserts()).await? {
                let id = policy_name(policy.id());
                let call = in_words(env);
                return Ok(Some(format!(
                    "{call}, where {id} fails to evaluate, as by an overflow; the gateway then denies"
                )));
            }
        }
        Ok(None)
    }
}

fn in_words(env: &RequestEnv) -> String {
    format!("a {} to {} a {}", env.principal(), env.action().id().escaped(), env.resource())
}

/// Whether `policy` can get to a fixed entity that differs between two bundles.
fn reads_a_change(policy: &Policy, old: &FixedEntities, new: &FixedEntities) -> bool {
    Mentions::of([policy]).reachable(new).iter().any(|uid| match (old.get(uid), new.get(uid)) {
        (Some(before), Some(now)) => !before.deep_eq(now),
        (before, now) => before.is_some() != now.is_some(),
    })
}

fn check_modelled(bundle: &ValidatedBundle, name: &str) -> Result<(), ProofError> {
    bundle.unmodelled.first().map_or(Ok(()), |Problem { file, line, .. }| {
        Err(ProofError::new(format!("no proof would hold for {name}; first mend the warning at {file}:{line}")))
    })
}

fn fits(policies: &PolicySet, schema: &Schema) -> bool {
    Validator::new(schema.clone()).validate(policies, ValidationMode::Strict).validation_passed()
}

/// A proof is about the policies, with the same entities on both sides.
fn unseen_change(old: &ValidatedBundle, new: &ValidatedBundle, env: &RequestEnv) -> Option<&'static str> {
    let groups = |bundle: &ValidatedBundle| {
        let actions = bundle.schema.action_entities().ok()?;
        Some(actions.ancestors(env.action())?.cloned().collect::<BTreeSet<_>>())
    };
    if old.fixed != new.fixed {
        return Some(ENTITIES_DIFFER);
    }
    (groups(old) != groups(new)).then_some("the action's groups differ, and a proof compares policies alone")
}

/// A fixed order with users first, so that a counterexample is the same each time, and a likely one.
fn in_order(envs: impl Iterator<Item = RequestEnv>) -> Vec<RequestEnv> {
    let mut all: Vec<_> = envs.collect();
    all.sort_by_cached_key(|env| {
        (
            std::cmp::Reverse(env.principal().to_string()),
            env.action().id().unescaped() != "read",
            env.action().to_string(),
            env.resource().to_string(),
        )
    });
    all
}

fn compile(policies: &PolicySet, env: &RequestEnv, schema: &CompiledSchema) -> Result<CompiledPolicySet, ProofError> {
    compiled(CompiledPolicySet::compile(policies, env, schema))
}

/// A set that allows exactly the requests that `claim` describes.
fn as_permit(claim: &Policy) -> Result<PolicySet, ProofError> {
    let what = || format!("cannot read the invariant {}", claim.id());
    let mut json = claim.to_json().context(what)?;
    json.as_object_mut().and_then(|fields| fields.insert("effect".into(), "permit".into()));
    PolicySet::from_policies([Policy::from_json(None, json).context(what)?]).context(what)
}
