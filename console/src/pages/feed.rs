//! The feed of decisions.

use maud::{Markup, html};
use serde_json::Value;
use tiergate_admin_api::ApiError;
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

const FILTERS: [&str; 8] = ["outcome", "subject", "document", "tier", "action", "tokenId", "from", "to"];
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

pub fn rows(names: &UserNames, rows: &[Value], otherwise: (&str, &str)) -> Markup {
    let table = table(&["Decision", "Time", "Outcome", "Who", "Action", "Resource"], rows, otherwise, |row| {
        html! {
            td { a href={ "/console/decisions/" (row.text("decisionId")) } aria-label={ "Explain decision " (row.text("decisionId")) } { "#" (row.text("decisionId")) } }
            td.nowrap { (time(row.text("time"))) }
            td { (outcome(row)) @if row.number("calls") > 1 { " " span.muted { "×" (row.number("calls")) } } }
            td { (names.caller(row)) }
            td { code.nowrap title=(row.text("operation")) { (row.text("action")) } }
            td.resource { @match row.at("resource").as_str() { Some(resource) => (names.of(resource)), None => span.muted { "hidden" } } }
        }
    });
    html! { div.decisions { (table) } }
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
        (chart::of(all))
        (rows(&names, shown, ("No decision matches", "New ones appear here as they are made. Widen the filter to see more.")))
        @if let Some(cursor) = older { p { a href={ "/console/decisions?" (encoded(&[request.given(&FILTERS), vec![("cursor", cursor.into())]].concat())) } { "Older decisions" } } }
    })
}

pub async fn fragment(request: &ConsoleRequest) -> Page {
    feed(request).await.map(layout::fragment)
}

pub async fn page(request: &ConsoleRequest) -> Page {
    let feed = feed(request).await;
    let filters = encoded(&request.given(&FILTERS));
    let is_live = feed.is_ok() && request.field("cursor").is_empty();
    let has_more_filters = FILTERS.iter().skip(3).any(|name| !request.field(name).is_empty());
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
                    (select("Outcome", "outcome", &["", "allow", "deny", "failed"], request.field("outcome")))
                    (input("Subject", "subject", request.field("subject"), "user:… or agent:…"))
                    (input("Document", "document", request.field("document"), "doc:…"))
                    button.primary { "Filter" }
                    @if !filters.is_empty() { a.button.quiet href="/console/decisions" { "Clear" } }
                }
                details open[has_more_filters] {
                    summary { "More filters" }
                    div.row {
                        @for (label, name) in [("Tier", "tier"), ("Action", "action"), ("Token ID", "tokenId")] { (input(label, name, request.field(name), "")) }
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
