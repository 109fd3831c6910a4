//! What those who manage a document see of the log: calls on it and changes to it, and nothing of anything else.

use serde_json::Value;
use tiergate_audit::{HYPOTHETICAL, ListedRow};
use tiergate_policies::{Action, DocId, Subject, Target};
use tiergate_store::Document;

use crate::handler::Call;

/// Shows the rows of one document to a caller who may not read the whole log.
pub(super) struct DocumentRows {
    doc: DocId,
    caller: Subject,
    hidden_tiers: Vec<String>,
}

impl DocumentRows {
    pub fn new(call: &Call<'_>, doc: &Document) -> Self {
        let all = doc.tiers.iter().chain(&doc.removed_tiers);
        let hidden = all.filter(|tag| !call.host.can_see(&Target::Tier(doc.id.clone(), (*tag).clone())));
        Self { doc: doc.id.clone(), caller: call.caller(), hidden_tiers: hidden.map(ToString::to_string).collect() }
    }

    /// `None` for a row that the caller may not learn of.
    pub fn show(&self, call: &Call<'_>, mut listed: ListedRow) -> Option<ListedRow> {
        let resource = listed.resource.clone()?;
        let mut parts = resource.split('/');
        let is_on_it = parts.next() == Some(self.doc.as_str());
        let is_on_a_hidden_tier = parts.next().is_some_and(|tag| self.hidden_tiers.iter().any(|hidden| hidden == tag));
        if is_on_a_hidden_tier || self.is_anothers_question(&listed) {
            return None;
        }
        // One row can change many things. The last confirmation of an erasure changes all that its user had.
        let has_only_own_changes = is_on_it && listed.action != Action::ErasureConfirm.as_str();
        listed
            .changes
            .retain(|change| (has_only_own_changes || self.changes_it(change)) && !self.names_a_hidden_tier(change));
        if is_on_it {
            return Some(listed);
        }
        if !resource.parse().is_ok_and(|target| call.host.can_see(&target)) {
            listed = ListedRow { resource: None, token_id: None, policies: Vec::new(), ..listed };
        }
        (!listed.changes.is_empty()).then_some(listed)
    }

    /// Whether someone else only asked about the document: an auditor, or a service over AuthZEN.
    fn is_anothers_question(&self, row: &ListedRow) -> bool {
        let is_a_query = [Action::AuditRead, Action::AuditReaders].iter().any(|action| action.as_str() == row.action);
        let is_hypothetical = row.operation == HYPOTHETICAL || row.operation.contains("/access/v1/");
        let is_own = row.subject == self.caller.as_str() && row.token_id.is_some();
        (is_a_query || is_hypothetical) && !is_own
    }

    /// A change that only mentions the document is not one: an API token's scopes, or a grant on another document.
    fn changes_it(&self, change: &Value) -> bool {
        const PLACES: [&str; 7] = [
            "/addDocument/id",
            "/updateDocument/id",
            "/removeDocument/id",
            "/removeTier/id",
            "/addGrant/resource",
            "/removeGrant/resource",
            "/putSource/terms/document",
        ];
        PLACES.iter().any(|place| change.pointer(place).is_some_and(|id| id == self.doc.as_str()))
    }

    fn names_a_hidden_tier(&self, change: &Value) -> bool {
        let text = change.to_string();
        self.hidden_tiers.iter().any(|tag| text.contains(&format!("\"{tag}\"")))
    }
}
