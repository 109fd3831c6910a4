//! Tells a call that was made from one that was only asked about.

use tiergate_policies::Subject;

use crate::row::{HYPOTHETICAL, RecordedDecision, Row};

impl RecordedDecision {
    /// Whether its subject did not make this call: someone asked what the answer would be.
    ///
    /// It follows from fields that every release has written, so it holds for old rows too.
    pub fn is_hypothetical(&self) -> bool {
        if self.operation == HYPOTHETICAL {
            return true;
        }
        if self.token_id.is_some() {
            return false;
        }
        if self.subject == Subject::anonymous().as_str() {
            // The call that carries an AuthZEN question can be anonymous too.
            return self.operation.contains("/access/v1/") && !self.action.starts_with("authzen:");
        }
        if self.subject == Subject::GATEWAY {
            // The gateway's own work has a word as its operation. Under a route, a caller asked what it may do.
            return self.operation.contains(' ');
        }
        // Anyone else calls with a token. Only a new document's default grant is decided without its creator's token.
        self.operation != "POST /documents"
    }
}

impl Row {
    /// Whether it changed its tier's content: by an edit, a rollback or a redaction.
    pub fn changes_content(&self) -> bool {
        if self.edit.is_some() {
            return self.part().is_empty();
        }
        let rewrites_it = |change: &serde_json::Value| {
            change.get("rollBack").is_some() || change.pointer("/redact/room").is_some_and(|room| room == "")
        };
        self.changes().iter().any(rewrites_it)
    }

    /// Whether it is the join of a presence room, which needs `read` and shows no content.
    pub(super) fn joins_presence(&self) -> bool {
        self.detail.as_ref().is_some_and(|detail| detail.contains("\"joinPresence\":"))
    }

    /// Whether a caller made this call, and it was carried out then.
    pub(super) fn was_carried_out(&self) -> bool {
        let verdict = &*self.verdict;
        let waits_for_confirmation = self.detail.as_ref().is_some_and(|detail| detail.contains("\"putIntent\":"));
        verdict.decision == "allow" && verdict.reason.is_none() && !verdict.is_hypothetical() && !waits_for_confirmation
    }
}
