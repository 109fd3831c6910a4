//! What a fork would change in its tier, and which of its edits have lost what they were aimed at.

use std::{
    collections::{BTreeSet, HashSet},
    ops::Range,
};

use loro::{
    ContainerID, Frontiers, ID, IdSpan, Index, JsonChange, JsonOpContent, JsonTreeOp, LoroDoc, TextDelta,
    VersionVector, event::Diff,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    error::RoomError,
    shapes::{container_value, encode, living},
};

/// Each takes several trips through the document's history.
const MAX_CHECKED_CHANGES: usize = 200;

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Review {
    /// Names exactly these ops.
    pub version: String,
    pub changes: Vec<Difference>,
    /// Edits whose target the tier has deleted since. They merge, but make no sense where they land, if anywhere.
    pub stranded: Vec<Stranded>,
    /// There were too many edits to check them all for that.
    pub stranded_incomplete: bool,
}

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
    Text { edits: Vec<TextEdit> },
    Value { before: Value, after: Value },
}

#[derive(Debug, Default, Serialize, JsonSchema)]
struct TextEdit {
    /// In Unicode code points of the text before any of the edits.
    at: usize,
    delete: String,
    insert: String,
    /// The text whose marks change, if it is not the inserted one.
    #[serde(skip_serializing_if = "String::is_empty")]
    format: String,
    #[serde(skip_serializing_if = "Value::is_null")]
    marks: Value,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Stranded {
    container: String,
    /// For a text that still exists, the edit as it was made.
    edit: Option<TextEdit>,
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
    let tier_at = doc.vv_to_frontiers(accepted);
    let merged_at = doc.oplog_frontiers();
    let tier = doc.fork_at(&tier_at).map_err(RoomError::broken)?;

    let mut changes = Vec::new();
    for (id, diff) in doc.diff(&tier_at, &merged_at).map_err(RoomError::broken)?.iter() {
        let value = |doc| living(doc, id).map_or(Value::Null, |container| container_value(&container));
        let before = value(&tier);
        let after = value(doc);
        let what = match diff {
            // A value does not show marks.
            Diff::Text(delta) if before.is_null() && !after.is_null() && delta.iter().any(has_marks) => {
                ChangeKind::Text { edits: text_edits("", delta) }
            }
            // What is new or gone shows in its parent's change.
            _ if before.is_null() || after.is_null() => continue,
            Diff::Text(delta) => ChangeKind::Text { edits: text_edits(before.as_str().unwrap_or_default(), delta) },
            _ => ChangeKind::Value { before, after },
        };
        let steps = doc.get_path_to_container(id).unwrap_or_default().into_iter().map(|(_, step)| match step {
            Index::Key(key) => key.to_string(),
            Index::Seq(at) => at.to_string(),
            Index::Node(node) => node.to_string(),
        });
        changes.push(Difference { container: id.to_string(), path: steps.collect(), what });
    }

    let mut stranded: Vec<Stranded> = Vec::new();
    for gone in own.iter().flat_map(|change| lost_containers(&tier, change)).collect::<BTreeSet<_>>() {
        stranded.push(Stranded { container: gone, edit: None });
    }
    let seen =
        |change: &JsonChange| doc.frontiers_to_vv(&Frontiers::from(change.deps.clone())).map(|seen| (change.id, seen));
    let concurrent: Vec<_> = own.iter().filter_map(seen).filter(|(_, seen)| !seen.includes_vv(accepted)).collect();
    for (id, seen) in concurrent.iter().take(MAX_CHECKED_CHANGES) {
        stranded.extend(stranded_text(doc, &tier, *id, seen, accepted)?);
    }
    Ok(Review { version, changes, stranded, stranded_incomplete: concurrent.len() > MAX_CHECKED_CHANGES })
}

fn has_marks(step: &TextDelta) -> bool {
    matches!(step, TextDelta::Insert { attributes: Some(marks), .. } if !marks.is_empty())
}

fn text_edits(before: &str, delta: &[TextDelta]) -> Vec<TextEdit> {
    let mut rest = before.chars();
    let mut at = 0;
    let mut edits = Vec::<TextEdit>::new();
    let mut is_adjacent = false;
    for step in delta {
        let (passed, edit) = match step {
            TextDelta::Retain { retain, attributes } => {
                let format: String = rest.by_ref().take(*retain).collect();
                edits.extend(attributes.as_ref().filter(|marks| !marks.is_empty()).map(|marks| TextEdit {
                    at,
                    format,
                    marks: json!(marks),
                    ..TextEdit::default()
                }));
                (at, is_adjacent) = (at + retain, false);
                continue;
            }
            TextDelta::Insert { insert, attributes } => {
                (0, TextEdit { at, insert: insert.clone(), marks: json!(attributes), ..TextEdit::default() })
            }
            TextDelta::Delete { delete } => {
                (*delete, TextEdit { at, delete: rest.by_ref().take(*delete).collect(), ..TextEdit::default() })
            }
        };
        match edits.last_mut().filter(|last| is_adjacent && (edit.insert.is_empty() || last.marks == edit.marks)) {
            Some(last) => {
                last.delete.push_str(&edit.delete);
                last.insert.push_str(&edit.insert);
            }
            None => edits.push(edit),
        }
        (at, is_adjacent) = (at + passed, true);
    }
    edits
}

/// The containers and blocks that `change` works on or under, and that the tier has deleted.
fn lost_containers(tier: &LoroDoc, change: &JsonChange) -> Vec<String> {
    let is_lost = |id: &ContainerID| tier.has_container(id) && living(tier, id).is_none();
    let targets = change.ops.iter().flat_map(|op| {
        let nodes = match op.content {
            JsonOpContent::Tree(JsonTreeOp::Create { parent, .. }) => [parent, None],
            JsonOpContent::Tree(JsonTreeOp::Move { target, parent, .. }) => [parent, Some(target)],
            _ => [None, None],
        };
        nodes.into_iter().flatten().map(|node| node.associated_meta_container()).chain([op.container.clone()])
    });
    targets.filter(is_lost).map(|id| id.to_string()).collect()
}

/// Holds one change against what the tier has deleted from the text that its author saw.
fn stranded_text(
    doc: &LoroDoc,
    tier: &LoroDoc,
    id: ID,
    seen: &VersionVector,
    accepted: &VersionVector,
) -> Result<Vec<Stranded>, RoomError> {
    let Some(change) = doc.get_change(id) else { return Ok(Vec::new()) };
    let base = doc.vv_to_frontiers(seen);
    let mut moved = seen.clone();
    moved.merge(accepted);
    let last = ID::new(id.peer, change.id.counter + i32::try_from(change.len).unwrap_or(1) - 1);
    let suggested = doc.diff(&base, &last.into()).map_err(RoomError::broken)?;
    let meanwhile = doc.diff(&base, &doc.vv_to_frontiers(&moved)).map_err(RoomError::broken)?;

    let mut stranded = Vec::new();
    for (container, diff) in suggested.iter().filter(|(container, _)| living(tier, container).is_some()) {
        let theirs = meanwhile.iter().find(|(other, _)| *other == container).map(|(_, diff)| diff);
        let (Diff::Text(own), Some(Diff::Text(theirs))) = (diff, theirs) else { continue };
        if !theirs.iter().any(|step| matches!(step, TextDelta::Delete { .. })) {
            continue;
        }
        let before = doc.fork_at(&base).map_err(RoomError::broken)?.get_text(container.clone()).to_string();
        let span = |at: usize, text: &str| at..at + text.chars().count();
        let deleted: Vec<_> = text_edits(&before, theirs)
            .iter()
            .map(|edit| span(edit.at, &edit.delete))
            .filter(|gap| !gap.is_empty())
            .collect();
        let length = before.chars().count();
        let is_hit = |edit: &TextEdit| {
            let Range { start, end } = span(edit.at, if edit.delete.is_empty() { &edit.format } else { &edit.delete });
            // An insertion is lost only with its neighbours on both sides.
            let surrounds = |gap: &Range<usize>| {
                (gap.start < start || gap.start == 0)
                    && (start < gap.end || gap.end == length)
                    && (gap.start..=gap.end).contains(&start)
            };
            deleted.iter().any(|gap| if start == end { surrounds(gap) } else { gap.start < end && start < gap.end })
        };
        let hit = text_edits(&before, own).into_iter().filter(is_hit);
        stranded.extend(hit.map(|edit| Stranded { container: container.to_string(), edit: Some(edit) }));
    }
    Ok(stranded)
}
