//! Proofs about every possible request, by cedar-policy-symcc and the cvc5 solver.
//!
//! symcc follows Cedar, which skips a policy that fails to evaluate; the gateway denies instead. What
//! Cedar never allows, the gateway never does. For every other claim, such failures are looked for too.
//! A bundle with [`ValidatedBundle::unmodelled`] policies is refused, since symcc would misjudge them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use cedar_policy::{Effect, Policy, PolicySet, RequestEnv, Schema, ValidationMode, Validator};
use cedar_policy_symcc::{
    CedarSymCompiler, CompiledPolicy, CompiledPolicySet, CompiledSchema, WellFormedAsserts, always_denies_asserts,
    disjoint_asserts, implies_asserts, never_errors_asserts,
    solver::{Decision, LocalSolver, Solver},
};
use serde::Serialize;
use tiergate_policies::{Problem, ValidatedBundle, policy_name};
use tokio::{io::AsyncWriteExt, process::Command, time::timeout};

use crate::{
    counterexample::describe,
    proof_error::{Context, ProofError},
};

/// The result for one invariant.
#[derive(Serialize)]
pub struct Proof {
    pub id: String,
    /// `never` or `always`.
    pub claim: &'static str,
    /// Why it does not hold.
    pub counterexample: Option<String>,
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
    compiler: CedarSymCompiler<LocalSolver>,
    bundle: &'a ValidatedBundle,
    patience: Duration,
}

fn compiled<T>(result: cedar_policy_symcc::err::Result<T>) -> Result<T, ProofError> {
    result.context(|| "the policies cannot be put to the solver")
}

impl<'a> Prover<'a> {
    /// Many claims never reach the solver, so it is tried once here: a broken one must not pass for a proof.
    pub async fn start(bundle: &'a ValidatedBundle, program: &str, patience: Duration) -> Result<Self, ProofError> {
        check_modelled(bundle, "the bundle")?;
        let no_solver = || {
            format!(
                "cannot run the solver {program:?}; install cvc5 (Debian: apt install cvc5), or name it with --solver"
            )
        };
        let mut solver = LocalSolver::from_command(
            Command::new(program).args(["--lang", "smt", "--incremental"]).kill_on_drop(true),
        )
        .context(no_solver)?;
        for (script, expected) in [("(set-logic ALL)\n", Decision::Sat), ("(assert false)\n", Decision::Unsat)] {
            solver.smtlib_input().write_all(script.as_bytes()).await.context(no_solver)?;
            if within(patience, solver.check_sat()).await?.context(no_solver)? != expected {
                return Err(ProofError::new(no_solver()));
            }
        }
        Ok(Self { compiler: compiled(CedarSymCompiler::new(solver))?, bundle, patience })
    }

    pub async fn invariants(&mut self) -> Result<Vec<Proof>, ProofError> {
        let mut claims: Vec<_> = self.bundle.invariants.policies().collect();
        claims.sort_by_key(|claim| policy_name(claim.id()));
        let schema = compiled(CompiledSchema::new(&self.bundle.schema))?;
        let mut proofs = Vec::new();
        for claim in claims {
            let kind = if claim.effect() == Effect::Forbid { "never" } else { "always" };
            proofs.push(Proof {
                id: policy_name(claim.id()),
                claim: kind,
                counterexample: self.refute(claim, &schema).await?,
            });
        }
        Ok(proofs)
    }

    async fn refute(&mut self, claim: &Policy, schema: &CompiledSchema) -> Result<Option<String>, ProofError> {
        let described = as_permit(claim)?;
        let policies = &self.bundle.policies;
        let mut is_vacuous = true;
        for env in in_order(self.bundle.schema.request_envs()) {
            let requests = compile(&described, &env, schema)?;
            if self.example(&always_denies_asserts(&requests)).await?.is_none() {
                continue;
            }
            is_vacuous = false;
            let allowed = compile(policies, &env, schema)?;
            let violated = match claim.effect() {
                Effect::Forbid => disjoint_asserts(&requests, &allowed),
                Effect::Permit => implies_asserts(&requests, &allowed),
            };
            if let Some(example) = self.example(&violated).await? {
                return Ok(Some(describe(&example, &[("the bundle", policies)], Some(claim))));
            }
            if claim.effect() == Effect::Permit
                && let Some(failing) = self.failing(policies.policies(), &requests, &env, schema).await?
            {
                return Ok(Some(failing));
            }
        }
        Ok(is_vacuous.then(|| "it describes no possible request, so it proves nothing".to_owned()))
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

        let mut differences = BTreeMap::<_, Difference>::new();
        for env in in_order(old_envs.union(&new_envs).cloned()) {
            // A bundle denies what its schema has no place for.
            let (before, now, schema) = match (old_envs.contains(&env), new_envs.contains(&env)) {
                (true, true) => (&old.policies, &new.policies, shared_schema),
                (true, false) => (&old.policies, &nothing, &old_schema),
                (false, _) => (&nothing, &new.policies, &new_schema),
            };
            let action = env.action();
            let is_own = env.action().type_name().namespace().is_empty();
            let name = if is_own { action.id().escaped().to_string() } else { action.to_string() };
            let Difference { gained, lost, unknown } = differences.entry(name).or_default();
            if !is_own && old_envs.contains(&env) && new_envs.contains(&env) {
                *unknown = unseen_change(old, new, &env);
            }
            let sides = [("the old bundle", before), ("the new bundle", now)];
            for (found, allowing, other) in [(gained, now, before), (lost, before, now)] {
                if found.is_none() {
                    let allows = compile(allowing, &env, schema)?;
                    let others_own = other.policies().filter(|policy| allowing.policy(policy.id()) != Some(policy));
                    *found = match self.example(&implies_asserts(&allows, &compile(other, &env, schema)?)).await? {
                        Some(example) => Some(describe(&example, &sides, None)),
                        None => self.failing(others_own, &allows, &env, schema).await?,
                    };
                }
            }
        }
        Ok(differences)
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
            let both =
                Arc::new([within_requests.asserts().as_slice(), never_errors_asserts(&alone).asserts()].concat());
            let is_impossible =
                within(self.patience, self.compiler.check_unsat_raw(both, within_requests.symenv())).await?;
            if !is_impossible.context(|| "the solver gave no answer")? {
                let id = policy_name(policy.id());
                let action = env.action().id().escaped();
                let call = format!("a {} to {action} a {}", env.principal(), env.resource());
                return Ok(Some(format!(
                    "{call}, where {id} fails to evaluate, as by an overflow; the gateway then denies"
                )));
            }
        }
        Ok(None)
    }

    async fn example(
        &mut self,
        asserts: &WellFormedAsserts<'_>,
    ) -> Result<Option<cedar_policy_symcc::Env>, ProofError> {
        within(self.patience, self.compiler.check_sat(asserts)).await?.context(|| "the solver gave no answer")
    }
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
        return Some("entities.json differs, and a proof compares policies alone; see `tiergate policy impact`");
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

async fn within<T>(patience: Duration, work: impl Future<Output = T>) -> Result<T, ProofError> {
    timeout(patience, work).await.map_err(|_| {
        ProofError::new(format!("the solver timed out after {patience:?}, so nothing is proved; raise --timeout"))
    })
}

/// A set that allows exactly the requests that `claim` describes.
fn as_permit(claim: &Policy) -> Result<PolicySet, ProofError> {
    let what = || format!("cannot read the invariant {}", claim.id());
    let mut json = claim.to_json().context(what)?;
    json.as_object_mut().and_then(|fields| fields.insert("effect".into(), "permit".into()));
    PolicySet::from_policies([Policy::from_json(None, json).context(what)?]).context(what)
}
