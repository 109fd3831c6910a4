//! One decision, past or supposed: why it came out so, its replay, and its test.

use axum::http::Method;
use maud::{Markup, html};
use serde_json::{Map, Value};
use tiergate_admin_api::ApiError;
use tiergate_audit::HYPOTHETICAL;
use tiergate_policies::{Action, Target};

use super::access;
use crate::{
    layout,
    layout::{
        sentence,
        widgets::{card, input, outcome, paths, refused, select, subjects, time},
    },
    request::{ConsoleRequest, JsonFields, UserNames, encoded},
    response::Page,
};

fn explanation(names: &UserNames, explained: &Value) -> Markup {
    let class = if explained.text("decision") == "allow" { "policy allow" } else { "policy deny" };
    let advice = explained.texts("advice");
    // The message ends with the advice, which has a place of its own here.
    let message = explained.text("message");
    let message = message.strip_suffix(&advice.join(" ")).unwrap_or(message).trim_end();
    html! {
        p.lead { (outcome(explained)) " " (sentence(message)) }
        @for advice in &advice { p.notice.warn { strong { "Advice: " } bdi { (advice) } } }
        dl {
            dt { "Who" } dd { (names.caller(explained)) }
            dt { "Action" } dd { code { (explained.text("action")) } }
            dt { "Resource" } dd { @match explained.at("resource").as_str() { Some(resource) => (names.of(resource)), None => span.muted { "hidden" } } }
            dt { "Policies" } dd { a href={ "/console/policies/" (explained.number("policyVersion")) } { "version " (explained.number("policyVersion")) } }
            @if !explained.text("time").is_empty() { dt { "When" } dd { (time(explained.text("time"))) ", by " code { (explained.text("operation")) } } }
            @if !explained.text("failure").is_empty() { dt { "Not carried out" } dd { code { (explained.text("failure")) } } }
        }
        @if !explained.text("failedCaveat").is_empty() { h3 { "The caveat that failed" } pre { (explained.text("failedCaveat")) } }
        @if !explained.list("policies").is_empty() { h3 { "Decided by" } }
        @for policy in explained.list("policies") {
            div class=(class) {
                p { strong { (policy.text("id")) } @if policy.number("line") > 0 { span.muted { " " (policy.text("file")) ", line " (policy.number("line")) } } }
                @if !policy.text("text").is_empty() { pre data-code { (policy.text("text")) } }
            }
        }
        @if explained.text("reason") == "no-permit" { p.muted { "No policy matched, and what no policy permits is denied." } }
        @if !explained.list("conditions").is_empty() { h3 { "Conditions" } }
        @for condition in explained.list("conditions") { (self::condition(condition)) }
        @if !explained.list("paths").is_empty() { h3 { "What the caller held" } ul { (paths(names, explained)) } }
        @if explained.at("facts").as_object().is_some_and(|facts| !facts.is_empty()) {
            h3 { "Facts that policies can read" }
            (values(explained.at("facts")))
        }
    }
}

/// One condition of a policy, with the values that it read.
fn condition(condition: &Value) -> Markup {
    html! {
        div.condition {
            p {
                strong { (condition.text("policy")) } " "
                span.badge { @match condition.at("holds").as_bool() {
                    Some(true) => "holds",
                    Some(false) => "does not hold",
                    None => "cannot be evaluated",
                } }
            }
            pre data-code { (condition.text("condition")) }
            (values(condition.at("values")))
        }
    }
}

/// Cedar expressions, each with its value.
fn values(by_expression: &Value) -> Markup {
    html! { dl.values { @for (expression, value) in by_expression.as_object().into_iter().flatten() {
        dt { code { (expression) } }
        dd { @match value {
            Value::Null => span.muted { "absent" },
            _ => code { bdi { (value.to_string()) } },
        } }
    } } }
}

fn replay(explained: &Value) -> Markup {
    let replay = explained.at("replay");
    let version = explained.number("policyVersion");
    html! {
        @if replay.is_null() {
            p.muted { "You cannot see its resource, so you cannot replay it." }
        } @else if let Some(mismatch) = replay.at("mismatch").as_str() {
            p.notice.bad role="status" { "The replay does not match the record: " (mismatch) }
        } @else {
            p.notice.good role="status" { "Replayed from its recorded inputs under version " (version) ": " (explained.text("decision")) ", the same as recorded." }
        }
        @if !replay.is_null() && replay.number("activeVersion") != version {
            p { "On the same inputs, the active version " (replay.number("activeVersion")) " would " strong { (replay.text("activeDecision")) } "." }
        }
    }
}

async fn test_case(request: &ConsoleRequest, id: &str) -> Result<Markup, ApiError> {
    let suite = request.read("GET /decisions/{id}/test-case", &[id]).await?;
    let text = serde_saphyr::to_string(&suite).map_err(|error| ApiError::conflict(error.to_string()))?;
    Ok(html! {
        p { "It expects what was decided, and has the caller's address and tags. A stored version is never erased, so take out what the test does not need." }
        pre #case data-code { (text) }
        form.row method="post" action="/console/policies/edit" {
            @for (name, value) in [("csrf", &*request.csrf), ("new-path", &format!("decision-{id}.yaml")), ("new-text", &text)] { input type="hidden" name=(name) value=(value); }
            button.primary name="step" value="check" { "Add it to a draft" }
            button type="button" data-copy="case" { "Copy" }
        }
    })
}

/// The decision's row with its hashes, for a reader of the whole log. Null for anyone else.
async fn audit_row(request: &ConsoleRequest, id: &str) -> Value {
    let Some(id) = id.parse::<u64>().ok().filter(|_| request.may(Action::AuditRead, Target::System)) else {
        return Value::Null;
    };
    let include = if request.may(Action::AuditExport, Target::System) { "hashes,ip" } else { "hashes" };
    let cursor = id.saturating_sub(1).to_string();
    let found = request.get("GET /audit", &[], &[("cursor", &*cursor), ("limit", "1"), ("include", include)]).await;
    found.ok().and_then(|page| page.list("items").first().cloned()).unwrap_or_default()
}

fn record(row: &Value) -> Markup {
    html! { dl {
        @if !row.text("ip").is_empty() { dt { "Caller's address" } dd { code { (row.text("ip")) } } }
        @if !row.text("tokenId").is_empty() { dt { "Token" } dd { code { (row.text("tokenId")) } } }
        dt { "Chain" } dd { code { (row.text("chain")) } ", row " (row.number("seq")) }
        @for (label, name) in [("Hash", "hash"), ("Hash of the inputs", "inputsHash"), ("Hash of the policies", "policyHash")] {
            dt { (label) } dd { code { (row.text(name)) } }
        }
    } }
}

pub async fn page(request: &ConsoleRequest, id: &str) -> Page {
    let explained = request.read("GET /decisions/{id}/explanation", &[id]).await?;
    let names = request.names(&[&explained]).await;
    let row = audit_row(request, id).await;
    let is_hypothetical = row.flag("hypothetical") || explained.text("operation") == HYPOTHETICAL;
    let show = request.field("show");
    let test =
        if show == "test" { Some(test_case(request, id).await.unwrap_or_else(|error| refused(&error))) } else { None };
    layout::page(
        request,
        &format!("Decision {id}"),
        html! {
            div.title {
                h1 { "Decision " (id) }
                a.button href="?show=replay" { "Replay" }
                @if request.may(Action::DecisionExplainForOther, Target::System) { a.button href="?show=test" { "Make a test case" } }
                a.button href={ "/console/decisions?" (encoded(&[("subject", explained.text("subject"))])) } { "More by this caller" }
            }
            @if is_hypothetical { p.notice.warn { "This call was not made. Someone asked what the answer would be." } }
            @if show == "replay" { (card("Replay", replay(&explained))) }
            @if let Some(test) = test { (card("Test case", test)) }
            (card("Explanation", explanation(&names, &explained)))
            @if !row.is_null() { (card("Audit row", record(&row))) }
        },
    )
}

/// Decides the call that the form describes.
async fn explain_form(request: &ConsoleRequest) -> Result<Value, ApiError> {
    let given = request.given(&["subject", "delegator", "runId", "action", "resource"]);
    let mut call: Map<_, _> = given.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect();
    call.insert("context".into(), request.given(&["ip", "channel"]).into_iter().collect());
    if !request.field("with").is_empty() {
        let unreadable = |error| ApiError::invalid(format!("the arguments are not JSON: {error}"));
        call.insert("with".into(), serde_json::from_str(request.field("with")).map_err(unreadable)?);
    }
    request.send("POST /explanations", &[], call.into()).await
}

pub async fn try_a_call(request: &ConsoleRequest) -> Page {
    let answer = if request.method == Method::POST { Some(explain_form(request).await) } else { None };
    let names = request.names(&Vec::from_iter(answer.iter().flatten())).await;
    let users = access::users(request).await;
    let field = |label, name, example| input(label, name, request.field(name), example);
    layout::page(
        request,
        "Try a call",
        html! {
            h1 { "Try a call" }
            form.card method="post" action="/console/access/try" {
                input type="hidden" name="csrf" value=(request.csrf);
                div.row { (field("Subject", "subject", "yourself")) (field("Action", "action", "read")) (field("Resource", "resource", "doc:plan/public")) }
                div.row { (field("What the call does, as JSON", "with", r#"{"grant": {"to": "user:…", "mode": "read"}}"#)) }
                div.row {
                    (field("For an agent, its user", "delegator", "user:…")) (field("And its run", "runId", "a new one"))
                    (field("Address", "ip", "your own"))
                    (select("Channel", "channel", &["rest", "websocket", "mcp"], request.field("channel")))
                    button.primary { "Decide" }
                }
                p.muted { "The active policies decide it. Nothing is carried out." }
                (subjects(&users))
            }
            @match &answer {
                Some(Ok(explained)) => (card("Explanation", explanation(&names, explained))),
                Some(Err(error)) => p.notice.bad role="alert" { (sentence(&error.message)) },
                None => {},
            }
        },
    )
}
