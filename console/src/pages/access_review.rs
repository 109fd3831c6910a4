//! The access review of a workspace: who holds what, when they last used it, and what goes unused.

use maud::{Markup, html};
use serde_json::Value;

use crate::{
    layout,
    layout::widgets::{access_page, card, conditions, date, table, time, under_conditions},
    request::{ConsoleRequest, JsonFields, UserNames, encoded},
    response::Page,
};

const OPERATION: &str = "GET /workspaces/{id}/review";

/// The field of each list, its title, and what an empty one says.
const SECTIONS: [(&str, &str, &str); 6] = [
    ("people", "People and services", "Nobody holds anything here."),
    ("roles", "Roles", "No role has a member or a grant."),
    ("links", "Share links", "No document has a live link."),
    ("tokens", "Tokens", "No live token has been used here."),
    ("agents", "Agents", "No agent has called here."),
    ("others", "Public and shared documents", "Nothing is open to the public, or shared with a document."),
];

pub fn review_page(workspace: &str) -> String {
    format!("{}/review", access_page(workspace))
}

pub async fn csv(request: &ConsoleRequest, id: &str) -> Page {
    let mut query = request.given(&["since"]);
    query.push(("format", "csv".into()));
    request.download_of(OPERATION, &[id], &query).await
}

pub async fn page(request: &ConsoleRequest, id: &str) -> Page {
    let since = request.given(&["since"]);
    let review = request.get(OPERATION, &[id], &since).await?;
    let named = review.list("people").iter().filter(|person| !person.text("name").is_empty());
    let names = UserNames(named.map(|person| (person.text("id").to_owned(), person.text("name").to_owned())).collect());
    let body = html! {
        div.title {
            h1 { "Access review of " a href=(access_page(id)) { bdi { (review.text("name")) } } }
            form.row method="get" { (date("Count use since", "since", request.field("since"))) button { "Show" } }
            a.button href={ (review_page(id)) "/csv?" (encoded(&since)) } { "Download as CSV" }
        }
        p {
            "As of " (time(review.text("at"))) ". Use is taken from the audit log"
            @if !review.text("since").is_empty() { ", from " (time(review.text("since"))) " on" } "."
        }
        @if review.flag("partial") { p.muted { "This lists only those whom the workspace names, and of others' tokens only those that were used here. An auditor sees all." } }
        div.review { @for (field, title, otherwise) in SECTIONS {
            (card(title, table(&["Who", "Last use", "Rights"], review.list(field), ("None", otherwise), |entry| html! {
                td { (who(&names, entry)) }
                td.nowrap { (last_use(entry)) }
                td { (rights(entry)) }
            })))
        } }
    };
    layout::page(request, "Access review", body)
}

fn who(names: &UserNames, entry: &Value) -> Markup {
    let id = entry.text("id");
    html! {
        @match entry.text("kind") {
            "biscuit" => { "Biscuit " code.id title=(id) { (id) } },
            "api-token" | "consent" => { bdi { (entry.text("name")) } " " code { (id) } },
            _ => (names.of(id)),
        }
        @if !entry.text("email").is_empty() { span.for.muted { bdi { (entry.text("email")) } } }
        @if let Some(user) = entry.at("actsFor").as_str() { span.for { span.muted { "for " } (names.of(user)) } }
        @if !entry.list("members").is_empty() {
            details.why { summary { "Members: " (entry.list("members").len()) } ul { @for member in entry.texts("members") { li { (names.of(member)) } } } }
        }
    }
}

/// For an entry or a right.
fn last_use(item: &Value) -> Markup {
    html! { @match item.at("unused").as_bool() {
        Some(true) => span.badge.deny { "unused" },
        Some(false) => (time(item.text("lastUsedAt"))),
        None => span.muted { "not known to you" },
    } }
}

fn rights(entry: &Value) -> Markup {
    html! { ul.plain {
        @for each in entry.list("rights") { li { (right(each)) } }
        @if entry.list("rights").is_empty() {
            @if !entry.list("usedActions").is_empty() { li { "Used " code { (entry.texts("usedActions").join(", ")) } } }
            @if !entry.text("expiresAt").is_empty() { li.muted { "Ends " (time(entry.text("expiresAt"))) } }
            @if entry.flag("suspended") { li.muted { "Suspended" } }
            @if !entry.text("revokedAt").is_empty() { li.muted { "Revoked " (time(entry.text("revokedAt"))) } }
        }
    } }
}

fn right(right: &Value) -> Markup {
    let actions = right.texts("actions").join(", ");
    let resource = right.text("resource");
    let place = html! {
        @if resource.starts_with("workspace:") { "the workspace" } @else { a href=(access_page(resource)) { code { (resource) } } }
    };
    html! { details.why.wide {
        summary {
            @match right.text("kind") {
                "ownership" => { "Owns " (place) },
                "membership" => { "In " code { (right.text("id")) } @if !actions.is_empty() { ", which gives " code { (actions) } } },
                _ => { code { (actions) } " on " (place) ", tier " code { (right.texts("tiers").join(", ")) } },
            }
            @if right.flag("unused") { " " span.badge.deny { "unused" } }
            @else { @for action in right.texts("unusedActions") { " " span.badge.warn { (action) " unused" } } }
            @if right.flag("underConditions") { " " (under_conditions()) }
        }
        ul {
            li { "Last use: " (last_use(right)) @if !right.list("usedActions").is_empty() { ". Used for " code { (right.texts("usedActions").join(", ")) } } }
            li { "Ends: " (time(right.text("expiresAt"))) }
            @if right.flag("readsContent") { li { "It lets its holder read content" } }
            (conditions(right))
        }
    } }
}
