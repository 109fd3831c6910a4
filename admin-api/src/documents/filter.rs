//! Which documents `GET /documents` is asked for.

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::WorkspaceId;
use tiergate_store::Document;
use unicode_normalization::UnicodeNormalization;

use crate::{
    error::ApiError,
    handler::{Paging, Request},
};

/// A document must match every filter that is given.
#[derive(Deserialize, JsonSchema)]
pub struct DocumentFilter {
    workspace: Option<WorkspaceId>,
    #[serde(rename = "type")]
    doc_type: Option<String>,
    /// One of its labels.
    label: Option<String>,
    /// Text that its title contains, in any case.
    title: Option<String>,
    #[serde(flatten)]
    _paging: Paging,
}

impl DocumentFilter {
    pub(super) fn of(request: &Request) -> Result<Self, ApiError> {
        let given: Self = request.query()?;
        // An empty search field asks for everything.
        Ok(Self { title: given.title.as_deref().filter(|text| !text.is_empty()).map(caseless), ..given })
    }

    pub(super) fn matches(&self, doc: &Document) -> bool {
        let is_in_title = |part: &String| doc.title.as_ref().is_some_and(|title| caseless(&title.text).contains(part));
        self.matches_but_for_title(doc) && self.title.as_ref().is_none_or(is_in_title)
    }

    /// Whether the title of `doc` decides if it is found.
    pub(super) fn looks_at_title_of(&self, doc: &Document) -> bool {
        self.title.is_some() && doc.title.is_some() && self.matches_but_for_title(doc)
    }

    fn matches_but_for_title(&self, doc: &Document) -> bool {
        (self.workspace.is_none() || self.workspace == doc.workspace)
            && self.doc_type.as_ref().is_none_or(|doc_type| *doc_type == doc.doc_type)
            && self.label.as_ref().is_none_or(|label| doc.labels.contains(label))
    }
}

/// One form for texts that differ only in case or in how their accents are encoded. By way of upper case, `ß` meets
/// `ss` and `ς` meets `σ`.
pub(crate) fn caseless(text: &str) -> String {
    let lower = text.nfd().flat_map(char::to_lowercase);
    lower.flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfc().collect()
}
