//! What a fork would change in its tier, and which of its edits have lost what they were aimed at.

mod coverage;
mod history_only;
mod narrowing;
mod preview;
mod stranded;
mod text_edits;

use std::collections::{BTreeSet, HashSet};

use loro::{
    Container, ContainerID, Frontiers, IdSpan, Index, LoroDoc, TextDelta, VersionVector,
    event::{Diff, DiffBatch},
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

pub(crate) use self::history_only::{history_only, text_in_positions};
use self::{
    coverage::Coverage,
    narrowing::{Replacement, replacements},
    text_edits::{TextEdit, text_edits},
};
pub use self::{preview::Preview, stranded::Stranded};
use crate::{
    content::compare::{Change, compare},
    error::RoomError,
    replica::past,
    shapes::{self, encode, living},
};

/// What accepting a fork would do to its tier.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Review {
    /// Names exactly these ops.
    pub version: String,
    /// The words, marks and blocks that would change. `before` is the tier.
    diff: Vec<Change>,
    /// It also changes something that `diff` cannot show, such as an application's own data. See `changes`.
    diff_incomplete: bool,
    /// All that would change, by container.
    pub changes: Vec<Difference>,
    /// Edits whose target the tier has deleted since. They merge, but make no sense where they land, if anywhere.
    pub stranded: Vec<Stranded>,
    /// There were too many edits to check them all for that.
    pub stranded_incomplete: bool,
}

/// What would change in one container.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Difference {
    container: String,
    path: Vec<String>,
    #[serde(flatten)]
    what: ChangeKind,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(untagged)]
enum ChangeKind {
    Text {
        edits: Vec<TextEdit>,
    },
    /// Without the containers and blocks in it that stay as they are.
    Value {
        /// For some items of a list, where they begin in the list as it is.
        #[serde(skip_serializing_if = "Option::is_none")]
        at: Option<usize>,
        before: Value,
        after: Value,
    },
}

/// `doc` has the ops of `accepted` and those of `pending`, and is the caller's to check out.
pub(crate) fn review(doc: &LoroDoc, accepted: &VersionVector, pending: &[IdSpan]) -> Result<Review, RoomError> {
    let ends: Vec<_> = pending.iter().map(|span| (span.peer, span.counter.start, span.counter.end)).collect();
    let own: Vec<_> = pending.iter().flat_map(|span| doc.export_json_in_id_span(*span)).collect();
    // Edits within something deleted are not shown. If it comes back, they need a review of their own.
    let touched: HashSet<_> = own.iter().flat_map(|change| &change.ops).map(|op| &op.container).collect();
    let unseen: BTreeSet<_> =
        touched.into_iter().filter(|id| living(doc, id).is_none()).map(ToString::to_string).collect();
    let version = encode(&Sha256::digest(json!([ends, unseen]).to_string())).chars().take(22).collect();
    let tier_at = past::frontiers(doc, accepted);
    let tier = past::copy_at(doc, &tier_at)?;

    let Comparison { diff, diff_incomplete, changes } = comparison(doc, &tier, &diffs_since(doc, &tier_at)?);
    let (stranded, stranded_incomplete) = stranded::find(doc, &tier, &own, accepted)?;
    Ok(Review { version, diff, diff_incomplete, changes, stranded, stranded_incomplete })
}

/// The fields of a [`Review`] that say what changes.
struct Comparison {
    diff: Vec<Change>,
    diff_incomplete: bool,
    changes: Vec<Difference>,
}

/// `tier` is `doc` as it was before `diffs`.
fn comparison(doc: &LoroDoc, tier: &LoroDoc, diffs: &DiffBatch) -> Comparison {
    // A document that cannot be read in any shape still has its `changes`.
    let documents = shapes::read(tier, None, None).ok().zip(shapes::read(doc, None, None).ok());
    let diff = documents.as_ref().map(|(before, after)| compare(before, after)).unwrap_or_default();
    let coverage = documents.as_ref().map(|(before, after)| Coverage::of([before, after]));

    let mut changes = Vec::new();
    let mut diff_incomplete = false;
    for (id, diff) in diffs.iter() {
        let new = living(doc, id);
        diff_incomplete |= new.is_some() && !coverage.as_ref().is_some_and(|coverage| coverage.includes(doc, id, diff));
        let located = |what| Difference { container: id.to_string(), path: path_to(doc, id), what };
        changes.extend(changes_of(living(tier, id), new, diff).into_iter().map(located));
    }
    // Such as a line break at the very end of a plain text.
    diff_incomplete |= diff.is_empty() && !changes.is_empty();

    Comparison { diff, diff_incomplete, changes }
}

/// It checks `doc` out, which is slow over a long insert.
pub(crate) fn diffs_since(doc: &LoroDoc, before: &Frontiers) -> Result<DiffBatch, RoomError> {
    past::diff(doc, before, &doc.oplog_frontiers())
}

fn path_to(doc: &LoroDoc, id: &ContainerID) -> Vec<String> {
    let steps = doc.get_path_to_container(id).unwrap_or_default().into_iter().map(|(_, step)| match step {
        Index::Key(key) => key.to_string(),
        Index::Seq(at) => at.to_string(),
        Index::Node(node) => node.to_string(),
    });
    steps.collect()
}

/// `old` and `new` are one container in the tier and with the fork merged, where it is part of the document.
fn changes_of(old: Option<Container>, new: Option<Container>, diff: &Diff<'_>) -> Vec<ChangeKind> {
    match (old, new, diff) {
        // A value does not show marks.
        (None, Some(_), Diff::Text(delta)) if delta.iter().any(has_marks) => {
            vec![ChangeKind::Text { edits: text_edits("", delta) }]
        }
        (Some(Container::Text(old)), Some(_), Diff::Text(delta)) => {
            vec![ChangeKind::Text { edits: text_edits(&old.to_string(), delta) }]
        }
        (Some(old), Some(new), _) => {
            let as_change = |Replacement { at, before, after }| ChangeKind::Value { at, before, after };
            replacements(&old, &new).into_iter().map(as_change).collect()
        }
        // What is new or gone shows in its parent's change.
        _ => Vec::new(),
    }
}

fn has_marks(step: &TextDelta) -> bool {
    matches!(step, TextDelta::Insert { attributes: Some(marks), .. } if !marks.is_empty())
}
