//! One Cedar request against the policies: which of them match, what that depends on, and the answer.

use std::{collections::BTreeSet, fmt::Display};

use cedar_policy::{Entities, Request};
use serde_json::Value;

use super::{
    Advice, Denial, Engine, Inputs,
    call_entities::text,
    clock::Clock,
    loaded_policy::LoadedPolicy,
    policy_index::{Matches, evaluator, ids},
    run_changes,
};
use crate::model::{Reason, Timestamp};

/// The fields of `context` that release 0.1.0 did not record, and whose absence a policy would not notice.
const UNRECORDED_FIELDS: [&str; 6] = ["grant", "change", "token", "reason", "weekday", "timeOfDay"];

/// What the policies in a request's scope have read.
#[derive(Clone, Copy)]
pub(super) struct Dependence {
    /// Until then, the time does not change their answer.
    pub stable_until: Timestamp,
    pub reads_edit: bool,
    pub reads_run: bool,
    /// They read a fact that the release which made the inputs did not record.
    pub reads_unrecorded: bool,
    /// They need what the caller's run has changed, and the inputs lack it.
    pub misses_run_changes: bool,
}

impl Default for Dependence {
    fn default() -> Self {
        Self {
            stable_until: Timestamp::NEVER,
            reads_edit: false,
            reads_run: false,
            reads_unrecorded: false,
            misses_run_changes: false,
        }
    }
}

/// Evaluates the policies, and notes what they depend on.
pub(super) fn matches<'e>(
    engine: &'e Engine,
    inputs: &Inputs,
    clock: Clock,
    request: &Request,
    entities: &Entities,
    dependence: &mut Dependence,
) -> Matches<'e> {
    let evaluator = evaluator(request, entities);
    let mut matches = engine.policies.evaluate(request, entities, &evaluator);
    for policy in &matches.in_scope {
        let next_change = match inputs.question {
            // An application gives `context.now` a type of its own.
            Some(_) if policy.reads.field("now") => clock.now.next_second(),
            Some(_) => Timestamp::NEVER,
            None => policy.time.next_change(&evaluator, clock),
        };
        dependence.stable_until = dependence.stable_until.min(next_change);
        dependence.reads_edit |= inputs.question.is_none() && policy.reads.field("edit");
        dependence.reads_run |= policy.reads.attribute("run");
        dependence.reads_unrecorded |= inputs.are_from_first_release() && reads_unrecorded(inputs, policy);
        dependence.reads_unrecorded |= reads_unrecorded_run(inputs, policy);
    }
    dependence.misses_run_changes |= run_changes::are_missed(inputs, &matches);
    if inputs.address_is_unknown() {
        assume_the_worst_address(inputs, &mut matches);
    }
    matches
}

fn reads_unrecorded(inputs: &Inputs, policy: &LoadedPolicy) -> bool {
    let could_be_there = |field: &str| inputs.action.argument() == Some(field) || !policy.reads.tests_for(field);
    inputs.question.is_none()
        && UNRECORDED_FIELDS.iter().any(|field| policy.reads.field(field) && could_be_there(field))
}

/// A policy that tests for these facts with `has` would take an earlier record for that of an agent with no past.
fn reads_unrecorded_run(inputs: &Inputs, policy: &LoadedPolicy) -> bool {
    let is_an_agent_without_a_run =
        |entity: &Value| text(entity, "/uid/type") == "Agent" && entity.pointer("/attrs/run").is_none();
    let mut entities = inputs.cedar.iter().filter_map(|facts| facts.entities.as_array()).flatten();
    (policy.reads.attribute("run") || policy.reads.attribute("openTo")) && entities.any(is_an_agent_without_a_run)
}

fn lacks_address(inputs: &Inputs, policy: &LoadedPolicy) -> bool {
    inputs.question.is_none() && inputs.address_is_unknown() && policy.reads.field("ip")
}

/// A `forbid` that needs the address applies, and a `permit` that needs it does not.
fn assume_the_worst_address(inputs: &Inputs, matches: &mut Matches<'_>) {
    let failed = matches.errors.extract_if(.., |policy| lacks_address(inputs, policy));
    let testing =
        matches.in_scope.iter().copied().filter(|policy| lacks_address(inputs, policy) && policy.reads.tests_for("ip"));
    let undecided: Vec<_> = failed.chain(testing).collect();
    matches.permits.retain(|permit| undecided.iter().all(|policy| policy.id != permit.id));
    matches.forbids.extend(undecided.into_iter().filter(|policy| policy.is_forbid));
}

/// The determining policies, or why `call` is denied.
pub(super) fn verdict(inputs: &Inputs, matches: &Matches<'_>, call: &dyn Display) -> Result<BTreeSet<String>, Denial> {
    check_forbids(inputs, matches, call)?;
    if matches.permits.is_empty() {
        return Err(Denial::new(Reason::NoPermit, format!("no policy permits {call}")));
    }
    Ok(ids(&matches.permits))
}

pub(super) fn check_forbids(inputs: &Inputs, matches: &Matches<'_>, call: &dyn Display) -> Result<(), Denial> {
    // Cedar skips a policy that errors, which would turn a broken `forbid` into an allow.
    if !matches.errors.is_empty() {
        Err(Denial::by(Reason::PolicyError, "a policy could not be evaluated", ids(&matches.errors)))
    } else if !matches.forbids.is_empty() {
        let cause = if matches.forbids.iter().all(|policy| lacks_address(inputs, policy)) {
            ", with no address given"
        } else if matches.forbids.iter().all(|policy| policy.asks) {
            " without a confirmation, and only a change of content by a user or their agent can be confirmed"
        } else {
            ""
        };
        let message = format!("a policy forbids {call}{cause}");
        Err(Denial::by(Reason::Forbidden, message, ids(&matches.forbids)).with_advice(advice(matches)))
    } else {
        Ok(())
    }
}

fn advice(matches: &Matches<'_>) -> Option<Advice> {
    let texts: BTreeSet<_> = matches.forbids.iter().filter_map(|policy| policy.advice.as_deref()).collect();
    let tells_holders = !matches.permits.is_empty() && matches.forbids.iter().all(|policy| policy.tells_holders);
    (!texts.is_empty()).then(|| Advice { texts: texts.into_iter().map(str::to_owned).collect(), tells_holders })
}
