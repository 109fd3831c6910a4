//! The calls of a run, oldest first.

use maud::{Markup, html};
use serde_json::Value;

use super::{characters, titles::Titles};
use crate::{
    layout::widgets::{table, time},
    request::JsonFields,
};

pub(super) fn calls(titles: &Titles, calls: &[Value]) -> Markup {
    let none = ("No call is on record", "The log's retention may have deleted them.");
    table(&["Time", "Call", "On", "Outcome", "Purpose, as the agent gave it"], calls, none, |call| {
        html! {
            td.nowrap { a href={ "/console/decisions/" (call.text("decisionId")) } { (time(call.text("time"))) } }
            td {
                code title=(call.text("operation")) { (call.at("tool").as_str().unwrap_or(call.text("action"))) }
                @if call.number("repeats") > 1 { " " span.muted { "× " (call.number("repeats")) } }
            }
            td { @if !call.text("document").is_empty() { (titles.of(call.text("document"))) " " code { (call.text("tier")) } } }
            td { (outcome(call)) }
            td.purpose { @if let Some(purpose) = call.at("purpose").as_str() { bdi { (purpose) } } }
        }
    })
}

fn outcome(call: &Value) -> Markup {
    if let Some(intent) = call.at("intent").as_str() {
        return html! { span.badge.warn { "asked" } " " a href={ "/console/intents/" (intent) } { "the question" } };
    }
    let (class, word) = match (call.text("outcome"), call.text("reason")) {
        (_, "needs-confirmation") => ("warn", "asked"),
        ("allowed", _) => ("allow", "allowed"),
        ("denied", _) => ("deny", "denied"),
        (other, _) => ("failed", other),
    };
    let is_by_policy = call.text("outcome") == "denied" && !call.list("policies").is_empty();
    html! {
        span class={ "badge " (class) } { (word) } " "
        span.muted {
            @if is_by_policy { (call.texts("policies").join(", ")) } @else { (call.text("reason")) }
            @if !call.list("edits").is_empty() { (characters(call)) }
        }
    }
}
