//! The operations that a row can have, and which of them show content to their caller.

use tiergate_policies::Action;

/// The operations that are not routes: those of sockets, of logins and questions, and the gateway's own work.
const OTHER_OPERATIONS: &[&str] = &[
    "join",
    "update",
    "presence",
    "recheck",
    "announce",
    "connect",
    "disconnect",
    "login",
    "consent",
    "oauth-token",
    "oauth-revoke",
    "accept-invitation",
    "explain",
    "start",
    "recover",
    "restore",
    "provision",
    "expire",
    "rotate",
    "archive",
    "erase",
    "sweep",
    "compact",
    "seal",
    "prove",
    "run",
];

/// The tools that answer with content.
const READING_TOOLS: [&str; 4] = ["tool:tier.read", "tool:tier.search", "tool:comment.list", "tool:suggestion.accept"];

/// What a query needs to know of one route.
pub(crate) struct RouteSummary {
    pub operation: &'static str,
    pub action: Action,
    pub reveals_content: bool,
}

impl RouteSummary {
    /// The actions of the rows that stand for its reads. Its other rows are further checks.
    fn reading_actions(&self) -> Vec<&str> {
        match self.action {
            _ if !self.reveals_content => Vec::new(),
            Action::CustomTool | Action::IntentConfirm => READING_TOOLS.into(),
            Action::DocumentList => vec!["tool:documents.search"],
            // An edit tells only the content's tag.
            Action::Write => Vec::new(),
            // Making a reference tells only that its target exists.
            Action::Read if self.operation.starts_with("POST ") && self.operation.ends_with("/references") => {
                Vec::new()
            }
            _ => vec![self.action.as_str()],
        }
    }
}

/// Every operation. `Operations::known` makes it from the route table.
pub(crate) struct Operations {
    pub routes: Vec<RouteSummary>,
}

impl Operations {
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.routes.iter().map(|route| route.operation).chain(OTHER_OPERATIONS.iter().copied())
    }

    /// The operation and the action of each kind of row that stands for a read of content.
    pub fn content_reads(&self) -> Vec<(String, String)> {
        let joins = [Action::Read, Action::SuggestionRead].map(|action| ("join".to_owned(), action.to_string()));
        let calls = self.routes.iter().flat_map(|route| {
            route.reading_actions().into_iter().map(|action| (route.operation.to_owned(), action.to_owned()))
        });
        calls.chain(joins).collect()
    }
}
