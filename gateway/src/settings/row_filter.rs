//! Which audit rows to take: the flags of `tiergate audit query`, and the table `[sinks.filter]`.

use serde::{Deserialize, de::IntoDeserializer};
use tiergate_admin_api::{RowClass, RowQuery};
use tiergate_audit::{Filter, Outcome};
use tiergate_policies::{DocId, Subject, TierTag, WorkspaceId};

/// A row must fit every part that is given.
#[derive(Debug, Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct RowFilter {
    /// reads: real reads of content; calls: all but what was only asked about; questions: only that
    #[arg(long, value_name = "ROWS", value_parser = word::<RowClass>)]
    only: Option<RowClass>,
    /// Calls on this document, and changes that name it
    #[arg(long = "doc", value_name = "ID")]
    document: Option<DocId>,
    /// Calls on a tier of this name
    #[arg(long)]
    tier: Option<TierTag>,
    /// Rows about this workspace, and about each document while it was in the workspace
    #[arg(long, value_name = "ID")]
    workspace: Option<WorkspaceId>,
    /// The caller, or the user whom an agent or a link acted for
    #[arg(long, value_name = "ID")]
    subject: Option<Subject>,
    /// Like --subject, for each user who has this e-mail address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Calls with this token
    #[arg(long, value_name = "ID")]
    token_id: Option<String>,
    /// Such as read or grant:create
    #[arg(long)]
    action: Option<String>,
    /// A frame such as join, a route such as "GET /documents/{id}", or the gateway's own work
    #[arg(long)]
    operation: Option<String>,
    /// allow, deny, or failed: allowed but not carried out
    #[arg(long, value_parser = word::<Outcome>)]
    outcome: Option<Outcome>,
}

impl From<RowFilter> for RowQuery {
    fn from(given: RowFilter) -> Self {
        let RowFilter { only, document, tier, workspace, subject, email, token_id, action, operation, outcome } = given;
        let filter = Filter { document, tier, subject, token_id, action, operation, outcome, ..Filter::default() };
        Self { filter, workspace, email, only }
    }
}

/// Reads a flag's value as the word that a query or the file would have.
pub fn word<T: for<'de> Deserialize<'de>>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(text.into_deserializer())
}
