//! Which rows belong to a workspace, whose documents come and go.

use std::collections::BTreeMap;

use tiergate_policies::{Timestamp, WorkspaceId};

use crate::row::Row;

/// The part of the log during which a document was in the workspace.
#[derive(Debug, Clone)]
struct Stay {
    /// The row that created the document or moved it in.
    first_row: u64,
    /// The further decisions of that call have earlier rows, with this time.
    began_at: Timestamp,
    /// The row that moved it out. A document that was deleted stays in its last workspace.
    last_row: Option<u64>,
}

impl Stay {
    fn covers(&self, row: &Row) -> bool {
        (self.first_row <= row.id || self.began_at == row.time) && self.last_row.is_none_or(|last| row.id <= last)
    }
}

/// A workspace, with each document that it has ever had.
#[derive(Debug, Clone)]
pub struct WorkspaceHistory {
    id: WorkspaceId,
    was_created: bool,
    stays: BTreeMap<String, Vec<Stay>>,
}

impl From<WorkspaceId> for WorkspaceHistory {
    fn from(id: WorkspaceId) -> Self {
        Self { id, was_created: false, stays: BTreeMap::new() }
    }
}

impl WorkspaceHistory {
    /// Takes note of one change of a row. Give the changes in the order of the log.
    pub fn apply(&mut self, row_id: u64, time: Timestamp, change: &serde_json::Value) {
        self.was_created |= change.pointer("/addWorkspace/id").is_some_and(|id| id == self.id.as_str());
        let Some(document) = change.get("addDocument").or_else(|| change.get("updateDocument")) else { return };
        let Some(id) = document.get("id").and_then(|id| id.as_str()) else { return };
        let is_inside = document.get("workspace").is_some_and(|workspace| workspace == self.id.as_str());
        let current = self.stays.get_mut(id).and_then(|stays| stays.last_mut()).filter(|stay| stay.last_row.is_none());
        match current {
            Some(stay) if !is_inside => stay.last_row = Some(row_id),
            None if is_inside => {
                let stay = Stay { first_row: row_id, began_at: time, last_row: None };
                self.stays.entry(id.to_owned()).or_default().push(stay);
            }
            _ => {}
        }
    }

    pub fn id(&self) -> &WorkspaceId {
        &self.id
    }

    /// Whether the workspace exists, or once did.
    pub fn was_created(&self) -> bool {
        self.was_created
    }

    /// The IDs of the documents that it has or had.
    pub fn documents(&self) -> impl ExactSizeIterator<Item = &str> {
        self.stays.keys().map(String::as_str)
    }

    pub fn ever_had(&self, document: &str) -> bool {
        self.stays.contains_key(document)
    }

    /// Whether the row is a call on the workspace, or on a document that was in it then.
    pub fn has_resource_of(&self, row: &Row) -> bool {
        row.verdict.resource.split('/').next().is_some_and(|id| self.includes(id, row))
    }

    /// Like [`Self::has_resource_of`], but a change that names one of them counts too.
    pub(super) fn matches(&self, row: &Row) -> bool {
        let mut names = row.detail.iter().flat_map(|detail| detail.split('"'));
        self.has_resource_of(row) || names.any(|name| self.includes(name, row))
    }

    fn includes(&self, id: &str, row: &Row) -> bool {
        id == self.id.as_str() || self.stays.get(id).is_some_and(|stays| stays.iter().any(|stay| stay.covers(row)))
    }
}
