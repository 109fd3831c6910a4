//! Open sockets, and agents at work.

use maud::{Markup, html};
use tiergate_admin_api::ApiError;

use crate::{
    layout,
    layout::widgets::{card, more, removal, table, time},
    request::{ConsoleRequest, JsonFields, encoded},
    response::Page,
};

async fn now(request: &ConsoleRequest) -> Result<Markup, ApiError> {
    let sockets = request.list("GET /connections", &[], "cursor").await?;
    let agents = request.read("GET /active-agents", &[]).await?;
    let names = request.names(&[&sockets, &agents]).await;
    let back = ("back", "/console/live");
    Ok(html! {
        (card("Connections", html! {
            (table(&["Who", "Rooms", "Address", "Since", ""], sockets.list("items"), ("Nobody is connected", "A socket appears here within seconds of opening."), |socket| html! {
                @let callers = socket.list("callers");
                td { @for caller in callers { div { (names.caller(caller)) } } @if callers.is_empty() { span.muted { "no token yet" } } }
                td { @for room in callers.iter().flat_map(|caller| caller.texts("rooms")) { div { code { (room) } } } }
                td { code { (socket.text("ip")) } } td.nowrap { (time(socket.text("since"))) }
                td.end { @if callers.iter().any(|caller| !caller.text("tokenId").is_empty()) {
                    (removal(request, "revoke-connection", &[("id", &socket.number("id").to_string()), back], "Revoke", "Revoke this connection's token, with all that was derived from it?"))
                } }
            }))
            (more(&sockets, "cursor"))
        }))
        (card("Agents in the last hour", table(&["Agent", "Acts for", "Last call", ""], agents.list("items"), ("No agent has called", "An agent appears here at its first call, over a socket, REST or MCP."), |agent| html! {
            td { a href={ "/console/decisions?" (encoded(&[("subject", agent.text("id"))])) } { code { (agent.text("id")) } } (revoked(agent)) }
            td { (names.linked(agent.text("delegator"))) } td.nowrap { (time(agent.text("lastSeenAt"))) }
            td.end { (removal(request, "revoke-any-agent", &[("of", agent.text("delegator")), ("id", agent.text("id")), back], "Revoke", "Revoke this agent's tokens?")) }
        })))
    })
}

pub fn revoked(agent: &serde_json::Value) -> Markup {
    html! { @if !agent.text("revokedAt").is_empty() { " " span.badge.deny { "revoked" } " " span.muted { (time(agent.text("revokedAt"))) } } }
}

pub async fn fragment(request: &ConsoleRequest) -> Page {
    now(request).await.map(layout::fragment)
}

pub async fn page(request: &ConsoleRequest) -> Page {
    let now = now(request).await?;
    layout::page(
        request,
        "Live",
        html! {
            div.title { h1 { "Live" } button.quiet type="button" data-pause aria-pressed="false" { "Pause" } }
            div data-live={ "/console/live/now?" (encoded(&request.given(&["cursor"]))) } { (now) }
        },
    )
}
