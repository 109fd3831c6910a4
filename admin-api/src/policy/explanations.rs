//! Why a past call, or one that might be made, is allowed or denied.
//!
//! About a resource that the caller cannot see, an explanation says what a 404 would, and no more. Whoever may read
//! the whole log is told everything, because the log already tells them.

use std::{net::IpAddr, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_audit::{HYPOTHETICAL, RecordedDecision, difference, restore};
use tiergate_policies::{
    AccessCondition, AccessRequest, Action, Arguments, AssumedSubject, Channel, Decision, Denial, Engine, Explanation,
    Reason, RunFacts, RunId, Subject, SubjectKind, Target, Timestamp,
};
use tiergate_store::{Access, Record};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    evidence::conditions,
    handler::{Call, HypotheticalCaller, Reply, may_read_whole_log},
    identity::users,
};

pub async fn past(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let row = audit_log.row(call.request.param("id")?).await?.ok_or_else(ApiError::not_found)?;
    let sealed = audit_log.inputs(&row).await?;
    let verdict = &row.verdict;
    let principal = call.principal().to_string();
    let is_own = verdict.token_id.is_some()
        && *verdict.delegator.as_ref().unwrap_or(&verdict.subject) == principal
        && (call.credential().delegator().is_none() || verdict.subject == call.caller().as_str());
    if !is_own {
        let record = call.may(Action::DecisionExplainForOther, Target::System).ok_or_else(ApiError::not_found)?;
        call.also.push(record);
    }

    let active = Arc::clone(call.store.index().read().engine());
    let engine = engine_of(call, verdict.policy_version).await?;
    let evaluation = restore(&row, sealed.as_ref())
        .map_err(|cause| ApiError::conflict(format!("it cannot be explained: {cause}")))?;
    let now = evaluation.at(row.time).decide(&active);
    let decision = evaluation.decide(&engine);
    // What is not a target is a type of an application's namespace, or nothing at all.
    let is_visible =
        verdict.resource.parse().map_or(true, |target| call.host.can_see(&target)) || may_read_whole_log(call);
    if !is_visible && decision.is_allow() {
        return Err(ApiError::not_found());
    }
    let mut shown = show(call, &decision, &engine, is_visible);
    shown.recorded = Some(Recorded {
        decision_id: row.id.to_string(),
        time: row.time,
        operation: verdict.operation.clone(),
        replay: is_visible.then(|| Replay {
            mismatch: difference(verdict, &RecordedDecision::new(&decision, "", None, verdict.inputs_hash)),
            active_version: active.version(),
            active_decision: if now.is_allow() { "allow" } else { "deny" },
        }),
        failure: verdict.reason.clone().filter(|_| decision.is_allow()),
    });
    Ok(Reply::ok(shown))
}

pub(super) async fn engine_of(call: &Call<'_>, version: u64) -> Result<Arc<Engine>, ApiError> {
    let active = Arc::clone(call.store.index().read().engine());
    if version == active.version() {
        return Ok(active);
    }
    Ok(Arc::new(match call.store.policy(call.permit, version).await? {
        Some(bundle) => block_in_place(|| Engine::load(version, &bundle))?,
        None => Engine::empty(),
    }))
}

/// The parts of a context that someone who describes a call may set.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ContextOverrides {
    pub ip: Option<IpAddr>,
    pub channel: Option<Channel>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct DescribedCall {
    subject: Option<Subject>,
    delegator: Option<Subject>,
    token: Option<String>,
    action: Action,
    resource: Target,
    /// What the call does.
    #[serde(default)]
    with: Arguments,
    /// For an agent as the `subject`: what its run has been shown and has changed. Without this, it has done nothing.
    run: Option<RunFacts>,
    /// In place of `run`: a stored run of that agent, as it is now.
    run_id: Option<RunId>,
    #[serde(default)]
    context: ContextOverrides,
}

pub async fn hypothetical(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: DescribedCall = call.request.json()?;
    let access_request = AccessRequest::described(body.action, body.resource).map_err(ApiError::invalid)?;
    body.with.check(body.action).map_err(ApiError::invalid)?;
    if body.with.change.as_ref().is_some_and(|change| change.document.is_some()) {
        // The answer could tell something of a document that the caller cannot see.
        call.require(Action::DecisionExplainForOther, Target::System)?;
    }
    let (who, principal) = match (body.token, body.subject, body.delegator) {
        (None, None, None) => (HypotheticalCaller::Caller, call.principal()),
        (Some(token), None, None) => {
            let subject = call.host.subject_of(&token)?;
            (HypotheticalCaller::Bearer(token), subject)
        }
        (None, Some(subject), delegator) => {
            let principal = delegator.clone().unwrap_or_else(|| subject.clone());
            (HypotheticalCaller::Assumed(AssumedSubject { subject, delegator, asked_by: call.caller() }), principal)
        }
        _ => return Err(ApiError::invalid("give a `token`, or a `subject` and perhaps its `delegator`, or neither")),
    };
    if principal != call.principal() {
        call.require(Action::DecisionExplainForOther, Target::System)?;
    }
    let run = described_run(call, &who, body.run, body.run_id)?;
    let mut access_request = access_request.with(Arguments { run: run.map(Box::new), ..body.with });
    // An app document's name means that of the subject who is asked about.
    access_request.target = call.store.index().read().as_meant_by(&principal, access_request.target);
    let ContextOverrides { ip, channel } = body.context;
    let mut conditional_on = Vec::new();
    if let HypotheticalCaller::Assumed(assumption) = &who {
        check_assumption(&call.store.index().read(), assumption)?;
        conditional_on = conditions::of_call(call, assumption, &access_request, ip, channel);
    }

    let is_own_origin = ip.is_none() && channel.is_none_or(|channel| channel == call.host.origin().channel);
    let is_own_call = matches!(who, HypotheticalCaller::Caller) && is_own_origin;
    let engine = Arc::clone(call.store.index().read().engine());
    let record = call.host.suppose(who, &access_request, ip, channel);
    // The holder of a tool cannot see its tier, but would learn of it by making the call.
    let could_call_a_tool = is_own_call && access_request.tool().is_some() && record.decision.is_allow();
    let is_visible = could_call_a_tool || call.host.can_see(&access_request.target) || may_read_whole_log(call);
    let mut shown = show(call, &record.decision, &engine, is_visible);
    if is_visible {
        shown.under_conditions = !conditional_on.is_empty();
        shown.conditional_on = conditional_on;
    }
    call.also.push(Record { operation: HYPOTHETICAL, ..record });
    Ok(Reply::ok(shown))
}

/// The run that a question gives its agent, if it gives one. The caller may ask about that agent's user.
fn described_run(
    call: &Call<'_>,
    who: &HypotheticalCaller,
    facts: Option<RunFacts>,
    id: Option<RunId>,
) -> Result<Option<RunFacts>, ApiError> {
    if facts.is_none() && id.is_none() {
        return Ok(None);
    }
    let HypotheticalCaller::Assumed(AssumedSubject { subject, delegator: Some(user), .. }) = who else {
        return Err(ApiError::invalid("a run goes with an agent as the `subject`, and its `delegator`"));
    };
    let id = match (facts, id) {
        (None, Some(id)) => id,
        (Some(RunFacts { shown, changed }), None) => {
            return Ok(Some(RunFacts { shown, changed: Some(changed.unwrap_or_default()) }));
        }
        _ => return Err(ApiError::invalid("give a `run` or a `runId`, and not both")),
    };
    let access = call.store.index().read();
    let run = access.run(&id).filter(|run| run.agent == *subject && run.user == *user);
    let run = run.ok_or_else(|| ApiError::missing("this agent of this user has no such run"))?;
    Ok(Some(RunFacts { shown: run.summary(), changed: Some(call.store.index().run_ledger().changed(&id)) }))
}

/// Refuses a caller that no token could stand for.
pub fn check_assumption(
    access: &Access,
    AssumedSubject { subject, delegator, .. }: &AssumedSubject,
) -> Result<(), ApiError> {
    match (subject.kind(), delegator) {
        (SubjectKind::Agent, Some(user)) if user.kind() == SubjectKind::User => users::check_exists(access, user),
        (SubjectKind::Agent, _) | (_, Some(_)) => {
            Err(ApiError::invalid("an agent, and only an agent, has a user as its `delegator`"))
        }
        (SubjectKind::Role, _) => Err(ApiError::invalid("a role never calls; name one of its members")),
        _ => users::check_exists(access, subject),
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Explained")]
pub struct ExplanationView {
    subject: String,
    delegator: Option<Subject>,
    action: String,
    resource: Option<String>,
    #[serde(flatten)]
    explanation: Explanation,
    /// For a question about a `subject`: another address, session, channel or time would get the opposite answer.
    under_conditions: bool,
    /// The policies that make it so.
    conditional_on: Vec<AccessCondition>,
    #[serde(flatten)]
    recorded: Option<Recorded>,
}

/// What the log adds about a past decision.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Recorded {
    decision_id: String,
    time: Timestamp,
    operation: String,
    replay: Option<Replay>,
    /// Why a call that was allowed was not carried out.
    failure: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Replay {
    /// How the decision differs from its row when it is made again.
    mismatch: Option<String>,
    active_version: u64,
    active_decision: &'static str,
}

/// The facts of an agent's decision name the other documents of its run, which may be any tenant's.
pub(super) fn may_see_run_behind(call: &mut Call<'_>, decision: &Decision) -> bool {
    let credential = decision.credential();
    let has_run = credential.subject().kind() == SubjectKind::Agent;
    !has_run || credential.delegator() == Some(&call.caller()) || may_read_whole_log(call)
}

fn show(call: &mut Call<'_>, decision: &Decision, engine: &Engine, is_visible: bool) -> ExplanationView {
    let mut explanation = Explanation::new(decision, engine);
    // These are found before the resource is looked up, so they tell nothing about it.
    let is_early = |reason: Reason| reason.is_about_the_token() || reason.is_about_a_limit();
    if !is_visible && !explanation.reason.is_some_and(is_early) {
        let credential = decision.credential();
        let is_own =
            decision.parties().0 == call.caller().as_str() && credential.delegator() == call.credential().delegator();
        let advice = decision.denial().filter(|_| is_own).and_then(Denial::advice_to_holder);
        let ApiError { reason, message, .. } = ApiError::not_found().advising(advice);
        explanation = Explanation {
            decision: "deny",
            reason: Some(reason),
            message,
            failed_caveat: None,
            policies: Vec::new(),
            paths: Vec::new(),
            advice: advice.map(|advice| advice.texts.clone()).unwrap_or_default(),
            conditions: Vec::new(),
            facts: Default::default(),
            ..explanation
        };
    }
    if call.may(Action::PolicyGet, Target::System).is_none() {
        explanation.policies.iter_mut().for_each(|policy| policy.source = None);
        // These quote the policies, and show other people's attributes.
        explanation.conditions.clear();
        explanation.facts.clear();
    }
    let is_of_run = |fact: &String| fact.starts_with("principal.run");
    if explanation.facts.keys().any(is_of_run) && !may_see_run_behind(call, decision) {
        explanation.facts.retain(|fact, _| !is_of_run(fact));
        explanation.conditions.iter_mut().for_each(|condition| condition.values.retain(|fact, _| !is_of_run(fact)));
    }
    let (subject, resource) = decision.parties();
    let delegator = decision.credential().delegator().cloned();
    ExplanationView {
        subject,
        delegator,
        action: decision.action().to_owned(),
        resource: is_visible.then_some(resource),
        explanation,
        under_conditions: false,
        conditional_on: Vec::new(),
        recorded: None,
    }
}
