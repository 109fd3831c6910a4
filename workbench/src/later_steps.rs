//! The further Cedar requests by which the gateway decides one call.
//!
//! An agent or a link is also decided as its delegator, and a finer action also as its mode on the tier. A call
//! is always allowed only if each of these steps is. A step is the same symbolic request with a part exchanged.

use cedar_policy::{Effect, EntityId, EntityUid, PolicySet, RequestEnv};
use cedar_policy_symcc::{
    CompiledPolicy, CompiledPolicySet, CompiledSchema, SymEnv, always_allows_asserts, always_denies_asserts,
    never_errors_asserts, never_matches_asserts,
    term::{Term, TermPrim, TermVar},
    term_factory::{and, app, eq, implies, is_none, none_of, option_get, record_get, record_of, set_member},
    term_type::TermType,
};
use tiergate_policies::{Mode, ModeStep, policy_name};

use crate::{
    proof_error::{Context, ProofError},
    solver::{Solver, compiled},
};

/// One symbolic Cedar request, with its types.
#[derive(Clone)]
struct Request {
    types: RequestEnv,
    terms: SymEnv,
}

/// A request that is decided beside the caller's own.
struct Step {
    request: Request,
    /// What is decided, in words.
    name: String,
    /// When the step is taken. A `forbid` or an error in it then denies the call.
    is_taken: Term,
    /// When the lack of a `permit` denies the call too.
    needs_permit: Term,
}

/// The later steps of one kind of call, under one set of policies.
pub struct LaterSteps<'a> {
    policies: &'a PolicySet,
    schema: &'a CompiledSchema,
    own: Request,
}

impl<'a> LaterSteps<'a> {
    pub fn new(policies: &'a PolicySet, env: &RequestEnv, schema: &'a CompiledSchema) -> Result<Self, ProofError> {
        let own = Request { types: env.clone(), terms: compiled(schema.sym_env(env))? };
        Ok(Self { policies, schema, own })
    }

    /// Says how a later step can deny one of `requests`.
    pub async fn denial(
        &self,
        solver: &mut Solver,
        requests: &CompiledPolicySet,
    ) -> Result<Option<String>, ProofError> {
        if !self.own.types.action().type_name().namespace().is_empty() {
            return Ok(None);
        }
        let mut given = always_denies_asserts(requests).asserts().to_vec();
        given.extend(self.meaning_of_modes()?);
        for step in self.steps()? {
            if let Some(cause) = self.cause_of_denial(solver, &step, &given).await? {
                return Ok(Some(format!("the gateway also decides {}, and there {cause}", step.name)));
            }
        }
        Ok(None)
    }

    async fn cause_of_denial(
        &self,
        solver: &mut Solver,
        step: &Step,
        given: &[Term],
    ) -> Result<Option<String>, ProofError> {
        let Request { types, terms } = &step.request;
        let mut given = [given, std::slice::from_ref(&step.is_taken)].concat();
        let mut policies: Vec<_> = self.policies.policies().collect();
        policies.sort_by_key(|policy| policy_name(policy.id()));
        for policy in policies {
            let id = policy_name(policy.id());
            let alone = compiled(CompiledPolicy::compile_with_custom_symenv(
                policy,
                types,
                self.schema.schema(),
                terms.clone(),
            ))?;
            if policy.effect() == Effect::Forbid && solver.is_possible(&never_matches_asserts(&alone), &given).await? {
                return Ok(Some(format!("{id} can forbid it")));
            }
            if solver.is_possible(&never_errors_asserts(&alone), &given).await? {
                return Ok(Some(format!("{id} can fail to evaluate")));
            }
        }
        given.push(step.needs_permit.clone());
        let allowed = self.compile(&step.request)?;
        let can_lack_permit = solver.is_possible(&always_allows_asserts(&allowed), &given).await?;
        Ok(can_lack_permit.then(|| "no policy is sure to permit it".to_owned()))
    }

    fn steps(&self) -> Result<Vec<Step>, ProofError> {
        let mut steps = self.mode_steps(&self.own, "")?;
        if ["Agent", "Link"].contains(&self.own.types.principal().basename()) {
            let delegator = self.as_delegator()?;
            steps.extend(self.mode_steps(&delegator, " for the delegator")?);
            let name = "the same call for the delegator".to_owned();
            steps.push(Step { request: delegator, name, is_taken: true.into(), needs_permit: true.into() });
        }
        Ok(steps)
    }

    fn mode_steps(&self, finer: &Request, whose: &str) -> Result<Vec<Step>, ProofError> {
        let context = &finer.terms.request.context;
        let Some(tool) = field(context, "modes").and(field(context, "tool")) else { return Ok(Vec::new()) };
        let action = finer.types.action().id().unescaped().parse().context(|| "the schema has an unknown action")?;
        let step = |mode: Mode, is_taken: Term, needs_permit: Term| {
            let name = format!("{mode} on the tier{whose}");
            Ok(Step { request: self.as_mode(finer, mode)?, name, is_taken, needs_permit })
        };
        match ModeStep::before(action) {
            Some(known) => Ok(vec![step(known.mode, true.into(), and(known.needs_permit.into(), is_none(tool)))?]),
            None => {
                let tools_mode = required_field(&option_get(tool), "mode")?;
                Mode::ALL.iter().map(|mode| step(*mode, eq(tools_mode.clone(), text(*mode)), false.into())).collect()
            }
        }
    }

    /// `context.modes` holds only modes that the policies allow. A token may leave out some of those.
    fn meaning_of_modes(&self) -> Result<Vec<Term>, ProofError> {
        let Some(modes) = field(&self.own.terms.request.context, "modes") else { return Ok(Vec::new()) };
        let mut meanings = Vec::new();
        for mode in Mode::ALL {
            let allowed = self.compile(&self.as_mode(&self.own, *mode)?)?;
            let is_listed = set_member(text(*mode), modes.clone());
            let is_allowed = always_denies_asserts(&allowed);
            meanings.extend(is_allowed.asserts().iter().map(|part| implies(is_listed.clone(), part.clone())));
        }
        Ok(meanings)
    }

    fn as_delegator(&self) -> Result<Request, ProofError> {
        let Request { types, terms } = &self.own;
        let user = "User".parse().context(|| "cannot name a type")?;
        let types = RequestEnv::new(user, types.action().clone(), types.resource().clone());
        let mut delegator = self.derive(&self.own, types)?;
        delegator.terms.request.principal = attribute(terms, &terms.request.principal, "delegator")?;
        Ok(delegator)
    }

    fn as_mode(&self, finer: &Request, mode: Mode) -> Result<Request, ProofError> {
        let Request { types, terms } = finer;
        let [tier, action] = ["Tier", "Action"].map(|name| name.parse().context(|| "cannot name a type"));
        let action = EntityUid::from_type_name_and_id(action?, EntityId::new(mode.as_str()));
        let mut request = self.derive(finer, RequestEnv::new(types.principal().clone(), action, tier?))?;
        if request.types.resource() != types.resource() {
            request.terms.request.resource = attribute(terms, &terms.request.resource, "tier")?;
        }
        Ok(request)
    }

    /// A request of other types, with the principal, the resource and the context of `from`. The context's `modes`
    /// belong to one principal, and like any field that `from` lacks they can be anything.
    fn derive(&self, from: &Request, types: RequestEnv) -> Result<Request, ProofError> {
        let mut terms = compiled(self.schema.sym_env(&types))?;
        let context_type = terms.request.context.type_of();
        let TermType::Record { rty: fields } = &context_type else { return Err(unexpected("context")) };
        let id = format!("context of {} for {}", types.action().id().escaped(), types.principal());
        let unknown = Term::Var(TermVar { id: id.into(), ty: context_type.clone() });
        terms.request.context = record_of(fields.iter().map(|(name, kind)| {
            // The mode before a finer action is no step of an effect.
            if name == "effectOf" && types.action() != from.types.action() {
                return (name.clone(), none_of(TermType::String));
            }
            let shared = field(&from.terms.request.context, name);
            let shared = shared.filter(|value| name != "modes" && value.type_of() == *kind);
            (name.clone(), shared.unwrap_or_else(|| record_get(unknown.clone(), name)))
        }));
        terms.request.principal = from.terms.request.principal.clone();
        terms.request.resource = from.terms.request.resource.clone();
        Ok(Request { types, terms })
    }

    fn compile(&self, Request { types, terms }: &Request) -> Result<CompiledPolicySet, ProofError> {
        compiled(CompiledPolicySet::compile_with_custom_symenv(
            self.policies,
            types,
            self.schema.schema(),
            terms.clone(),
        ))
    }
}

fn text(mode: Mode) -> Term {
    Term::Prim(TermPrim::String(mode.as_str().into()))
}

fn field(record: &Term, name: &str) -> Option<Term> {
    let TermType::Record { rty: fields } = record.type_of() else { return None };
    fields.contains_key(name).then(|| record_get(record.clone(), &name.into()))
}

fn required_field(record: &Term, name: &str) -> Result<Term, ProofError> {
    field(record, name).ok_or_else(|| unexpected(name))
}

fn attribute(terms: &SymEnv, entity: &Term, name: &str) -> Result<Term, ProofError> {
    let TermType::Entity { ety: entity_type } = entity.type_of() else { return Err(unexpected(name)) };
    let attributes = terms.entities.attrs(&entity_type).ok_or_else(|| unexpected(name))?;
    required_field(&app(attributes.clone(), entity.clone()), name)
}

fn unexpected(name: &str) -> ProofError {
    ProofError::new(format!("the schema lacks `{name}`, by which the gateway decides a call in steps"))
}
