//! Who could read a tier in a period, with their intervals and reasons.

use std::time::Duration;

use maud::{Markup, html};
use serde_json::Value;
use tiergate_admin_api::ApiError;
use tiergate_policies::{Action, Target, Timestamp};

use crate::{
    layout,
    layout::{
        sentence,
        widgets::{access_page, card, conditions, date, empty, input, paths, table, time, under_conditions},
    },
    request::{ConsoleRequest, JsonFields, UserNames, encoded},
    response::Page,
};

const WEEK: Duration = Duration::from_secs(7 * 24 * 3600);
/// The length of a time to the minute, as a browser's field holds it.
const MINUTE_CHARS: usize = "2030-01-31T12:00".len();

/// What the form asks. It starts as the last week of the tier `public`.
struct Form<'a> {
    document: &'a str,
    tier: &'a str,
    from: String,
}

pub async fn page(request: &ConsoleRequest) -> Page {
    let a_week_ago = Timestamp::now().minus(WEEK).to_string().chars().take(MINUTE_CHARS).collect();
    let has_period = !request.given(&["from", "to"]).is_empty();
    let form = Form {
        document: request.field("document"),
        tier: Some(request.field("tier")).filter(|tier| !tier.is_empty()).unwrap_or("public"),
        from: if has_period { request.field("from").to_owned() } else { a_week_ago },
    };
    let answer = if form.document.is_empty() { None } else { Some(ask(request, &form).await) };
    let names = request.names(&Vec::from_iter(answer.iter().flatten())).await;
    let body = html! {
        div.title {
            h1 { "Who could read?" }
            @if let Some(Ok(_)) = &answer {
                a.button href=(access_page(form.document)) { "Who can now" }
                a.button href={ "/console/decisions?" (encoded(&[("document", form.document), ("tier", form.tier)])) } { "Its decisions" }
            }
        }
        form.card.row method="get" role="search" {
            (input("Document", "document", form.document, "doc:…")) (input("Tier", "tier", form.tier, "public"))
            (date("From", "from", &form.from)) (date("Before", "to", request.field("to")))
            (input("IP address", "ip", request.field("ip"), "any"))
            button.primary { "Show" }
        }
        @match &answer {
            None => section.card { (empty("Name a document", "An auditor can also name one that has been deleted.")) },
            Some(Err(error)) => p.notice.bad role="alert" { (sentence(&error.message)) },
            Some(Ok(readers)) => (card("Readers", list(request, &form, &names, readers))),
        }
    };
    layout::page(request, "Who could read?", body)
}

async fn ask(request: &ConsoleRequest, form: &Form<'_>) -> Result<Value, ApiError> {
    let mut query = request.given(&["from", "to", "ip", "cursor"]);
    if request.given(&["from", "to"]).is_empty() {
        query.push(("from", format!("{}:00Z", form.from)));
    }
    if !request.may(Action::AuditReaders, Target::System) {
        return request.get("GET /documents/{id}/tiers/{tier}/readers", &[form.document, form.tier], &query).await;
    }
    query.extend([("document", form.document.to_owned()), ("tier", form.tier.to_owned())]);
    request.get("GET /audit/readers", &[], &query).await
}

fn list(request: &ConsoleRequest, form: &Form<'_>, names: &UserNames, readers: &Value) -> Markup {
    let same_question = [
        ("document", form.document),
        ("tier", form.tier),
        ("from", &form.from),
        ("to", request.field("to")),
        ("ip", request.field("ip")),
    ];
    html! {
        p { "Everyone who could read " code { (form.document) "/" (form.tier) } " at any moment from " (time(readers.text("from"))) " to " (time(readers.text("to"))) "." }
        (table(&["Who", "When and why"], readers.list("items"), ("Nobody", "No policy let anyone read it then."), |reader| html! {
            td { @if reader.at("delegator").is_null() { (names.linked(reader.text("subject"))) } @else { (names.caller(reader)) } }
            td { ul.plain { @for each in reader.list("intervals") { li { (interval(names, each)) } } } }
        }))
        @if readers.flag("partial") { p.muted { "This lists only those whom the document or its workspace named. A grant to public shows as anonymous. An auditor sees the whole list." } }
        @if let Some(next) = readers.at("nextCursor").as_str() {
            p { a href={ "?" (encoded(&same_question)) "&" (encoded(&[("cursor", next)])) } { "Show the next ones" } }
        }
    }
}

fn interval(names: &UserNames, interval: &Value) -> Markup {
    html! { details.why.wide {
        summary {
            (time(interval.text("from"))) " to " (time(interval.text("to")))
            @for action in interval.texts("actions") { " " span.badge { (action) } }
            @if interval.flag("underConditions") { " " (under_conditions()) }
        }
        ul {
            li { "Allowed by " code { (interval.texts("policies").join(", ")) } }
            (conditions(interval)) (paths(names, interval))
            @for grant in interval.list("grants") {
                li {
                    code { (grant.text("action")) } " was granted to " (names.of(grant.text("subject")))
                    @if let Some(id) = grant.at("decisionId").as_str() { " in " a href={ "/console/decisions/" (id) } { "decision " (id) } }
                }
            }
        }
    } }
}
