//! The calls that wait for the signed-in user: a list, and a page for each.

use maud::{Markup, html};
use serde_json::Value;

use super::{consent::ClientNames, intent_diff, invisible::spelled_out};
use crate::{
    layout,
    layout::widgets::{card, form, more, table, time},
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

pub async fn page(request: &ConsoleRequest, id: &str) -> Page {
    let intent = request.read("GET /intents/{id}", &[id]).await?;
    let clients = ClientNames::look_up(request).await;
    let is_pending = intent.text("state") == "pending";
    layout::page(
        request,
        "Confirm a change",
        html! {
            @if is_pending {
                h1 { (asker(&clients, &intent)) " wants to " (deed(&intent)) " " (document(&intent)) }
                p.muted { "Nothing has been changed yet. You can answer until " (time(intent.text("expiresAt"))) "." }
                (card("Why you are asked", reasons(&intent)))
                (card("What would change", html! { (intent_diff::changes(&intent)) (arguments(&intent)) }))
                @if !intent.at("read").is_null() { (card("What the agent had read", read(&intent))) }
                (buttons(request, &intent))
            } @else {
                // Its diff and the document's title are gone by now.
                h1 {
                    (asker(&clients, &intent)) " asked to "
                    @match intent.at("tool").as_str() {
                        Some(tool) => { "use " code { (tool) } " on" }
                        None => (deed(&intent)),
                    }
                    " " code { (intent.text("document")) }
                }
                p.lead {
                    @match intent.text("state") {
                        "confirmed" => "It was confirmed, and carried out.",
                        "declined" => "It was declined. Nothing was done.",
                        _ => "Nobody answered in time. Nothing was done.",
                    }
                }
                p { a href="/console/mine" { "What else is waiting" } }
            }
        },
    )
}

/// `intents` is a page of `GET /intents`.
pub fn list(request: &ConsoleRequest, clients: &ClientNames, intents: &Value) -> Markup {
    let nothing = ("Nothing is waiting", "When an agent's change needs your confirmation, it waits for you here.");
    html! {
        div.stacked { (table(&["Change", "Expires", ""], intents.list("items"), nothing, |intent| html! {
            td.intent {
                a href={ "/console/intents/" (intent.text("id")) } { (asker(clients, intent)) " wants to " (deed(intent)) " " (document(intent)) }
                @if let Some(block) = intent.at("arguments").at("block").as_str() { " " code.id { (block) } }
                (reasons(intent))
                (intent_diff::changes(intent))
                (arguments(intent))
                @if !intent.at("read").is_null() { h3 { "What the agent had read" } (read(intent)) }
            }
            td.nowrap.expires { (time(intent.text("expiresAt"))) }
            td.end { (buttons(request, intent)) }
        })) }
        (more(intents, "intents"))
    }
}

fn asker(clients: &ClientNames, intent: &Value) -> Markup {
    html! {
        @match intent.text("agent").strip_prefix("agent:") {
            Some(name) => { "Your agent " (clients.of_run(intent.text("run"))) bdi { (name) } }
            None => "A program of yours",
        }
    }
}

/// It is followed by the document.
fn deed(intent: &Value) -> &'static str {
    let rooms = intent.list("changes");
    let is_only_in = |room: &str| !rooms.is_empty() && rooms.iter().all(|change| change.text("room") == room);
    match (intent.text("tool"), intent.text("operation").rsplit('/').next().unwrap_or_default()) {
        ("block.delete", _) => "delete a block of",
        ("block.move", _) => "move a block to another tier of",
        ("suggestion.accept", _) | (_, "accept") => "accept a suggestion for",
        (_, "reject") => "reject a suggestion for",
        (_, "restore") => "restore an earlier version of",
        (_, "revert") => "undo edits of",
        _ if is_only_in("comments") => "change the comments on",
        _ if is_only_in("suggestion") => "suggest a change to",
        (tool, _) if !tool.is_empty() && rooms.is_empty() => "use a tool on",
        _ => "edit",
    }
}

/// `named` has a `title` and a `document`. A document with no title has only its ID to go by.
fn document(named: &Value) -> Markup {
    html! {
        @match named.at("title").as_str() {
            Some(title) => { q { bdi { (title) } } }
            None => { "an untitled document " code.id { (named.text("document")) } }
        }
    }
}

fn reasons(intent: &Value) -> Markup {
    html! {
        @for policy in intent.list("policies") {
            p {
                @match policy.at("question").as_str().or(policy.at("advice").as_str()) {
                    Some(text) => (text),
                    None => "A policy asks you to confirm this.",
                }
                " " code.muted { (policy.text("id")) }
            }
        }
        @if intent.list("policies").is_empty() { p { "The tool " code { (intent.text("tool")) } " always needs your confirmation." } }
        @if let Some(purpose) = intent.at("purpose").as_str() { p { span.muted { "Its own reason, which nobody has checked: " } q { bdi { (purpose) } } } }
    }
}

/// Where there is no diff, they are all that says what the tool does.
fn arguments(intent: &Value) -> Markup {
    html! {
        @if let Some(tool) = intent.at("tool").as_str() {
            details open[intent.list("changes").is_empty()] {
                summary.muted { "The call of " code { (tool) } }
                (spelled_out(&html! { pre.data { (format!("{:#}", intent.at("arguments"))) } }))
            }
        }
    }
}

fn read(intent: &Value) -> Markup {
    let read = intent.at("read");
    html! {
        @if read.flag("outsideText") { p.notice.warn { "It has read text by someone outside your workspace. Such text can hold instructions that steer an agent." } }
        ul.plain {
            @for tier in read.list("tiers") {
                li {
                    @if tier.flag("titleOnly") { "The title of " (document(tier)) } @else { (document(tier)) " " span.badge { (tier.text("tier")) } }
                    @if tier.flag("outsideText") { " " span.badge.warn { "outside text" } }
                }
            }
            @if read.number("hidden") > 0 { li.muted { "Further tiers that are not shown here: " (read.number("hidden")) } }
            @else if read.list("tiers").is_empty() { li.muted { "Nothing." } }
        }
    }
}

fn buttons(request: &ConsoleRequest, intent: &Value) -> Markup {
    let id = ("id", intent.text("id"));
    html! {
        div.row {
            @if !intent.flag("changesHidden") { (form(request, "confirm", &[id, ("version", intent.text("version"))], html! { button.primary { "Confirm" } })) }
            (form(request, "decline", &[id], html! { button { "Decline" } }))
        }
    }
}
