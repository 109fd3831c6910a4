//! `/documents/{id}/tiers/{tier}/suggestions/{author}/outcomes`: what became of an author's suggestions.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_audit::Row;
use tiergate_policies::{Action, Timestamp};

use crate::{
    error::ApiError,
    handler::{Call, Items, Named, Page, Reply},
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "SuggestionVerdict")]
enum Verdict {
    Accepted,
    Rejected,
}

/// How one suggestion ended.
#[derive(Serialize, JsonSchema)]
pub struct SuggestionOutcome {
    outcome: Verdict,
    /// Who accepted or rejected it. If its author rejected it, it was withdrawn.
    by: String,
    at: Timestamp,
}

impl SuggestionOutcome {
    fn of(Row { verdict, time, .. }: &Row) -> Self {
        let is_accepted = verdict.action == Action::SuggestionAccept.as_str();
        let by = match &verdict.delegator {
            Some(user) if verdict.subject.starts_with("agent:") => format!("{}@{user}", verdict.subject),
            _ => verdict.subject.clone(),
        };
        Self { outcome: if is_accepted { Verdict::Accepted } else { Verdict::Rejected }, by, at: *time }
    }
}

/// Newest first. They are read from the audit log, so there is no second record that could say otherwise.
pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<u64>::of(call.request)?;
    let (doc, _) = call.target.tier().ok_or_else(ApiError::not_found)?;
    // An ephemeral document's name may have been another document's before.
    let created_at = call.store.index().read().documents().get(doc).map(|doc| doc.created_at);
    let created_at = created_at.ok_or_else(ApiError::not_found)?;
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let found = audit_log.suggestion_outcomes(call.target, created_at, page.after, page.limit).await?;
    let items: Vec<_> = found.rows.iter().map(SuggestionOutcome::of).collect();
    let names = call.names_of(items.iter().map(|outcome| &outcome.by));
    Ok(Reply::ok(Named { answer: Items { items, next_cursor: found.next.map(|id| id.to_string()) }, names }))
}
