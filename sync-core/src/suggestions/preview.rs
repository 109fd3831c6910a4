//! What an edit does, for the person who is asked to confirm it.

use loro::{ContainerID, IdSpan, LoroDoc, VersionVector};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Comparison, Difference, comparison, diffs_since, history_only};
use crate::{comments::CommentDifference, content::compare::Change, error::RoomError, replica::past, shapes::living};

/// How much of the text on each side of a change is shown with it.
const CONTEXT_CHARS: usize = 60;

/// What an edit changes in one room.
#[derive(Debug, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Preview {
    /// The words, marks and blocks that change, as in a suggestion.
    diff: Vec<ChangeInContext>,
    comments: Vec<CommentDifference>,
    /// It also changes something that `diff` and `comments` cannot show, such as an application's own data.
    diff_incomplete: bool,
    /// If so, all that changes, by container, as in a suggestion's `changes`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    containers: Vec<Difference>,
    /// What else it writes, which every reader of the room receives: commit messages, and text that it removes again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    history_only: Vec<String>,
}

/// A change, with the text that stands around it now.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ChangeInContext {
    #[serde(flatten)]
    change: Change,
    text_before: String,
    text_after: String,
}

impl Preview {
    /// What `doc` has changed since `before`, by the ops of `spans`. It is the caller's to check out.
    pub(crate) fn of_content(doc: &LoroDoc, before: &VersionVector, spans: &[IdSpan]) -> Result<Self, RoomError> {
        let before = past::frontiers(doc, before);
        let old = past::copy_at(doc, &before)?;
        let diffs = diffs_since(doc, &before)?;
        let Comparison { diff, diff_incomplete, changes } = comparison(doc, &old, &diffs);
        Ok(Self {
            diff: diff.into_iter().map(|change| ChangeInContext::new(change, &old)).collect(),
            comments: Vec::new(),
            diff_incomplete,
            containers: if diff_incomplete { changes } else { Vec::new() },
            history_only: history_only(doc, &old, &diffs, spans),
        })
    }

    pub(crate) fn of_comments(
        comments: Vec<CommentDifference>,
        diff_incomplete: bool,
        history_only: Vec<String>,
    ) -> Self {
        Self { comments, diff_incomplete, history_only, ..Self::default() }
    }

    /// For an edit that cannot be looked into.
    pub fn unknown() -> Self {
        Self { diff_incomplete: true, ..Self::default() }
    }

    /// Equal for two previews that differ only in offsets, in the text around a change, and in the IDs of what is new.
    /// Those shift whenever someone types.
    pub fn effect(&self) -> Value {
        let diff: Vec<_> = self.diff.iter().map(|shown| shown.change.effect()).collect();
        let comments: Vec<_> = self.comments.iter().map(CommentDifference::effect).collect();
        json!([diff, comments, self.diff_incomplete, self.containers, self.history_only])
    }
}

impl ChangeInContext {
    fn new(change: Change, old: &LoroDoc) -> Self {
        let around = change.text_place_before().and_then(|(container, range)| {
            let text = living(old, &ContainerID::try_from(container).ok()?)?.into_text().ok()?;
            let before = text.slice(range.start.saturating_sub(CONTEXT_CHARS), range.start).unwrap_or_default();
            let after = text.slice(range.end, text.len_unicode().min(range.end + CONTEXT_CHARS)).unwrap_or_default();
            Some((before, after))
        });
        let (text_before, text_after) = around.unwrap_or_default();
        Self { change, text_before, text_after }
    }
}
