//! What a comparison reports.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Serialize;

use crate::content::{Attributes, Marks};

/// One thing that differs between two versions of a document.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ContentChange")]
pub struct Change {
    #[serde(rename = "type")]
    pub(super) kind: ChangeKind,
    /// Where it is in the older version.
    pub(super) before: Place,
    /// Where it is in the newer version.
    pub(super) after: Place,
    /// The words that came, went or changed their marks, or all words of a block that came or went.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) text: Option<String>,
    /// `text` with its marks, if words with marks came or went.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) spans: Vec<MarkedText>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) mark: Option<Mark>,
    /// The block as it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) from: Option<Block>,
    /// The block as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) to: Option<Block>,
}

impl Change {
    pub(super) fn new(kind: ChangeKind, before: Place, after: Place) -> Self {
        Self { kind, before, after, text: None, spans: Vec::new(), mark: None, from: None, to: None }
    }

    /// The ID of the older version's LoroText, and the range in it that the change takes the place of.
    pub(crate) fn text_place_before(&self) -> Option<(&str, Range<usize>)> {
        let Place { container, start, end, .. } = &self.before;
        let end = match self.kind {
            ChangeKind::BlockDeleted => return None,
            // The block's words stay.
            ChangeKind::BlockChanged | ChangeKind::BlockRegrouped | ChangeKind::BlockJoined => start,
            _ => end,
        };
        Some((container.as_deref()?, *start..*end))
    }

    /// What it does and to which block, without offsets and the IDs of new blocks.
    pub(crate) fn effect(&self) -> Self {
        let block = self.before.block.clone().filter(|_| self.kind != ChangeKind::BlockInserted);
        Self { before: Place { block, ..Place::default() }, after: Place::default(), ..self.clone() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "ContentChangeType")]
pub(super) enum ChangeKind {
    TextInserted,
    TextDeleted,
    MarkAdded,
    MarkRemoved,
    BlockInserted,
    BlockDeleted,
    BlockSplit,
    BlockJoined,
    BlockChanged,
    BlockRegrouped,
}

/// A range in one version of a document. It is empty where that version has nothing of the change.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ContentPlace")]
pub(super) struct Place {
    /// The ID of the block. Null at the start of the document, and in a plain text.
    pub block: Option<String>,
    /// The ID of the LoroText, if there is one at that place.
    pub container: Option<String>,
    /// In Unicode code points of that LoroText.
    pub start: usize,
    pub end: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub(super) struct MarkedText {
    pub text: String,
    /// The attributes of each mark, by its name.
    #[schemars(with = "Attributes")]
    pub marks: Marks,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ContentMark")]
pub(super) struct Mark {
    pub name: String,
    pub attributes: Attributes,
}

/// A block without its content.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "ContentBlock")]
pub(super) struct Block {
    pub kind: String,
    pub attributes: Attributes,
    /// The blocks around it, such as a list and its item. The outermost is first.
    pub within: Vec<OuterBlock>,
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub(super) struct OuterBlock {
    pub kind: String,
    pub attributes: Attributes,
}
