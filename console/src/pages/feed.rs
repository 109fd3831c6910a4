//! The feed of decisions.

use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_admin_api::{ApiError, routes};
use tiergate_policies::{Action, Target};

use super::chart;
use crate::{
    layout,
    layout::{
        widgets,
        widgets::{date, input, outcome, select, table, time},
    },
    request::{ConsoleRequest, JsonFields, UserNames, encoded},
    response::Page,
};

const FILTERS: [&str; 12] = [
    "only",
    "outcome",
    "subject",
    "email",
    "document",
    "workspace",
    "tier",
    "action",
    "operation",
    "tokenId",
    "from",
    "to",
];
/// How many of those are always in view.
const MAIN_FILTERS: usize = 5;
const ROW_CLASSES: [(&str, &str); 4] =
    [("", "everything"), ("reads", "reads of content"), ("calls", "real calls"), ("questions", "questions")];
const SHOWN_ROWS: usize = 50;

fn operation(request: &ConsoleRequest) -> &'static str {
    if request.may(Action::AuditRead, Target::System) { "GET /audit" } else { "GET /audit/mine" }
}

/// The feed would otherwise be full of its own refreshes. A misspelt filter is passed on, for the route to refuse.
fn query(request: &ConsoleRequest) -> Vec<(&str, String)> {
    let fixed =
        [("order", "desc"), ("limit", "500"), ("ownReads", "hide")].map(|(name, value)| (name, value.to_owned()));
    let unknown = request.fields.iter().filter(|(name, _)| name != "cursor" && !FILTERS.contains(&name.as_str()));
    let unknown = unknown.map(|(name, value)| (name.as_str(), value.clone())).collect();
    [request.given(&FILTERS), request.given(&["cursor"]), fixed.into(), unknown].concat()
}

/// In place of an outcome, for a call that nobody made.
fn question(row: &Value) -> Markup {
    html! {
        span.badge title="Someone asked what the answer would be. This call was not made." { "asked" }
        " " span.muted.nowrap { "would " (row.text("decision")) }
    }
}

pub fn rows(names: &UserNames, rows: &[Value], otherwise: (&str, &str)) -> Markup {
    let table = table(&["Decision", "Time", "Outcome", "Who", "Action", "Resource"], rows, otherwise, |row| {
        html! {
            td { a href={ "/console/decisions/" (row.text("decisionId")) } aria-label={ "Explain decision " (row.text("decisionId")) } { "#" (row.text("decisionId")) } }
            td.nowrap { (time(row.text("time"))) }
            td { @if row.flag("hypothetical") { (question(row)) } @else { (outcome(row)) } @if row.number("calls") > 1 { " " span.muted { "×" (row.number("calls")) } } }
            td { (names.caller(row)) }
            td { code.nowrap { (row.text("action")) } small.for.muted { @for part in row.text("operation").split_inclusive('/') { (part) wbr; } } }
            td.resource { @match row.at("resource").as_str() { Some(resource) => (names.of(resource)), None => span.muted { "hidden" } } }
        }
    });
    html! { div.decisions { (table) } }
}

/// A question counts as neither an allowed call nor a denied one.
fn for_chart(row: &Value) -> Value {
    let calls = if row.flag("hypothetical") { 0 } else { row.number("calls") };
    json!({ "time": row.at("time"), "decision": row.at("decision"), "calls": calls })
}

async fn feed(request: &ConsoleRequest) -> Result<Markup, ApiError> {
    let found = request.get(operation(request), &[], &query(request)).await?;
    let all = found.list("items");
    let names = request.names(&[&found]).await;
    let shown = all.get(..SHOWN_ROWS).unwrap_or(all);
    let older = if all.len() > SHOWN_ROWS {
        shown.last().map(|row| row.text("decisionId"))
    } else {
        found.at("nextCursor").as_str()
    };
    Ok(html! {
        (chart::of(&Vec::from_iter(all.iter().map(for_chart))))
        (rows(&names, shown, ("No decision matches", "New ones appear here as they are made. Widen the filter to see more.")))
        @if let Some(cursor) = older { p { a href={ "/console/decisions?" (encoded(&[request.given(&FILTERS), vec![("cursor", cursor.into())]].concat())) } { "Older decisions" } } }
    })
}

fn operation_input(request: &ConsoleRequest) -> Markup {
    let suggestions = ["join", "update", "login"].into_iter().chain(routes().map(|route| route.operation));
    html! {
        label { "Operation" input name="operation" value=(request.field("operation")) list="operations" autocomplete="off" spellcheck="false"; }
        datalist #operations { @for operation in suggestions { option value=(operation) {} } }
    }
}

pub async fn fragment(request: &ConsoleRequest) -> Page {
    feed(request).await.map(layout::fragment)
}

pub async fn page(request: &ConsoleRequest) -> Page {
    let feed = feed(request).await;
    let filters = encoded(&request.given(&FILTERS));
    let is_live = feed.is_ok() && request.field("cursor").is_empty();
    let has_more_filters = FILTERS.iter().skip(MAIN_FILTERS).any(|name| !request.field(name).is_empty());
    layout::page(
        request,
        "Decisions",
        html! {
            div.title {
                h1 { "Decisions" }
                @if is_live { button.quiet type="button" data-pause aria-pressed="false" { "Pause" } }
                a.button href={ "/console/decisions/csv?" (filters) } { "CSV of the latest 500" }
            }
            @if operation(request) != "GET /audit" { p.muted { "These are your own calls. An auditor sees everyone's." } }
            form.card method="get" action="/console/decisions" role="search" {
                div.row {
                    label { span { "Show" } select name="only" {
                        @for (value, label) in ROW_CLASSES { option value=(value) selected[value == request.field("only")] { (label) } }
                    } }
                    (select("Outcome", "outcome", &["", "allow", "deny", "failed"], request.field("outcome")))
                    (input("Subject", "subject", request.field("subject"), "user:… or agent:…"))
                    @if request.may(Action::UserList, Target::System) { (input("E-mail", "email", request.field("email"), "ann@example.com")) }
                    (input("Document", "document", request.field("document"), "doc:…"))
                    button.primary { "Filter" }
                    @if !filters.is_empty() { a.button.quiet href="/console/decisions" { "Clear" } }
                }
                details open[has_more_filters] {
                    summary { "More filters" }
                    div.row {
                        (input("Workspace", "workspace", request.field("workspace"), "workspace:…"))
                        @for (label, name) in [("Tier", "tier"), ("Action", "action")] { (input(label, name, request.field(name), "")) }
                        (operation_input(request))
                    }
                    div.row {
                        (input("Token ID", "tokenId", request.field("tokenId"), ""))
                        (date("From", "from", request.field("from"))) (date("Before", "to", request.field("to")))
                    }
                }
            }
            section.card aria-label="Feed" data-live=[is_live.then(|| format!("/console/decisions/feed?{filters}"))] {
                (feed.unwrap_or_else(|error| widgets::refused(&error)))
            }
        },
    )
}

pub async fn csv(request: &ConsoleRequest) -> Page {
    request.download(operation(request), &[query(request), vec![("format", "csv".into())]].concat()).await
}
