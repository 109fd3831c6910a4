//! The names of the signed-in user's MCP clients. A client's agent has a random name, which its user would not know.

use maud::{Markup, html};
use serde_json::Value;

use crate::request::{ConsoleRequest, JsonFields};

/// It holds the answer of `GET /auth/consents`, so it knows only the clients that are still connected.
pub struct ClientNames(pub Value);

impl ClientNames {
    /// A user who may not list their consents sees the agents' names alone.
    pub async fn look_up(request: &ConsoleRequest) -> Self {
        Self(request.list("GET /auth/consents", &[], "consents").await.unwrap_or_default())
    }

    /// The name of the run's client with a space after it, or nothing. It goes before the agent's name.
    pub fn of_run(&self, run: &str) -> Markup {
        self.name_where("run", run)
    }

    pub fn of_agent(&self, agent: &str) -> Markup {
        self.name_where("agent", agent)
    }

    fn name_where(&self, field: &str, value: &str) -> Markup {
        let consent = self.0.list("items").iter().find(|consent| consent.text(field) == value);
        let name = consent.and_then(|consent| consent.at("clientName").as_str());
        html! { @if let Some(name) = name { q { bdi { (name) } } " " } }
    }
}
