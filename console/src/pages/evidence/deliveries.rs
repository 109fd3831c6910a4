//! Whether checkpoints, audit rows and webhooks reach the places that they are sent to.

use maud::{Markup, html};
use tiergate_policies::Timestamp;

use crate::{
    deliveries::{Backlog, Deliveries, DeliveryStatus},
    layout::{
        sentence,
        widgets::{empty, time},
    },
};

/// Terms for the checkpoint's description list. `published` is the size of the last one that was delivered.
pub fn checkpoints(destination: Option<&str>, published: u64, status: &DeliveryStatus) -> Markup {
    html! {
        dt { "Kept elsewhere" }
        dd { @match (destination, published) {
            (None, _) => { span.badge.failed { "no" } " Set " code { "checkpoint_to" } " to a folder or a bucket." },
            (Some(to), _) if status.is_failing() => { span.badge.deny { "failing" } " The latest checkpoint has not reached " code { (to) } },
            (Some(to), 0) => { span.badge.failed { "not yet" } " Nothing has reached " code { (to) } " since the start." },
            (Some(to), rows) => { span.badge.allow { "yes" } " Up to row " (rows) ", in " code { (to) } },
        } }
        @if destination.is_some() { dt { "Last delivered" } dd { (last_delivery(status, "never")) } }
        @if status.last_failure.is_some() { dt { "Last failure" } dd { (last_failure(status)) } }
    }
}

pub fn receivers(Deliveries { sinks, webhooks, .. }: &Deliveries) -> Markup {
    if sinks.is_empty() && webhooks.is_empty() {
        return empty(
            "No sink or webhook is set up",
            "Add [[sinks]] to the settings file to send decisions to a SIEM.",
        );
    }
    let row = |title: Markup, origin: &str, lag: Markup, status: &DeliveryStatus| {
        html! { tr {
            td { (title) code.for.muted { (origin) } }
            td { @if status.is_failing() { span.badge.deny { "failing" } } @else { span.badge.allow { "ok" } } }
            td.nowrap { (lag) }
            td.nowrap { (last_delivery(status, "none since the start")) }
            td.resource { (last_failure(status)) }
        } }
    };
    html! { div.scroll tabindex="0" { table {
        thead { tr { @for heading in ["Receiver", "State", "Lag", "Last delivered", "Last failure"] { th scope="col" { (heading) } } } }
        tbody {
            @for sink in sinks { (row(html! { "Sink " strong { (sink.name) } }, &sink.origin, lag(sink.backlog), &sink.delivery)) }
            @for hook in webhooks { (row(html! { "Webhook" }, &hook.origin, html! { span.muted { "not measured" } }, &hook.delivery)) }
        }
    } } }
}

fn lag(backlog: Backlog) -> Markup {
    let age = duration(backlog.age(Timestamp::now()).as_secs());
    html! { @match backlog.rows {
        0 => "none",
        1 => { "1 row, " (age) },
        rows => { (rows) " rows, " (age) },
    } }
}

fn last_delivery(status: &DeliveryStatus, otherwise: &str) -> Markup {
    html! { @match status.delivered_at {
        Some(at) => (ago(at)),
        None => span.muted { (otherwise) },
    } }
}

fn last_failure(status: &DeliveryStatus) -> Markup {
    html! { @match &status.last_failure {
        Some(failure) => { (ago(failure.at)) span.for { (sentence(&failure.cause)) } },
        None => span.muted { "none since the start" },
    } }
}

fn ago(at: Timestamp) -> Markup {
    let seconds = Timestamp::now().seconds().saturating_sub(at.seconds());
    html! { (duration(seconds)) " ago " span.muted { "(" (time(&at.to_string())) ")" } }
}

fn duration(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} s"),
        120..7_200 => format!("{} min", seconds / 60),
        7_200..172_800 => format!("{} h", seconds / 3_600),
        _ => format!("{} days", seconds / 86_400),
    }
}
