//! Finds the edits of a fork that have lost what they were aimed at.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ops::Range,
};

use loro::{
    ContainerID, ID, JsonChange, JsonOpContent, JsonTextOp, JsonTreeOp, LoroDoc, PeerID, TextDelta, VersionVector,
    event::Diff,
};
use schemars::JsonSchema;
use serde::Serialize;

use super::text_edits::{TextEdit, text_edits};
use crate::{error::RoomError, replica::past, shapes::living};

/// Each takes several trips through the document's history.
const MAX_CHECKED_CHANGES: usize = 200;

/// An edit whose target the tier has deleted.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Stranded {
    container: String,
    /// For a text that still exists, the edit as it was made.
    edit: Option<TextEdit>,
}

/// Those among the fork's `own` changes, and whether some changes went unchecked.
pub(super) fn find(
    doc: &LoroDoc,
    tier: &LoroDoc,
    own: &[JsonChange],
    accepted: &VersionVector,
) -> Result<(Vec<Stranded>, bool), RoomError> {
    let gone: BTreeSet<_> = own.iter().flat_map(|change| lost_containers(tier, change)).collect();
    let mut stranded: Vec<_> = gone.into_iter().map(|container| Stranded { container, edit: None }).collect();
    // Each change has seen all that its peer's earlier ones have.
    let mut seen_by = HashMap::<PeerID, VersionVector>::new();
    let concurrent = own.iter().filter_map(|change| {
        let seen = seen_by.entry(change.id.peer).or_default();
        past::extend(doc, seen, change.deps.clone());
        (!seen.includes_vv(accepted)).then(|| (change, seen.clone()))
    });
    let concurrent: Vec<_> = concurrent.take(MAX_CHECKED_CHANGES + 1).collect();
    for (change, seen) in concurrent.iter().take(MAX_CHECKED_CHANGES) {
        if has_unseen_deletes(doc, change, seen, accepted) {
            stranded.extend(stranded_text(doc, tier, change.id, seen, accepted)?);
        }
    }
    Ok((stranded, concurrent.len() > MAX_CHECKED_CHANGES))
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

/// Whether the tier has deleted in a text that `change` edits, beyond what its author saw. It replays no history.
fn has_unseen_deletes(doc: &LoroDoc, change: &JsonChange, seen: &VersionVector, accepted: &VersionVector) -> bool {
    let edited: HashSet<_> = change.ops.iter().map(|op| &op.container).collect();
    let unseen = accepted.sub_iter(seen).flat_map(|span| doc.export_json_in_id_span(span));
    unseen.flat_map(|change| change.ops).any(|op| {
        matches!(op.content, JsonOpContent::Text(JsonTextOp::Delete { .. })) && edited.contains(&op.container)
    })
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
    let base = past::frontiers(doc, seen);
    let mut moved = seen.clone();
    moved.merge(accepted);
    let last = ID::new(id.peer, change.id.counter + i32::try_from(change.len).unwrap_or(1) - 1);
    let suggested = past::diff(doc, &base, &last.into())?;
    let meanwhile = past::diff(doc, &base, &past::frontiers(doc, &moved))?;

    let mut stranded = Vec::new();
    for (container, diff) in suggested.iter().filter(|(container, _)| living(tier, container).is_some()) {
        let theirs = meanwhile.iter().find(|(other, _)| *other == container).map(|(_, diff)| diff);
        let (Diff::Text(own), Some(Diff::Text(theirs))) = (diff, theirs) else { continue };
        if !theirs.iter().any(|step| matches!(step, TextDelta::Delete { .. })) {
            continue;
        }
        let before = past::copy_at(doc, &base)?.get_text(container.clone()).to_string();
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
