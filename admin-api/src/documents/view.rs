//! A document as one caller is shown it.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{TierTag, Timestamp};
use tiergate_store::Document;

use crate::{error::ApiError, handler::Call};

/// A document. Its `updatedAt` and `size` count only the tiers that the caller may read.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Document")]
pub struct DocumentView {
    #[serde(flatten)]
    pub(super) doc: Document,
    /// Null if it has none, or if the caller may not read its first tier.
    title: Option<String>,
    /// When it was created, renamed, or last edited. Comments and waiting suggestions do not count.
    updated_at: Timestamp,
    /// The stored bytes of its content, with the history.
    size: u64,
}

impl DocumentView {
    /// `doc` must hold only what the caller may see, as [`super::as_seen`] leaves it.
    pub(crate) async fn of(call: &Call<'_>, doc: Document) -> Result<Self, ApiError> {
        let edit_times = call.store.edit_times(call.permit, &rooms(&doc)).await?;
        Ok(Self::new(call, doc, &edit_times))
    }

    /// The same for a page of documents.
    pub(super) async fn of_all(call: &Call<'_>, docs: Vec<Document>) -> Result<Vec<Self>, ApiError> {
        let all_rooms: Vec<_> = docs.iter().flat_map(rooms).collect();
        let edit_times = call.store.edit_times(call.permit, &all_rooms).await?;
        Ok(docs.into_iter().map(|doc| Self::new(call, doc, &edit_times)).collect())
    }

    /// For the call that creates it, with content of `size` bytes.
    pub(super) fn of_new(doc: Document, size: u64) -> Self {
        let title = doc.title.clone().map(|title| title.text);
        Self { title, updated_at: doc.created_at, size, doc: Document { id: doc.name().clone(), ..doc } }
    }

    /// Names these tiers in place of the readable ones, for a caller to whom the log names them too.
    pub(crate) fn naming(self, tiers: Vec<TierTag>) -> Self {
        Self { doc: Document { tiers, ..self.doc }, ..self }
    }

    fn new(call: &Call<'_>, doc: Document, edit_times: &HashMap<String, Timestamp>) -> Self {
        call.shows_title(&doc);
        let rooms = rooms(&doc);
        let edits = rooms.iter().filter_map(|room| edit_times.get(room).copied());
        let updated_at = edits.chain(doc.renamed_at).fold(doc.created_at, Timestamp::max);
        let size = rooms.iter().map(|room| call.store.usage().of_room(&doc.id, room)).sum();
        Self { updated_at, ..Self::of_new(doc, size) }
    }
}

/// The room of each tier's content, whose ID is also the name of the tier's chain.
fn rooms(doc: &Document) -> Vec<String> {
    doc.tiers.iter().map(|tag| format!("{}/{tag}", doc.id)).collect()
}
