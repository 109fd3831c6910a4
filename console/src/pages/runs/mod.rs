//! Agents' runs: the list of the signed-in user's, and one run with what it was shown and what it did.

mod timeline;
mod titles;
pub(crate) mod undo;

use maud::{Markup, html};
use serde_json::Value;
use tiergate_admin_api::ApiError;
use tiergate_policies::{Action, Target, Timestamp};

use self::titles::Titles;
use super::consent::ClientNames;
use crate::{
    layout,
    layout::widgets::{card, more, refused, removal, table, time},
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

const RUNS_ON_A_PAGE: &str = "20";
const TIERS_ON_A_PAGE: usize = 100;

fn path(run: &Value) -> String {
    format!("/console/mine/runs/{}", run.text("id"))
}

fn is_live(run: &Value) -> bool {
    !run.flag("revoked") && run.text("expiresAt").parse().is_ok_and(|end: Timestamp| Timestamp::now() < end)
}

fn state(run: &Value) -> Markup {
    html! {
        @if run.flag("revoked") { span.badge.deny { "stopped" } }
        @else if is_live(run) { span.badge.good { "active" } }
        @else { span.badge { "ended" } }
    }
}

/// Such as "1 document" or "3 documents".
fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// For anything with `inserted` and `deleted`.
fn characters(counts: &Value) -> Markup {
    html! { span.nowrap { (counts.number("inserted")) " inserted, " (counts.number("deleted")) " deleted" } }
}

fn outside_text(shown: &Value) -> Markup {
    html! { @if shown.flag("outsideText") { " " span.badge.warn { "outside text" } } }
}

/// One page of a list whose cursor is in the field `cursor`.
async fn page_of(
    request: &ConsoleRequest,
    operation: &str,
    params: &[&str],
    cursor: &str,
    limit: &str,
) -> Result<Value, ApiError> {
    let cursor = Some(("cursor", request.field(cursor))).filter(|(_, value)| !value.is_empty());
    request.get(operation, params, &cursor.into_iter().chain([("limit", limit)]).collect::<Vec<_>>()).await
}

/// The signed-in user's runs, newest first.
pub(super) async fn list(request: &ConsoleRequest, clients: &ClientNames) -> Markup {
    let runs = match page_of(request, "GET /runs", &[], "runs", RUNS_ON_A_PAGE).await {
        Ok(runs) => runs,
        Err(error) => return refused(&error),
    };
    let none = ("No run yet", "A run starts each time that you hand an agent a token, at its first call.");
    html! {
        (table(&["Run", "Started", "Was shown", "Characters", ""], runs.list("items"), none, |run| html! {
            @let shown = run.at("shown");
            td { a href=(path(run)) { (clients.of_run(run.text("id"))) code { (run.text("agent")) } } " " (state(run)) }
            td.nowrap { (time(run.text("startedAt"))) }
            td {
                @if shown.list("documents").is_empty() { span.muted { "nothing" } }
                @else { (count(shown.list("documents").len() as u64, "document")) ", up to " code { (shown.at("strictestTier").text("tag")) } }
                (outside_text(shown))
            }
            td { (characters(run.at("changed"))) }
            td.end { @if is_live(run) { (stop_button(request, run)) } }
        }))
        (more(&runs, "runs"))
    }
}

fn stop_button(request: &ConsoleRequest, run: &Value) -> Markup {
    let question = "Stop this run? Its tokens end at once, and its changes stay.";
    removal(request, "stop-run", &[("id", run.text("id"))], "Stop", question)
}

pub async fn page(request: &ConsoleRequest, id: &str) -> Page {
    let run = request.read("GET /runs/{id}", &[id]).await?;
    let calls = page_of(request, "GET /runs/{id}/timeline", &[id], "calls", "100").await?;
    let first_tier = request.field("tiers").parse().unwrap_or(0_usize).min(run.list("tiers").len());
    let (_, later_tiers) = run.list("tiers").split_at(first_tier);
    let (tiers, further_tiers) = later_tiers.split_at(later_tiers.len().min(TIERS_ON_A_PAGE));
    let changed = run.at("changed");
    let named = tiers.iter().chain(calls.list("items")).map(|item| item.text("document"));
    let titles = Titles::look_up(request, named.chain(changed.texts("documents")).collect()).await;
    let names = request.names(&[&run]).await;
    let clients = ClientNames::look_up(request).await;
    let is_own = run.text("user") == request.user.id.as_str();
    let may_end =
        request.may(if is_own { Action::AgentRevoke } else { Action::RevocationCreateForOther }, Target::System);
    layout::page(
        request,
        "Run",
        html! {
            div.title {
                h1 { "Run of " (clients.of_run(id)) code { (run.text("agent")) } " " (state(&run)) }
                @if may_end && is_live(&run) { (stop_button(request, &run)) }
                @if may_end && changed.number("calls") > 0 { a.button href={ (path(&run)) "/undo" } { "Undo…" } }
            }
            dl {
                dt { "Acts for" } dd { (names.of(run.text("user"))) }
                dt { "Started" } dd { (time(run.text("startedAt"))) }
                dt { "Expires" } dd { (time(run.text("expiresAt"))) }
                dt { "ID" } dd { code { (run.text("id")) } }
            }
            (card("What it was shown", html! {
                (shown_tiers(&titles, tiers))
                @if !further_tiers.is_empty() { p { a href={ "?tiers=" (first_tier + tiers.len()) } { "Show the next ones" } } }
            }))
            (card("What it changed", html! {
                @if changed.number("calls") == 0 { p.muted { "Nothing." } } @else {
                    p { "Characters: " (characters(changed)) ", in " (count(changed.number("calls"), "call")) "." }
                    ul.plain { @for document in changed.texts("documents") { li { (titles.of(document)) } } }
                }
            }))
            (card("Timeline", html! { div.stacked { (timeline::calls(&titles, calls.list("items"))) } (more(&calls, "calls")) }))
        },
    )
}

fn shown_tiers(titles: &Titles, tiers: &[Value]) -> Markup {
    let none = ("Nothing", "The run has not been shown any content.");
    table(&["Document", "Tier", "Open to", "Labels", "First shown"], tiers, none, |tier| {
        let open_to = tier.at("openTo");
        html! {
            td { (titles.of(tier.text("document"))) }
            td { @if tier.flag("titleOnly") { span.muted { "only its title" } } @else { code { (tier.text("tier")) } } (outside_text(tier)) }
            td {
                @if tier.flag("titleOnly") {}
                @else if open_to.flag("public") { "anyone" }
                @else if open_to.list("links").is_empty() { span.muted { "those with a grant" } }
                @else { (count(open_to.list("links").len() as u64, "share link")) }
            }
            td { @for label in tier.texts("labels") { span.badge { bdi { (label) } } " " } }
            td.nowrap { (time(tier.text("firstShownAt"))) }
        }
    })
}
