//! The consent page's form. A search sends the whole form, so that what is ticked stays ticked without a script.

use axum::{
    http::{StatusCode, header},
    response::IntoResponse,
};
use maud::{Markup, html};
use serde_json::Value;
use tiergate_admin_api::{ApiError, NewConsent};
use tiergate_policies::{Mode, TierTag, Timestamp};

use super::choice::{Choice, DAY, HOUR, durations};
use crate::{
    authorization::{AuthorizationRequest, CONSENT_PATH, is_web, receiver},
    layout,
    layout::widgets::time,
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

/// The console's policy without `form-action`. A browser applies that to every redirect after a form, and a client's
/// callback may redirect again, to anywhere.
const POLICY: &str =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";
const DOCUMENTS_AT_ONCE: &str = "25";
const TOOL_GROUPS: [(Mode, &str); 5] = [
    (Mode::Read, "Read"),
    (Mode::Comment, "Comment"),
    (Mode::Suggest, "Suggest"),
    (Mode::Write, "Edit"),
    (Mode::Admin, "Administer"),
];

/// The documents on the page: those that are ticked, and one page of those that the search finds.
struct Documents {
    shown: Vec<Value>,
    next_cursor: Option<String>,
}

impl Documents {
    async fn load(request: &ConsoleRequest, choice: Option<&Choice>) -> Result<Self, ApiError> {
        let mut query = vec![("limit", DOCUMENTS_AT_ONCE), ("title", choice.map_or("", |choice| &choice.search))];
        query.extend(choice.and_then(|choice| choice.cursor.as_deref()).map(|cursor| ("cursor", cursor)));
        let page = request.get("GET /documents", &[], &query).await?;
        let found: Vec<_> = page.list("owned").iter().chain(page.list("accessible")).cloned().collect();
        let mut shown = Vec::new();
        let elsewhere = choice.into_iter().flat_map(|choice| &choice.docs).map(ToString::to_string);
        let elsewhere: Vec<_> = elsewhere.filter(|id| found.iter().all(|doc| doc.text("id") != id)).collect();
        // One page past the limit can have been ticked, and the user must see those to untick them.
        for id in elsewhere.iter().take(2 * NewConsent::MAX_DOCUMENTS) {
            shown.extend(request.read("GET /documents/{id}", &[id]).await.ok());
        }
        shown.extend(found);
        Ok(Self { shown, next_cursor: page.at("nextCursor").as_str().map(str::to_owned) })
    }

    /// The tiers that the user can read in them, less restricted ones first.
    fn tiers(&self) -> Vec<TierTag> {
        let ranked = self.shown.iter().flat_map(|doc| doc.texts("tiers").into_iter().enumerate());
        let mut ranked: Vec<(usize, TierTag)> =
            ranked.filter_map(|(rank, tag)| Some((rank, tag.parse().ok()?))).collect();
        // A name takes its strictest place, since documents can order their tiers differently.
        ranked.sort_by(|one, other| one.1.cmp(&other.1).then(other.0.cmp(&one.0)));
        ranked.dedup_by(|later, earlier| later.1 == earlier.1);
        ranked.sort();
        if ranked.is_empty() { TierTag::standard() } else { ranked.into_iter().map(|(_, tag)| tag).collect() }
    }
}

/// Without a `choice`, it shows a cautious one. `error` is why the last one was refused.
pub async fn show(
    request: &ConsoleRequest,
    asked: &AuthorizationRequest,
    choice: Option<Choice>,
    error: Option<&ApiError>,
) -> Page {
    let documents = Documents::load(request, choice.as_ref()).await?;
    let tiers = documents.tiers();
    let least_restricted = tiers.iter().find(|tag| **tag == TierTag::public()).or(tiers.first());
    let choice = choice.unwrap_or_else(|| Choice::cautious(asked, least_restricted));
    let body = html! {
        form.consent method="post" action={ (CONSENT_PATH) "?" (asked.query) } {
            input type="hidden" name="csrf" value=(request.csrf);
            (introduction(request, asked))
            @if let Some(error) = error { p.notice.bad role="alert" { (layout::sentence(&error.message)) } }
            (document_fields(&documents, &choice))
            (tier_fields(&tiers, &choice))
            (tool_fields(asked, &choice))
            (duration_field(asked, &choice, request.latest_end_of_credentials()))
            div.row.decision {
                button name="do" value="deny" { "Deny" }
                button.primary name="do" value="allow" { "Allow" }
            }
        }
    };
    let headers = [(header::CONTENT_SECURITY_POLICY, POLICY), (header::X_FRAME_OPTIONS, "DENY")];
    let status = error.map_or(StatusCode::OK, |error| error.status);
    Ok((status, headers, layout::bare("Connect a client", body)).into_response())
}

fn introduction(request: &ConsoleRequest, asked: &AuthorizationRequest) -> Markup {
    let address = &asked.callback.address;
    html! {
        h1 { "Connect " @match &asked.client_name { Some(name) => { "“" bdi { (name) } "”" } None => "an unnamed client", } "?" }
        p { "It will act as an agent of " strong { bdi { (request.user.name) } } " (" bdi { (request.user.email) } "), and can do no more than you can." }
        div.policy.warn {
            p {
                "Access goes to "
                @if asked.callback.is_loopback() { "the program on this computer that listens at " }
                @else if !is_web(address) { "the app on this computer that opens " }
                strong { (receiver(address)) } "."
            }
            p {
                @match &asked.document_host {
                    Some(host) => { "Its name and address are published by " strong { (host) } ". " }
                    None => "The client chose its own name, and nobody has verified it. ",
                }
                @if asked.callback.is_loopback() { "Any program here could ask under that name. " }
                "Go on only if you have just started this yourself."
            }
        }
    }
}

fn checkbox(name: &str, value: &str, is_ticked: bool, label: Markup) -> Markup {
    html! { label.check { input type="checkbox" name=(name) value=(value) checked[is_ticked]; span { (label) } } }
}

fn document_fields(documents: &Documents, choice: &Choice) -> Markup {
    let is_ticked = |id: &str| choice.docs.iter().any(|own| own.as_str() == id);
    html! { fieldset {
        legend { "Documents" }
        // This is the form's first button, so Enter searches and never allows.
        div.row {
            label { span.unseen { "Search by title" } input type="search" name="search" value=(choice.search) placeholder="Search by title" autocomplete="off"; }
            button name="do" value="search" { "Search" }
        }
        div.choices {
            @for doc in &documents.shown {
                (checkbox("doc", doc.text("id"), is_ticked(doc.text("id")), html! { bdi { (doc.text("title")) } " " code.id { (doc.text("id")) } }))
            }
            @if documents.shown.is_empty() { p.muted { "No document was found." } }
            @if let Some(cursor) = &documents.next_cursor { button.quiet name="after" value=(cursor) { "Show the next ones" } }
        }
        (checkbox("all", "yes", choice.all_documents, html! { "All my documents, also those that I get later" }))
    } }
}

fn tier_fields(offered: &[TierTag], choice: &Choice) -> Markup {
    let ticked_earlier = choice.tiers.iter().filter(|tag| !offered.contains(tag));
    html! { fieldset {
        legend { "Tiers" }
        div.row { @for tag in offered.iter().chain(ticked_earlier) { (checkbox("tier", tag.as_str(), choice.tiers.contains(tag), html! { (tag) })) } }
        p.muted { "The policies may keep agents out of a tier, even if you choose it." }
    } }
}

fn tool_fields(asked: &AuthorizationRequest, choice: &Choice) -> Markup {
    html! { fieldset {
        legend { "Tools" }
        @for (mode, heading) in TOOL_GROUPS {
            @let tools: Vec<_> = asked.tools.facts.0.iter().filter(|(_, tool)| tool.mode == mode).collect();
            @if !tools.is_empty() { h3 { (heading) } }
            @for (name, tool) in tools {
                (checkbox("tool", name.as_str(), choice.tools.contains(name), html! {
                    code { (name) } " " span.muted { (asked.tools.summary(*name)) }
                    @if name.as_str() == "tier.read" { span.muted { " With it, the client can also read comments, suggestions and history." } }
                    @if tool.needs_confirmation { " " span.badge { "asks you first" } }
                }))
            }
        }
    } }
}

/// `latest_end` is that of anything which the user's session obtains.
fn duration_field(asked: &AuthorizationRequest, choice: &Choice, latest_end: Option<Timestamp>) -> Markup {
    let offered = durations(asked.max_duration);
    let chosen = offered.iter().rfind(|seconds| **seconds <= choice.seconds).or(offered.first());
    html! { fieldset {
        legend { "Duration" }
        label { span.unseen { "Duration" } select name="seconds" {
            @for seconds in &offered { option value=(seconds) selected[Some(seconds) == chosen] { (in_words(*seconds)) } }
        } }
        p.muted {
            @if let Some(end) = latest_end { "You signed in with a link or a token, so it ends by " (time(&end.to_string())) ", and when you sign out. " }
            "You can disconnect it under " a href="/console/mine" { "Mine" } "."
        }
    } }
}

fn in_words(seconds: u32) -> String {
    let units = [(DAY, "day"), (HOUR, "hour"), (60, "minute")];
    let (size, unit) = units.into_iter().find(|(size, _)| seconds.is_multiple_of(*size)).unwrap_or((1, "second"));
    format!("{} {unit}{}", seconds / size, if seconds == size { "" } else { "s" })
}
