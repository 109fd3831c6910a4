//! Which rows a query is for.

mod row_kinds;
mod workspace;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{DocId, Subject, TierTag, Timestamp};

pub use self::workspace::WorkspaceHistory;
use crate::row::Row;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Allow,
    Deny,
    /// Allowed, but not carried out.
    Failed,
}

/// A row must fit every part that is given.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Filter {
    /// Calls on it, and changes that name it.
    pub document: Option<DocId>,
    pub tier: Option<TierTag>,
    /// The caller, or the user whom an agent or a link acted for.
    pub subject: Option<Subject>,
    pub token_id: Option<String>,
    pub action: Option<String>,
    /// The kind of frame, the route as in `GET /documents/{id}`, or the gateway's own work.
    pub operation: Option<String>,
    pub outcome: Option<Outcome>,
    pub from: Option<Timestamp>,
    /// Rows of this instant are left out.
    pub to: Option<Timestamp>,
    /// Leaves out what others only asked about `subject`.
    #[serde(skip)]
    pub needs_token: bool,
    /// Of the calls for `subject`, only those that this agent made.
    #[serde(skip)]
    pub agent: Option<Subject>,
    /// Leaves out the `GET` calls of the token with this ID.
    #[serde(skip)]
    pub without_reads_of: Option<String>,
    /// Like `subject`, for any of these.
    #[serde(skip)]
    pub any_subject: Option<Vec<Subject>>,
    /// Rows about it, and about each document while that was in it.
    #[serde(skip)]
    pub workspace: Option<WorkspaceHistory>,
    /// Only the calls that were asked about, or only the others.
    #[serde(skip)]
    pub hypothetical: Option<bool>,
    /// Only calls that showed content. These are the pairs of an operation and an action that can.
    #[serde(skip)]
    pub reads: Option<Vec<(String, String)>>,
}

impl Filter {
    pub fn matches(&self, row: &Row) -> bool {
        let verdict = &*row.verdict;
        let is_caller =
            |id: &Subject| verdict.subject == id.as_str() || verdict.delegator.as_deref() == Some(id.as_str());
        let is_call =
            |(operation, action): &(String, String)| *operation == verdict.operation && *action == verdict.action;
        self.is_about_the_document(row)
            && self.tier.as_ref().is_none_or(|tag| verdict.resource.split('/').nth(1) == Some(tag.as_str()))
            && self.subject.as_ref().is_none_or(is_caller)
            && self.any_subject.as_ref().is_none_or(|subjects| subjects.iter().any(is_caller))
            && (self.token_id.is_none() || self.token_id == verdict.token_id)
            && self.agent.as_ref().is_none_or(|agent| agent.as_str() == verdict.subject)
            && (self.without_reads_of.is_none()
                || self.without_reads_of != verdict.token_id
                || !verdict.operation.starts_with("GET "))
            && (!self.needs_token || verdict.token_id.is_some())
            && self.action.as_ref().is_none_or(|action| *action == verdict.action)
            && self.operation.as_ref().is_none_or(|operation| *operation == verdict.operation)
            && self.hypothetical.is_none_or(|wanted| wanted == verdict.is_hypothetical())
            && self
                .reads
                .as_ref()
                .is_none_or(|reads| reads.iter().any(is_call) && row.was_carried_out() && !row.joins_presence())
            && self.workspace.as_ref().is_none_or(|workspace| workspace.matches(row))
            && self.outcome.is_none_or(|outcome| match outcome {
                Outcome::Allow => verdict.decision == "allow",
                Outcome::Deny => verdict.decision != "allow",
                Outcome::Failed => verdict.decision == "allow" && verdict.reason.is_some(),
            })
            && self.overlaps(row.time, row.time)
    }

    pub(crate) fn is_about_the_document(&self, row: &Row) -> bool {
        let is_named = |id: &DocId| row.detail.as_ref().is_some_and(|detail| detail.contains(&format!("\"{id}\"")));
        self.document
            .as_ref()
            .is_none_or(|id| row.verdict.resource.split('/').next() == Some(id.as_str()) || is_named(id))
    }

    /// Whether a row between these two times, both included, could match.
    pub fn overlaps(&self, earliest: Timestamp, latest: Timestamp) -> bool {
        self.from.is_none_or(|from| from <= latest) && self.to.is_none_or(|to| earliest < to)
    }
}
