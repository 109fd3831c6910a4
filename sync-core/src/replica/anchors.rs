//! Keeps deletes off the *anchors* of marks: the start and the end that each mark has among a text's characters.
//!
//! No editor deletes an anchor. Loro carries out a crafted delete of one, and then cannot read its own snapshot of
//! that text.

use std::{
    collections::{HashMap, HashSet},
    ops::{Bound, Range},
};

use loro::{
    ContainerID, ContainerType, ID, Index, JsonChange, JsonOpContent, JsonTextOp, LoroDoc, LoroError, PeerID,
    cursor::PosType, kv_store::mem_store::MemKvConfig,
};

use super::keystroke::TEXT;
use crate::{
    error::RoomError,
    import::{batch::HEADER_BYTES, survey::may_be_snapshot},
};

/// The size of a text.
#[derive(Clone, Copy)]
pub(super) struct Size {
    /// Its characters and its anchors, which is what the position of an op counts.
    pub length: usize,
    pub anchors: usize,
}

impl Size {
    /// `None` if `state` has no such text. A root that it lacks is created.
    pub fn of(state: &LoroDoc, id: &ContainerID) -> Option<Self> {
        let text = state.inner().try_get_text(id)?;
        // Loro tells this length only in an error.
        let Err(LoroError::OutOfBound { len: length, .. }) = text.char_at(usize::MAX, PosType::Entity) else {
            return None;
        };
        Some(Self { length, anchors: length.checked_sub(text.len_unicode())? })
    }
}

/// Whether a text has only characters at `positions`. They may reach past its end.
pub(super) fn none_within(state: &LoroDoc, id: &ContainerID, positions: Range<usize>) -> Option<bool> {
    let end = positions.end.min(Size::of(state, id)?.length);
    let start = positions.start.min(end);
    let characters = state.inner().try_get_text(id)?.slice(start, end, PosType::Entity).ok()?;
    Some(characters.chars().count() == end - start)
}

/// How many anchors each text had before a batch that may delete in it.
pub(super) struct AnchorCounts(HashMap<ContainerID, usize>);

impl AnchorCounts {
    /// `batch` must have passed the check of its memory cost.
    pub fn before(batch: &[Vec<u8>], state: &LoroDoc) -> Self {
        let mut texts = HashSet::new();
        for blob in batch {
            for_each_block(blob, |block| texts.extend(texts_if_it_deletes(block).unwrap_or_default()));
        }
        let with_count = |id| {
            let anchors = if is_new_root(state, &id) { 0 } else { Size::of(state, &id).map_or(0, |size| size.anchors) };
            (id, anchors)
        };
        Self(texts.into_iter().map(with_count).collect())
    }

    /// For the `changes` of that batch, once `state` has them.
    pub fn check(&self, changes: &[JsonChange], state: &LoroDoc) -> Result<(), RoomError> {
        let mut added = HashMap::<_, usize>::new();
        let mut shortened = HashSet::new();
        for op in changes.iter().flat_map(|change| &change.ops) {
            match op.content {
                JsonOpContent::Text(JsonTextOp::Mark { .. } | JsonTextOp::MarkEnd) => {
                    *added.entry(&op.container).or_default() += 1;
                }
                JsonOpContent::Text(JsonTextOp::Delete { .. }) => drop(shortened.insert(&op.container)),
                _ => {}
            }
        }
        for text in shortened {
            let before = *self.0.get(text).ok_or_else(|| RoomError::invalid("it is not in Loro's current encoding"))?;
            let added = added.get(text).copied().unwrap_or(0);
            let Some(Size { anchors, .. }) = Size::of(state, text) else { continue };
            // Loro may leave out the ops of a text that has been removed.
            let is_left_out = || anchors == before && state.get_path_to_container(text).is_none();
            if anchors < before + added && !is_left_out() {
                return Err(RoomError::invalid("it deletes the start or the end of a mark"));
            }
        }
        Ok(())
    }
}

fn is_new_root(state: &LoroDoc, id: &ContainerID) -> bool {
    let ContainerID::Root { name, .. } = id else { return false };
    !id.is_mergeable() && state.get_by_path(&[Index::Key(name.clone())]).is_none()
}

/// It stops at what it cannot read.
fn for_each_block(blob: &[u8], mut visit: impl FnMut(&[u8])) -> Option<()> {
    let mut body = blob.get(HEADER_BYTES..)?;
    if may_be_snapshot(blob) {
        let (length, sections) = body.split_first_chunk()?;
        let mut history = MemKvConfig::new().build();
        history.import_all(sections.get(..u32::from_le_bytes(*length) as usize)?.to_vec().into()).ok()?;
        history.scan(Bound::Unbounded, Bound::Unbounded).for_each(|(_, block)| visit(&block));
        return Some(());
    }
    while let Ok((block, rest)) = postcard::take_from_bytes(body) {
        visit(block);
        body = rest;
    }
    Some(())
}

/// The texts that a block of changes names, if it has a delete.
fn texts_if_it_deletes(block: &[u8]) -> Option<Vec<ContainerID>> {
    let (_counters_and_times, sections) = postcard::from_bytes::<([u32; 5], [&[u8]; 7])>(block).ok()?;
    let [header, _messages, containers, mut keys, _positions, _ops, deletes] = sections;
    if deletes.is_empty() {
        return None;
    }
    let (_peer_count, peers) = postcard::take_from_bytes::<usize>(header).ok()?;
    let mut names = Vec::new();
    while let Ok((name, rest)) = postcard::take_from_bytes::<&str>(keys) {
        names.push(name);
        keys = rest;
    }

    let container_type = ContainerType::Text;
    let containers = postcard::from_bytes::<Vec<(u8, bool, u8, usize, i32)>>(containers).ok()?;
    let texts = containers.into_iter().filter(|(_, _, kind, ..)| *kind == TEXT);
    let id_of = |(_field_count, is_root, _kind, peer, name_or_counter): (u8, bool, u8, usize, i32)| {
        if is_root {
            let name = *names.get(usize::try_from(name_or_counter).ok()?)?;
            return Some(ContainerID::Root { name: name.into(), container_type });
        }
        let peer = PeerID::from_le_bytes(*peers.as_chunks().0.get(peer)?);
        Some(ContainerID::new_normal(ID::new(peer, name_or_counter), container_type))
    };
    Some(texts.filter_map(id_of).collect())
}
