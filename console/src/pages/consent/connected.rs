//! The MCP clients that the signed-in user has connected.

use maud::{Markup, html};
use serde_json::Value;
use url::Url;

use crate::{
    authorization::receiver,
    layout::widgets::{self, removal, table, time},
    request::{ConsoleRequest, JsonFields},
};

/// `consents` is the answer of `GET /auth/consents`.
pub fn card(request: &ConsoleRequest, consents: &Value) -> Markup {
    let headings = ["Client", "Agent", "May use", "Ends", "Last used", ""];
    let otherwise = ("No client is connected", "An MCP client appears here once you have allowed it.");
    let rows = table(&headings, consents.list("items"), otherwise, |consent| {
        html! {
            td {
                bdi { (consent.at("clientName").as_str().unwrap_or("Unnamed")) }
                @if let Ok(address) = Url::parse(consent.text("redirectUri")) { span.for.muted { (receiver(&address)) } }
            }
            td { code { (consent.text("agent")) } }
            td { (reach(consent)) }
            @for name in ["expiresAt", "lastUsedAt"] { td.nowrap { (time(consent.text(name))) } }
            td.end { (removal(request, "revoke-consent", &[("id", consent.text("id"))], "Disconnect", "Disconnect this client?")) }
        }
    });
    widgets::card("Connected clients", rows)
}

fn reach(consent: &Value) -> Markup {
    let docs = if consent.at("docs").is_null() { "all".to_owned() } else { consent.texts("docs").join(", ") };
    html! { details.why {
        summary { (consent.texts("tiers").join(", ")) }
        ul { li { "Documents: " (docs) } li { "Tools: " (consent.texts("tools").join(", ")) } }
    } }
}
