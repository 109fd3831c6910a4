//! Makes the smallest edit that gives a document the wanted contents.

mod list;
mod map;
mod text;
mod tree;

use std::collections::HashSet;

use loro::{
    Container, ContainerID, ContainerTrait, ContainerType, ExpandType, ID, LoroDoc, LoroValue, PeerID, StyleConfig,
};

use super::{
    contents::{Body, Contents, NEW},
    copies::{Copies, CopyRecorder, creator_of},
    node_repairs::NODE_NAME,
    skipped::{SkipReason, Skipped},
};
use crate::{error::RoomError, limits::MAX_CONTAINER_DEPTH};

/// What a restore or a revert must know besides the document.
pub struct Rewriting {
    /// Who makes the edit, as a JSON object for its commit messages.
    pub note: serde_json::Value,
    /// The peer IDs of erased users. Nothing that they wrote comes back.
    pub erased: HashSet<PeerID>,
}

pub(super) fn rewrite(
    doc: &LoroDoc,
    roots: impl IntoIterator<Item = ContainerID>,
    wanted: Contents,
    copies: &Copies,
    how: &Rewriting,
    skipped: Skipped,
) -> Result<Skipped, RoomError> {
    doc.config_default_text_style(Some(StyleConfig { expand: ExpandType::After }));
    let recorder = CopyRecorder::new(doc, &how.note);
    let mut rewriter = Rewriter { doc, wanted, copies, erased: &how.erased, recorder, skipped };
    for root in roots {
        rewriter.existing(&root, &root, 0)?;
    }
    rewriter.recorder.commit();
    Ok(rewriter.skipped)
}

struct Rewriter<'a> {
    doc: &'a LoroDoc,
    wanted: Contents<'a>,
    copies: &'a Copies,
    erased: &'a HashSet<PeerID>,
    recorder: CopyRecorder<'a>,
    skipped: Skipped,
}

impl Rewriter<'_> {
    /// Makes the document's container `live` hold what `wanted` holds.
    fn existing(&mut self, wanted: &ContainerID, live: &ContainerID, depth: usize) -> Result<(), RoomError> {
        let live = self.doc.get_container(live.clone()).ok_or_else(|| RoomError::broken("a container is missing"))?;
        self.container(wanted, &live, depth)
    }

    /// Fills `copy`, which has just been made to stand for `wanted`.
    fn copy(&mut self, wanted: &ContainerID, copy: &Container, depth: usize) -> Result<(), RoomError> {
        if let Some((original, made)) = creator_of(wanted).zip(creator_of(&copy.id())) {
            self.record(original, made);
            self.recorder.commit_if_long();
        }
        self.container(wanted, copy, depth)
    }

    fn container(&mut self, wanted: &ContainerID, live: &Container, depth: usize) -> Result<(), RoomError> {
        if depth > MAX_CONTAINER_DEPTH {
            return Err(RoomError::TooDeep);
        }
        match (self.wanted.take(wanted)?, Body::read(self.doc, &live.id())?, live) {
            (Body::Map(wanted), Body::Map(present), Container::Map(map)) => self.map(map, &present, wanted, depth),
            (Body::List(wanted), Body::List(present), _) => self.list(live, &present, wanted, depth),
            (Body::Text(wanted), Body::Text(present), Container::Text(text)) => self.text(text, &present, wanted),
            (Body::Tree(wanted), _, Container::Tree(tree)) => self.tree(tree, &wanted, depth),
            (Body::Counter(wanted), Body::Counter(present), Container::Counter(counter)) => {
                let difference = wanted - present;
                if difference.is_normal() { counter.increment(difference).map_err(RoomError::misfit) } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }

    fn record(&mut self, original: ID, copy: ID) {
        if original.peer != NEW {
            self.recorder.record(self.copies.latest(original), copy);
        }
    }

    /// Whether a copy can be made of a value that the document no longer has. If not, it counts as skipped.
    fn can_copy(&mut self, value: &LoroValue) -> Result<bool, RoomError> {
        let LoroValue::Container(id) = value else { return Ok(true) };
        if matches!(id.container_type(), ContainerType::Unknown(_)) {
            self.skipped.add(SkipReason::Unsupported, 1);
            return Ok(false);
        }
        // An erasure may have blanked a node's name, and no editor can show such a node.
        let is_blank = !self.erased.is_empty() && self.wanted.entry(id, NODE_NAME)?.is_some_and(|name| name.is_null());
        self.skipped.add(SkipReason::Erased, usize::from(is_blank));
        Ok(!is_blank)
    }

    /// Whether an erased user wrote `id`. It then counts as skipped.
    fn is_erased(&mut self, id: ID) -> bool {
        let is_erased = self.copies.is_from(id, self.erased);
        self.skipped.add(SkipReason::Erased, usize::from(is_erased));
        is_erased
    }
}

/// The runs of `0..length` that are not among `kept`, the last first. `kept` rises.
fn gaps(kept: &[Option<usize>], length: usize) -> Vec<std::ops::Range<usize>> {
    let mut gaps = Vec::new();
    let mut end = length;
    for place in kept.iter().rev().flatten() {
        gaps.push(place + 1..end);
        end = *place;
    }
    gaps.push(0..end);
    gaps.retain(|gap| !gap.is_empty());
    gaps
}
