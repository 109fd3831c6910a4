//! What a reviewer asks for, and the filter that it comes to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_audit::Filter;
use tiergate_policies::{Action, WorkspaceId};
use tiergate_store::{AuditLogView, StoreError};

use super::Operations;

/// How many letters of a word may be wrong for it to count as a slip for another.
const MAX_SLIPS: usize = 3;
const MAX_SHOWN_CHARS: usize = 100;

/// A class of rows, by what really happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RowClass {
    /// Calls that showed content to their caller.
    Reads,
    /// Every row that is not `hypothetical`.
    Calls,
    /// The rows that are `hypothetical`.
    Questions,
}

/// A row must fit every part that is given.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct RowQuery {
    #[serde(flatten)]
    pub filter: Filter,
    /// Rows about the workspace, and about each document while it was in the workspace.
    pub workspace: Option<WorkspaceId>,
    /// Like `subject`, for each user who has this address now.
    pub email: Option<String>,
    /// `reads` for real reads of content, `calls` to leave out what was only asked about, or `questions` for only that.
    pub only: Option<RowClass>,
}

impl RowQuery {
    /// Refuses a period, an action or an operation that no row can have.
    pub fn check(&self) -> Result<(), String> {
        if self.filter.from.zip(self.filter.to).is_some_and(|(from, to)| from > to) {
            return Err("`from` must come before `to`".into());
        }
        if let Some(action) = &self.filter.action {
            // An application's actions are in its own namespace, and change with the policies.
            let is_known = action.parse::<Action>().is_ok() || action.contains("::Action::");
            if !is_known {
                let examples = r#"read, grant:create, tool:NAME or NAMESPACE::Action::"NAME""#;
                return Err(unknown("action", action, Action::FIXED.iter().map(Action::as_str), examples));
            }
        }
        let operations = || Operations::known().names();
        match &self.filter.operation {
            Some(operation) if operations().all(|known| known != operation) => {
                Err(unknown("operation", operation, operations(), "join, update or `GET /documents/{id}`"))
            }
            _ => Ok(()),
        }
    }

    /// Looks up the users and the workspace that it names.
    pub async fn resolve(&self, log: &AuditLogView) -> Result<Filter, StoreError> {
        let mut filter = self.filter.clone();
        if let Some(email) = &self.email {
            filter.any_subject = Some(log.users_with_email(email.trim()).await?);
        }
        if let Some(workspace) = &self.workspace {
            filter = log.within_workspace(filter, workspace).await?;
        }
        match self.only {
            Some(RowClass::Reads) => filter.reads = Some(Operations::known().content_reads()),
            Some(RowClass::Calls) => filter.hypothetical = Some(false),
            Some(RowClass::Questions) => filter.hypothetical = Some(true),
            None => {}
        }
        Ok(filter)
    }

    /// Why a question about who read something names nothing that ever existed, if it does. An empty list would pass
    /// for "nobody". Only a reader of the whole log may be told.
    pub async fn unknown_place(&self, log: &AuditLogView) -> Result<Option<String>, StoreError> {
        let Some(doc) = self.filter.document.as_ref().filter(|_| self.only == Some(RowClass::Reads)) else {
            return Ok(None);
        };
        Ok(match (log.tiers_ever_of(doc).await?, &self.filter.tier) {
            (None, _) => Some(format!("there has never been a {doc}")),
            (Some(tiers), Some(tier)) if !tiers.is_empty() && !tiers.contains(tier) => {
                Some(format!("{doc} has never had a tier {tier}"))
            }
            _ => None,
        })
    }

    /// Refuses a filter from [`Self::resolve`] that names nobody or nothing. An empty list would pass for an answer.
    pub fn check_resolved(filter: &Filter) -> Result<(), String> {
        if filter.any_subject.as_ref().is_some_and(Vec::is_empty) {
            return Err(
                "no user has that e-mail address; for a user who was deleted, give their ID as `subject`".into()
            );
        }
        match &filter.workspace {
            Some(workspace) if !workspace.was_created() => Err(format!("there has never been a {}", workspace.id())),
            _ => Ok(()),
        }
    }
}

fn unknown<'a>(what: &str, given: &str, known: impl Iterator<Item = &'a str>, examples: &str) -> String {
    let given: String = given.chars().take(MAX_SHOWN_CHARS).collect();
    let distance = |word: &str| strsim::damerau_levenshtein(&word.to_lowercase(), &given.to_lowercase());
    match known.map(|word| (distance(word), word)).min() {
        Some((slips, nearest)) if slips <= MAX_SLIPS.min(nearest.len() / 2) => {
            format!("there is no {what} {given:?}; did you mean `{nearest}`?")
        }
        _ => format!("there is no {what} {given:?}; give one such as {examples}"),
    }
}
