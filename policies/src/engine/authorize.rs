//! Puts one call to the policies: as each of its principals, and by way of its mode.

use std::collections::BTreeSet;

use cedar_policy::{Context, Entities, EntityUid, Request};
use serde_json::{Value, json};

use super::{
    Denial, Engine, Inputs, added_tools,
    call_entities::CallEntities,
    cedar_json,
    clock::Clock,
    confirmation::Waivers,
    inputs::{CedarFacts, RecordedInheritance},
    matching::{Dependence, matches, verdict},
};
use crate::{
    bundle::AuthzenQuestion,
    model::{Action, Mode, Reason, Subject, TierContext, Timestamp, groups, subject_uid, uid},
};

/// What the policies say to one request.
pub(super) struct Response {
    /// The determining policies, or why the request is denied.
    pub outcome: Result<Vec<String>, Denial>,
    pub dependence: Dependence,
    /// The Cedar request that the policies denied, for an explanation.
    pub denied: Option<Box<(Request, Entities)>>,
    /// The request is an application's question that the schema has no place for.
    pub is_outside_schema: bool,
}

impl From<Result<Vec<String>, Denial>> for Response {
    fn from(outcome: Result<Vec<String>, Denial>) -> Self {
        Self { outcome, dependence: Dependence::default(), denied: None, is_outside_schema: false }
    }
}

/// A Cedar request, but for its entities.
#[derive(Clone)]
pub(super) struct CedarRequest {
    pub principal: EntityUid,
    pub action: EntityUid,
    pub resource: EntityUid,
    pub context: Context,
}

/// A denial, with the request that got it.
pub(super) struct Denied(pub Denial, pub Option<Request>);

pub(super) type Outcome<T = BTreeSet<String>> = Result<T, Box<Denied>>;

/// One call, while it is being decided.
pub(super) struct PolicyRun<'a> {
    pub(super) engine: &'a Engine,
    pub(super) inputs: &'a Inputs,
    pub(super) clock: Clock,
    pub(super) entities: Entities,
    pub(super) dependence: Dependence,
    pub(super) waivers: Waivers,
}

impl<'a> PolicyRun<'a> {
    pub fn new(engine: &'a Engine, inputs: &'a Inputs, now: Timestamp) -> Self {
        let clock = Clock::new(now, inputs.utc_offset.unwrap_or(0));
        Self {
            engine,
            inputs,
            clock,
            entities: Entities::empty(),
            dependence: Dependence::default(),
            waivers: Waivers::default(),
        }
    }

    /// Allows when each of `principals` is allowed. `modes` are those that `context.modes` may hold.
    pub fn authorize(mut self, facts: &CedarFacts, principals: &[&Subject], modes: &[Mode]) -> Response {
        self.waivers = Waivers::new(self.inputs, principals);
        let mut outcome = self.decide_for_each(facts, principals, modes);
        // The user is asked only if the call is allowed with nothing but `@confirm` policies set aside.
        let mut first_denied = None;
        while let Err(denied) = &outcome
            && self.waivers.assume_more(self.engine, &denied.0)
        {
            first_denied = first_denied.or_else(|| denied.1.clone());
            outcome = self.decide_for_each(facts, principals, modes);
        }
        if let Some(caller) = principals.first().filter(|_| outcome.is_ok())
            && let Some(question) = self.waivers.question(self.engine, caller, self.inputs.action)
        {
            outcome = Err(Box::new(Denied(question, first_denied)));
        }
        self.respond(outcome)
    }

    pub fn authorize_question(mut self, question: &AuthzenQuestion) -> Response {
        let applications = self.engine.applications().ok_or_else(|| "there is no schema".to_owned());
        let fitted = match applications.and_then(|all| all.fit(question, self.clock.now)) {
            Ok(fitted) => fitted,
            Err(cause) => {
                let denied = Response::from(Err(Denial::new(Reason::NoPermit, cause)));
                return Response { is_outside_schema: true, ..denied };
            }
        };
        let outcome = cedar_json::fitted_entities(&fitted.entities).map_err(unusable).and_then(|entities| {
            self.entities = entities;
            self.evaluate(CedarRequest {
                principal: fitted.principal,
                action: fitted.action,
                resource: fitted.resource,
                context: cedar_json::context(&fitted.context).map_err(unusable)?,
            })
        });
        self.respond(outcome)
    }

    /// The entities that the policies are given.
    pub fn entities<'f>(&mut self, facts: &'f CedarFacts) -> Result<CallEntities<'f>, String> {
        let mut entities =
            CallEntities::new(self.engine, self.inputs.action, facts, self.inputs.are_from_first_release());
        let tier = facts.within.as_ref().map_or(&facts.resource, |within| &within.tier);
        let tier = tier.get("id").and_then(Value::as_str).unwrap_or_default();
        for way in &facts.inheritances {
            if let Some(mode) = self.mode_at_source(way)? {
                entities.add_to_groups(&way.holder, &groups::of_tier_grant(mode, tier, &way.through));
            }
        }
        Ok(entities)
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    fn respond(self, outcome: Outcome) -> Response {
        let (outcome, request) = match outcome {
            Ok(policies) => (Ok(Vec::from_iter(policies)), None),
            Err(denied) => (Err(denied.0), denied.1),
        };
        let denied = request.map(|request| Box::new((request, self.entities)));
        Response { outcome, dependence: self.dependence, denied, is_outside_schema: false }
    }

    fn decide_for_each(&mut self, facts: &CedarFacts, principals: &[&Subject], modes: &[Mode]) -> Outcome {
        self.entities = self.entities(facts).and_then(|all| cedar_json::entities(&all.0)).map_err(unusable)?;
        let mut determining = BTreeSet::new();
        let mut principals = principals.iter();
        while let Some(principal) = principals.next() {
            match self.decide_as(principal, facts, modes) {
                Ok(policies) => determining.extend(policies),
                Err(mut denied) => {
                    // An agent holds nothing unless its delegator does.
                    if let Some(advice) = denied.0.advice.as_mut().filter(|advice| advice.tells_holders) {
                        advice.tells_holders = principals.all(|delegator| {
                            self.decide_as(delegator, facts, modes)
                                .err()
                                .is_none_or(|own| own.0.advice_to_holder().is_some())
                        });
                    }
                    return Err(denied);
                }
            }
        }
        Ok(determining)
    }

    fn decide_as(&mut self, principal: &Subject, facts: &CedarFacts, modes: &[Mode]) -> Outcome {
        let action = added_tools::action_in_cedar(self.inputs.action, facts);
        let determining = self.decide_action(principal, action, facts, facts.within.as_ref(), modes)?;
        if let Some(older) = self.engine.inherited_forbids.as_older_call(action, facts)
            && let Err(denied) = self.decide_action(principal, older.action, facts, Some(&older.within), modes)
            && older.passes_on(&denied.0)
        {
            return Err(denied);
        }
        Ok(determining)
    }

    fn decide_action(
        &mut self,
        principal: &Subject,
        action: Action,
        facts: &CedarFacts,
        within: Option<&TierContext>,
        modes: &[Mode],
    ) -> Outcome {
        let mut request = self.request(principal, action, &facts.resource).map_err(unusable)?;
        let mut determining = BTreeSet::new();
        if self.inputs.action.is_effect() {
            return self.decide_effect(request).map(|()| determining);
        }
        if let Some(within) = within {
            request.context = self.decide_modes(&request, within, modes, &mut determining)?;
        }
        determining.extend(self.evaluate(request)?);
        Ok(determining)
    }

    fn request(&self, principal: &Subject, action: Action, resource: &Value) -> Result<CedarRequest, String> {
        Ok(CedarRequest {
            principal: cedar_json::entity_uid(&subject_uid(principal))?,
            action: action_uid(action)?,
            resource: cedar_json::entity_uid(resource)?,
            context: self.inputs.context(|field| self.engine.reads.field(field), self.clock)?,
        })
    }

    /// Decides the modes on the tier, and returns the context of the finer action. So whatever forbids a
    /// mode also forbids all that is done within it, however that is permitted.
    fn decide_modes(
        &mut self,
        finer: &CedarRequest,
        within: &TierContext,
        modes: &[Mode],
        determining: &mut BTreeSet<String>,
    ) -> Outcome<Context> {
        let tier = cedar_json::entity_uid(&within.tier).map_err(unusable)?;
        let mut allowed = Vec::new();
        for mode in modes {
            let action = action_uid((*mode).into()).map_err(unusable)?;
            let request = CedarRequest { action, resource: tier.clone(), ..finer.clone() };
            let outcome = self.evaluate_for(request, Some(*mode).filter(|mode| *mode != within.mode));
            allowed.extend(outcome.is_ok().then_some(*mode));
            match outcome {
                _ if *mode != within.mode => {}
                Ok(policies) => determining.extend(policies),
                Err(denied) if within.needs_mode || denied.0.reason != Reason::NoPermit => return Err(denied),
                Err(_) => {}
            }
        }
        let mut added = within.context.clone();
        added.insert("modes".into(), json!(allowed));
        let added = cedar_json::context(&added).map_err(unusable)?;
        finer.context.clone().merge(added).map_err(unusable)
    }

    /// The strongest mode that a `permit` gives the holder on the source. What is forbidden there, such as writing
    /// to a frozen source, is not thereby forbidden on the heir.
    fn mode_at_source(&mut self, way: &RecordedInheritance) -> Result<Option<Mode>, String> {
        let entities = cedar_json::entities(&self.entities(&way.source)?.0)?;
        for mode in Mode::ALL.iter().rev().filter(|mode| **mode <= way.most) {
            let request = self.request(&way.holder, (*mode).into(), &way.source.resource)?.build()?;
            let matches = matches(self.engine, self.inputs, self.clock, &request, &entities, &mut self.dependence);
            if !matches.permits.is_empty() {
                return Ok(Some(*mode));
            }
        }
        Ok(None)
    }

    fn evaluate(&mut self, request: CedarRequest) -> Outcome {
        self.evaluate_for(request, None)
    }

    /// `other_mode` is the request's mode, if its answer goes only into `context.modes`.
    fn evaluate_for(&mut self, request: CedarRequest, other_mode: Option<Mode>) -> Outcome {
        let actions = &self.engine.actions;
        if actions.ancestors(&request.action).is_some_and(|mut groups| groups.next().is_some()) {
            let entities = std::mem::take(&mut self.entities);
            self.entities = entities.add_entities(actions.get(&request.action).cloned(), None).map_err(unusable)?;
        }
        let request = request.build().map_err(unusable)?;
        let mut matches = matches(self.engine, self.inputs, self.clock, &request, &self.entities, &mut self.dependence);
        match other_mode {
            Some(mode) => self.waivers.apply_to_other_mode(mode, &mut matches),
            None => self.waivers.apply(&mut matches),
        }
        verdict(self.inputs, &matches, &InWords(&request)).map_err(|denial| Box::new(Denied(denial, Some(request))))
    }
}

/// A request as a denial names it. An allow never has it written out.
pub(super) struct InWords<'a>(pub &'a Request);

impl std::fmt::Display for InWords<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some((principal, action)) = self.0.principal().zip(self.0.action()) else { return Ok(()) };
        write!(f, "{} to {}", principal.id().escaped(), action.id().escaped())
    }
}

impl CedarRequest {
    pub fn build(self) -> Result<Request, String> {
        Request::new(self.principal, self.action, self.resource, self.context, None).map_err(|error| error.to_string())
    }
}

pub(super) fn action_uid(action: Action) -> Result<EntityUid, String> {
    cedar_json::entity_uid(&uid("Action", action.as_str()))
}

pub(super) fn unusable(error: impl std::fmt::Display) -> Box<Denied> {
    Box::new(Denied(Denial::new(Reason::PolicyError, format!("Cedar cannot read the request: {error}")), None))
}
