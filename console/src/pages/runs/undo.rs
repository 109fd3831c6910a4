//! Undoing a run: a preview, and then the same page with what was done.

use axum::http::Method;
use maud::{Markup, html};
use serde_json::{Value, json};

use super::{count, path, titles::Titles};
use crate::{
    layout,
    layout::{sentence, widgets::empty},
    pages::intent_diff,
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

pub async fn page(request: &ConsoleRequest, id: &str) -> Page {
    let is_preview = request.method != Method::POST;
    let run = request.read("GET /runs/{id}", &[id]).await?;
    let undo = request.send("POST /runs/{id}/undo", &[id], json!({ "dryRun": is_preview })).await?;
    let tiers = undo.list("tiers");
    let titles = Titles::look_up(request, tiers.iter().map(|tier| tier.text("document")).collect()).await;
    layout::page(
        request,
        "Undo a run",
        html! {
            h1 { @if is_preview { "Undo this run of " code { (run.text("agent")) } "?" } @else { "Undo of a run of " code { (run.text("agent")) } } }
            (summary(&undo, is_preview))
            @for tier in tiers {
                section.card { h2 { (titles.of(tier.text("document"))) " " code { (tier.text("tier")) } } (in_tier(tier)) }
            }
            @if tiers.is_empty() { section.card { (empty("Nothing to undo", "The run has changed nothing.")) } }
            form.row method="post" action={ (path(&run)) "/undo" } {
                input type="hidden" name="csrf" value=(request.csrf);
                @if is_preview { button.danger { "Stop and undo the run" } }
                a.button href=(path(&run)) { @if is_preview { "Cancel" } @else { "Back to the run" } }
            }
        },
    )
}

fn summary(undo: &Value, is_preview: bool) -> Markup {
    let (class, text) = match (is_preview, undo.flag("complete")) {
        (true, true) => (
            "good",
            "Nothing has been done yet. An undo stops the run, and makes these changes. Other people's work stays.",
        ),
        (true, false) => {
            ("warn", "Nothing has been done yet. An undo stops the run, but cannot take back all of its changes.")
        }
        (false, true) => ("good", "The run is stopped, and its changes are undone."),
        (false, false) => ("warn", "The run is stopped, but some of its changes are still there."),
    };
    let declined = undo.list("declinedIntents").len();
    html! {
        p class={ "notice " (class) } role="status" { (text) }
        @if declined > 0 { p { @if is_preview { "Waiting calls that an undo declines: " } @else { "Waiting calls that were declined: " } (declined) "." } }
        @if undo.number("lostCalls") > 0 {
            p { "The log no longer has " (count(undo.number("lostCalls"), "call")) " of the run. What they changed stays." }
        }
    }
}

fn in_tier(tier: &Value) -> Markup {
    html! {
        @match tier.text("status") {
            "gone" => p.muted { "This tier has been deleted, or you may no longer read it." },
            "unchanged" => p.muted { "Nothing is left to undo here." },
            "refused" => p.notice.bad { (sentence(tier.at("refusal").text("message"))) },
            _ => {},
        }
        (intent_diff::bare_changes(tier.list("changes")))
        @if tier.number("removedComments") > 0 { p { "Comments removed: " (tier.number("removedComments")) "." } }
        @if tier.number("withdrawnSuggestions") > 0 { p { "Suggestions withdrawn: " (tier.number("withdrawnSuggestions")) "." } }
        @for skipped in tier.list("skipped") { p.notice.warn { (sentence(skipped.text("message"))) } }
    }
}
