//! The signed-in user's own confirmations, agents, runs, API tokens and history.

use maud::html;

use super::{consent, feed, intents, live, runs};
use crate::{
    layout,
    layout::widgets::{card, date, form, input, more, removal, table, time},
    request::{ConsoleRequest, JsonFields, encoded},
    response::Page,
};

pub async fn page(request: &ConsoleRequest) -> Page {
    let waiting = request.list("GET /intents", &[], "intents").await?;
    let agents = request.list("GET /agents", &[], "agents").await?;
    let consents = request.list("GET /auth/consents", &[], "consents").await?;
    let connected = consent::connected_clients(request, &consents);
    let clients = consent::ClientNames(consents);
    let runs = runs::list(request, &clients).await;
    let tokens = request.list("GET /auth/api-tokens", &[], "tokens").await?;
    let history =
        request.get("GET /audit/mine", &[], &[("order", "desc"), ("limit", "20"), ("ownReads", "hide")]).await?;
    let names = request.names(&[]).await;
    let me = request.user.id.as_str();
    layout::page(
        request,
        "Mine",
        html! {
            h1 { "Mine" }
            p { (names.of(me)) " · " bdi { (request.user.email) } }
            (card("Waiting for your confirmation", intents::list(request, &clients, &waiting)))
            (card("Agents", html! {
                (table(&["Agent", "First call", "Last call", ""], agents.list("items"), ("No agent has acted for you", "One appears here at its first call with a token that you gave it."), |agent| html! {
                    td { (clients.of_agent(agent.text("id"))) code { (agent.text("id")) } (live::revoked(agent)) } td.nowrap { (time(agent.text("firstSeenAt"))) } td.nowrap { (time(agent.text("lastSeenAt"))) }
                    td.end { (removal(request, "revoke-agent", &[("id", agent.text("id"))], "Revoke", "Revoke this agent's tokens?")) }
                }))
                (more(&agents, "agents"))
            }))
            (card("Runs", runs))
            (connected)
            (card("API tokens", html! {
                (table(&["Name", "Made", "Ends", "Last used", ""], tokens.list("items"), ("No API token", "A script can call the gateway as you with one."), |token| html! {
                    td { bdi { (token.text("name")) } " " code.id { (token.text("id")) } }
                    @for name in ["createdAt", "expiresAt", "lastUsedAt"] { td.nowrap { (time(token.text(name))) } }
                    td.end { (removal(request, "revoke-api-token", &[("id", token.text("id"))], "Revoke", "Revoke this API token?")) }
                }))
                details { summary { "Make an API token" } (form(request, "api-token", &[], html! { (input("Name", "name", "", "nightly export")) (date("Ends", "expiresAt", "")) button.primary { "Make the token" } })) }
            }))
            (card("History", html! {
                (feed::rows(&names, history.list("items"), ("Nothing yet", "Your calls, and those of your agents and links, appear here.")))
                p { a href={ "/console/decisions?" (encoded(&[("subject", me)])) } { "All of it" } }
            }))
        },
    )
}
