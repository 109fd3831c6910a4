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
    request::{Fields, Names, Visit, encoded},
    response::Page,
};

const FILTERS: [&str; 8] = ["outcome", "subject", "document", "tier", "action", "tokenId", "from", "to"];
const SHOWN_ROWS: usize = 50;

fn operation(visit: &Visit) -> &'static str {
    if visit.may(Action::AuditRead, Target::System) { "GET /audit" } else { "GET /audit/mine" }
}

/// The feed would otherwise be full of its own refreshes.
fn query(visit: &Visit) -> Vec<(&'static str, String)> {
    let fixed =
        [("order", "desc"), ("limit", "500"), ("ownReads", "hide")].map(|(name, value)| (name, value.to_owned()));
    [visit.given(&FILTERS), visit.given(&["cursor"]), fixed.into()].concat()
}

pub fn rows(names: &Names, rows: &[Value], otherwise: (&str, &str)) -> Markup {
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

async fn feed(visit: &Visit) -> Result<Markup, ApiError> {
    let found = visit.get(operation(visit), &[], &query(visit)).await?;
    let (all, names) = (found.list("items"), visit.names(&[&found]).await);
    let shown = all.get(..SHOWN_ROWS).unwrap_or(all);
    let older = if all.len() > SHOWN_ROWS {
        shown.last().map(|row| row.text("decisionId"))
    } else {
        found.at("nextCursor").as_str()
    };
    Ok(html! {
        (chart::of(all))
        (rows(&names, shown, ("No decision matches", "New ones appear here as they are made. Widen the filter to see more.")))
        @if let Some(cursor) = older { p { a href={ "/console/decisions?" (encoded(&[visit.given(&FILTERS), vec![("cursor", cursor.into())]].concat())) } { "Older decisions" } } }
    })
}

pub async fn fragment(visit: &Visit) -> Page {
    feed(visit).await.map(layout::fragment)
}

pub async fn page(visit: &Visit) -> Page {
    let (feed, filters) = (feed(visit).await, encoded(&visit.given(&FILTERS)));
    let is_live = feed.is_ok() && visit.field("cursor").is_empty();
    let has_more_filters = FILTERS.iter().skip(3).any(|name| !visit.field(name).is_empty());
    layout::page(
        visit,
        "Decisions",
        html! {
            div.title {
                h1 { "Decisions" }
                @if is_live { button.quiet type="button" data-pause aria-pressed="false" { "Pause" } }
                a.button href={ "/console/decisions/csv?" (filters) } { "CSV of the latest 500" }
            }
            @if operation(visit) != "GET /audit" { p.muted { "These are your own calls. An auditor sees everyone's." } }
            form.card method="get" action="/console/decisions" role="search" {
                div.row {
                    (select("Outcome", "outcome", &["", "allow", "deny", "failed"], visit.field("outcome")))
                    (input("Subject", "subject", visit.field("subject"), "user:… or agent:…"))
                    (input("Document", "document", visit.field("document"), "doc:…"))
                    button.primary { "Filter" }
                    @if !filters.is_empty() { a.button.quiet href="/console/decisions" { "Clear" } }
                }
                details open[has_more_filters] {
                    summary { "More filters" }
                    div.row {
                        @for (label, name) in [("Tier", "tier"), ("Action", "action"), ("Token ID", "tokenId")] { (input(label, name, visit.field(name), "")) }
                        (date("From", "from", visit.field("from"))) (date("Before", "to", visit.field("to")))
                    }
                }
            }
            section.card aria-label="Feed" data-live=[is_live.then(|| format!("/console/decisions/feed?{filters}"))] {
                (feed.unwrap_or_else(|error| widgets::refused(&error)))
            }
        },
    )
}

pub async fn csv(visit: &Visit) -> Page {
    visit.download(operation(visit), &[query(visit), vec![("format", "csv".into())]].concat()).await
}
