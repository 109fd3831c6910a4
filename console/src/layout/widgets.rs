//! Small parts that many pages have.

use maud::{Markup, html};
use serde_json::Value;
use tiergate_admin_api::ApiError;

use super::sentence;
use crate::request::{ConsoleRequest, JsonFields, Pairs, UserNames, encoded};

pub const MODES: [&str; 5] = ["read", "comment", "suggest", "write", "admin"];

impl UserNames {
    /// The name with the ID beside it, or the ID alone.
    pub fn of(&self, id: &str) -> Markup {
        html! {
            @match self.0.get(id) {
                Some(name) => span.who { bdi { (name) } " " code.id title=(id) { (id) } },
                None => code { (id) },
            }
        }
    }

    /// The `subject` of a row, with its `delegator`.
    pub fn caller(&self, row: &Value) -> Markup {
        html! {
            (self.of(row.text("subject")))
            @if let Some(user) = row.at("delegator").as_str() { span.for { span.muted { "for " } (self.of(user)) } }
        }
    }

    pub fn linked(&self, id: &str) -> Markup {
        html! { @if ["user:", "workspace:"].iter().any(|kind| id.starts_with(kind)) { a href=(access_page(id)) { (self.of(id)) } } @else { (self.of(id)) } }
    }
}

pub fn access_page(id: &str) -> String {
    format!(
        "/console/access/{}",
        url::form_urlencoded::byte_serialize(id.as_bytes()).collect::<String>().replace("%3A", ":")
    )
}

/// The script shows it in the browser's own zone.
pub fn time(at: &str) -> Markup {
    html! { @if at.is_empty() { span.muted { "never" } } @else { time datetime=(at) { (at.get(..19).unwrap_or(at).replace('T', " ")) " UTC" } } }
}

/// For a row or an explanation.
pub fn outcome(row: &Value) -> Markup {
    let class = if row.text("decision") != "allow" {
        "deny"
    } else if row.text("reason").is_empty() {
        "allow"
    } else {
        "failed"
    };
    html! {
        @if !row.list("conditionalOn").is_empty() {
            span.conditional { (under_conditions()) " " @for each in row.list("conditionalOn") { (condition(each)) ". " } }
            span.muted { "From this address, now, with no session: " }
        }
        span class={ "badge " (class) } { (class) } @if !row.text("reason").is_empty() { " " span.muted.nowrap { (row.text("reason")) } }
    }
}

pub fn under_conditions() -> Markup {
    html! { span.badge.warn { "under conditions" } }
}

/// One policy whose answer depends on how a call is made.
fn condition(condition: &Value) -> Markup {
    html! {
        @if condition.text("effect") == "forbid" { "Unless " } @else { "Only where " }
        code { (condition.text("policy")) } " " (condition.text("effect")) "s it"
        @if !condition.list("actions").is_empty() { " (" (condition.texts("actions").join(", ")) ")" }
        ", which depends on the " (condition.texts("dependsOn").join(" and the "))
    }
}

/// Each of an answer's `conditions`, as an item of a list.
pub fn conditions(answer: &Value) -> Markup {
    html! { @for each in answer.list("conditions") { li { (condition(each)) } } }
}

pub fn empty(title: &str, hint: &str) -> Markup {
    html! { div.empty { strong { (title) } p { (hint) } } }
}

pub fn refused(error: &ApiError) -> Markup {
    empty("This cannot be shown", &sentence(&error.message))
}

pub fn card(title: &str, body: Markup) -> Markup {
    html! { section.card aria-label=(title) { h2 { (title) } (body) } }
}

/// `otherwise` is the title and the hint for a list with nothing in it.
pub fn table(headings: &[&str], items: &[Value], otherwise: (&str, &str), cells: impl Fn(&Value) -> Markup) -> Markup {
    html! {
        @if items.is_empty() { (empty(otherwise.0, otherwise.1)) } @else {
            div.scroll tabindex="0" { table {
                thead { tr { @for heading in headings { th scope="col" { @if heading.is_empty() { span.unseen { "Actions" } } (heading) } } } }
                tbody { @for item in items { tr { (cells(item)) } } }
            } }
        }
    }
}

/// A link to the next page of `list`, whose cursor goes in the field `cursor`.
pub fn more(list: &Value, cursor: &str) -> Markup {
    html! { @if let Some(next) = list.at("nextCursor").as_str() { p { a href={ "?" (encoded(&[(cursor, next)])) } { "Show the next ones" } } } }
}

/// A form for one of those in `pages/forms.rs`. It comes back to this page, or to the field `back`.
pub fn form(request: &ConsoleRequest, name: &str, hidden: &Pairs, inside: Markup) -> Markup {
    html! {
        form.row method="post" action={ "/console/do/" (name) } {
            @for (name, value) in hidden.iter().chain(&[("csrf", &*request.csrf), ("back", &*request.here)]) { input type="hidden" name=(name) value=(value); }
            (inside)
        }
    }
}

/// A button that takes something away, after asking.
pub fn removal(request: &ConsoleRequest, name: &str, hidden: &Pairs, label: &str, question: &str) -> Markup {
    form(request, name, hidden, html! { button.danger data-confirm=(question) { (label) } })
}

pub fn input(label: &str, name: &str, value: &str, example: &str) -> Markup {
    html! { label { (label) input name=(name) value=(value) placeholder=(example) autocomplete="off" spellcheck="false" list=[(name == "subject").then_some("subjects")]; } }
}

pub fn date(label: &str, name: &str, value: &str) -> Markup {
    html! { label { (label) " (UTC)" input type="datetime-local" name=(name) value=(value); } }
}

pub fn options(choices: &[&str], chosen: &str) -> Markup {
    html! { @for choice in choices { option value=(choice) selected[*choice == chosen] { (if choice.is_empty() { "any" } else { choice }) } } }
}

pub fn select(label: &str, name: &str, choices: &[&str], chosen: &str) -> Markup {
    html! { label { span { (label) } select name=(name) { (options(choices, chosen)) } } }
}

/// Suggestions for each input of a subject.
pub fn subjects(users: &Value) -> Markup {
    html! { datalist #subjects { @for user in users.list("items") { option value=(user.text("id")) { (user.text("name")) " <" (user.text("email")) ">" } } } }
}

/// Each of an explanation's paths, as a sentence.
pub fn paths(names: &UserNames, explained: &Value) -> Markup {
    html! {
        @for path in explained.list("paths") {
            li { (names.of(path.text("subject"))) @for role in path.texts("roles") { ", in " code { (role) } "," } " has " (path.text("holds")) }
        }
    }
}
