//! Proofs about every possible request, by cedar-policy-symcc and the cvc5 solver.
//!
//! symcc follows Cedar, which skips a policy that fails to evaluate; the gateway denies instead. What
//! Cedar never allows, the gateway never does. For every other claim, such failures are looked for too.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use cedar_policy::{Effect, Policy, PolicySet, RequestEnv};
use cedar_policy_symcc::{
    CedarSymCompiler, CompiledPolicy, CompiledPolicySet, CompiledSchema, WellFormedAsserts, always_denies_asserts,
    disjoint_asserts, implies_asserts, never_errors_asserts,
    solver::{Decision, LocalSolver, Solver},
};
use serde::Serialize;
use tiergate_policies::{Checked, policy_name};
use tokio::{io::AsyncWriteExt, process::Command, time::timeout};

use super::counterexample::describe;
use crate::failure::{Context, Failure};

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
}

impl Difference {
    pub fn word(&self) -> &'static str {
        match (&self.gained, &self.lost) {
            (None, None) => "equal",
            (Some(_), None) => "wider",
            (None, Some(_)) => "narrower",
            (Some(_), Some(_)) => "wider and narrower",
        }
    }
}

pub struct Prover<'a> {
    compiler: CedarSymCompiler<LocalSolver>,
    bundle: &'a Checked,
    schema: CompiledSchema,
    patience: Duration,
}

fn compiled<T>(result: cedar_policy_symcc::err::Result<T>) -> Result<T, Failure> {
    result.context(|| "the policies cannot be put to the solver")
}

impl<'a> Prover<'a> {
    /// Many claims never reach the solver, so it is tried once here: a broken one must not pass for a proof.
    pub async fn start(bundle: &'a Checked, program: &str, patience: Duration) -> Result<Self, Failure> {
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
                return Err(Failure::new(no_solver()));
            }
        }
        Ok(Self {
            compiler: compiled(CedarSymCompiler::new(solver))?,
            bundle,
            schema: compiled(CompiledSchema::new(&bundle.schema))?,
            patience,
        })
    }

    pub async fn invariants(&mut self) -> Result<Vec<Proof>, Failure> {
        let mut claims: Vec<_> = self.bundle.invariants.policies().collect();
        claims.sort_by_key(|claim| policy_name(claim.id()));
        let mut proofs = Vec::new();
        for claim in claims {
            let kind = if claim.effect() == Effect::Forbid { "never" } else { "always" };
            proofs.push(Proof { id: policy_name(claim.id()), claim: kind, counterexample: self.refute(claim).await? });
        }
        Ok(proofs)
    }

    async fn refute(&mut self, claim: &Policy) -> Result<Option<String>, Failure> {
        let (described, policies, mut is_vacuous) = (as_permit(claim)?, &self.bundle.policies, true);
        for env in self.environments() {
            let requests = self.compile(&described, &env)?;
            if self.example(&always_denies_asserts(&requests)).await?.is_none() {
                continue;
            }
            is_vacuous = false;
            let allowed = self.compile(policies, &env)?;
            let violated = match claim.effect() {
                Effect::Forbid => disjoint_asserts(&requests, &allowed),
                Effect::Permit => implies_asserts(&requests, &allowed),
            };
            if let Some(example) = self.example(&violated).await? {
                return Ok(Some(describe(&example, &[("the bundle", policies)], Some(claim))));
            }
            if claim.effect() == Effect::Permit
                && let Some(failing) = self.failing(policies.policies(), &requests, &env).await?
            {
                return Ok(Some(failing));
            }
        }
        Ok(is_vacuous.then(|| "it describes no possible request, so it proves nothing".to_owned()))
    }

    /// Compares on the requests of this bundle's schema.
    pub async fn against(&mut self, old: &Checked) -> Result<BTreeMap<String, Difference>, Failure> {
        let (new, old) = (&self.bundle.policies, &old.policies);
        let only_in = |own: &'_ PolicySet, other: &PolicySet| -> Vec<Policy> {
            own.policies().filter(|policy| other.policy(policy.id()) != Some(policy)).cloned().collect()
        };
        let (added, removed) = (only_in(new, old), only_in(old, new));
        let sides = [("the old bundle", old), ("the new bundle", new)];

        let mut differences = BTreeMap::<_, Difference>::new();
        for env in self.environments() {
            let namespace = env.action().type_name().namespace();
            let name =
                if namespace.is_empty() { env.action().id().escaped().to_string() } else { env.action().to_string() };
            let Difference { gained, lost } = differences.entry(name).or_default();
            let (now, before) = (self.compile(new, &env)?, self.compile(old, &env)?);
            for (found, allows, other, others_own) in [(gained, &now, &before, &removed), (lost, &before, &now, &added)]
            {
                if found.is_none() {
                    *found = match self.example(&implies_asserts(allows, other)).await? {
                        Some(example) => Some(describe(&example, &sides, None)),
                        None => self.failing(others_own.iter(), allows, &env).await?,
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
    ) -> Result<Option<String>, Failure> {
        let within_requests = always_denies_asserts(requests);
        for policy in policies {
            let alone = compiled(CompiledPolicy::compile(policy, env, &self.schema))?;
            let both =
                Arc::new([within_requests.asserts().as_slice(), never_errors_asserts(&alone).asserts()].concat());
            let is_impossible =
                within(self.patience, self.compiler.check_unsat_raw(both, within_requests.symenv())).await?;
            if !is_impossible.context(|| "the solver gave no answer")? {
                let (id, action) = (policy_name(policy.id()), env.action().id().escaped());
                let call = format!("a {} to {action} a {}", env.principal(), env.resource());
                return Ok(Some(format!(
                    "{call}, where {id} fails to evaluate, as by an overflow; the gateway then denies"
                )));
            }
        }
        Ok(None)
    }

    /// In a fixed order with users first, so that a counterexample is the same each time, and a likely one.
    fn environments(&self) -> Vec<RequestEnv> {
        let mut all: Vec<_> = self.bundle.schema.request_envs().collect();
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

    fn compile(&self, policies: &PolicySet, env: &RequestEnv) -> Result<CompiledPolicySet, Failure> {
        compiled(CompiledPolicySet::compile(policies, env, &self.schema))
    }

    async fn example(&mut self, asserts: &WellFormedAsserts<'_>) -> Result<Option<cedar_policy_symcc::Env>, Failure> {
        within(self.patience, self.compiler.check_sat(asserts)).await?.context(|| "the solver gave no answer")
    }
}

async fn within<T>(patience: Duration, work: impl Future<Output = T>) -> Result<T, Failure> {
    timeout(patience, work).await.map_err(|_| {
        Failure::new(format!("the solver timed out after {patience:?}, so nothing is proved; raise --timeout"))
    })
}

/// A set that allows exactly the requests that `claim` describes.
fn as_permit(claim: &Policy) -> Result<PolicySet, Failure> {
    let what = || format!("cannot read the invariant {}", claim.id());
    let mut json = claim.to_json().context(what)?;
    json.as_object_mut().and_then(|fields| fields.insert("effect".into(), "permit".into()));
    PolicySet::from_policies([Policy::from_json(None, json).context(what)?]).context(what)
}
