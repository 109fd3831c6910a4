//! Blanks what one user wrote, throughout a room's history.
//!
//! Their ops keep their IDs and lengths. So everyone else's still apply, and a client that sends the
//! originals again sends nothing new.

use std::collections::HashSet;

use loro::{
    ContainerID, ExportMode, JsonChange, JsonMapOp, JsonOpContent, JsonTextOp, LoroDoc, PeerID, VersionRange,
    VersionVector, json,
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Part, Tier, block_structure::keep_structure, is_work_of};
use crate::{
    comments::CommentIndex,
    error::RoomError,
    history::{redact_copies, without_attribution},
    room::{Room, RoomData},
    shapes::integrity::Schema,
};

/// What a user has written in one room, deleted or not.
#[derive(Debug, Clone, Copy, Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Contribution {
    pub ops: u64,
    pub characters: u64,
}

fn peers_of(room: &Room, user: &str) -> HashSet<PeerID> {
    let theirs = room.authors.iter().filter(|(peer, name)| is_work_of(name, user) && room.version.contains_key(peer));
    theirs.map(|(peer, _)| *peer).collect()
}

impl Tier {
    pub fn contribution(&mut self, part: &Part, user: &str) -> Result<Contribution, RoomError> {
        let room = self.room(part)?;
        let peers = peers_of(room, user);
        let spans = room.beyond(&VersionVector::new());
        room.with_doc(|doc| {
            let mut sum = Contribution::default();
            for span in spans.into_iter().filter(|span| peers.contains(&span.peer)) {
                sum.ops += u64::from(span.counter.end.unsigned_abs());
                for op in doc.export_json_in_id_span(span).into_iter().flat_map(|change| change.ops) {
                    if let JsonOpContent::Text(JsonTextOp::Insert { text, .. }) = op.content {
                        sum.characters += text.chars().count() as u64;
                    }
                }
            }
            Ok(sum)
        })
    }

    /// [`Self::redact_with_schema`], for a document whose type has no schema.
    pub fn redact(&mut self, part: &Part, user: &str, alias: &str) -> Result<bool, RoomError> {
        self.redact_with_schema(part, user, alias, None)
    }

    /// For the content or the comments. Returns whether `user` had written there.
    pub fn redact_with_schema(
        &mut self,
        part: &Part,
        user: &str,
        alias: &str,
        schema: Option<&Schema>,
    ) -> Result<bool, RoomError> {
        let room = self.room(part)?;
        let peers = peers_of(room, user);
        let version = room.version.clone();
        if peers.is_empty() {
            return Ok(false);
        }
        let update = room.with_doc(|doc| {
            let mut history = doc
                .export_json_updates_without_peer_compression(&VersionVector::new(), &version)
                .map_err(RoomError::broken)?;
            let original = history.changes.clone();
            let mut range = VersionRange::new();
            peers.iter().for_each(|peer| range.insert(*peer, 0, version.get(peer).copied().unwrap_or(0)));
            json::redact(&mut history, range).map_err(RoomError::broken)?;
            if *part == Part::Comments {
                keep_threads(&mut history.changes, original, user, alias);
            } else {
                redact_copies(&mut history.changes, &original, &peers);
                keep_structure(&mut history.changes, &original, Schema::or_none(schema));
                drop_keys(&mut history.changes, &original, &peers);
            }
            for change in history.changes.iter_mut().filter(|change| peers.contains(&change.id.peer)) {
                change.msg = without_attribution(change.msg.as_deref());
            }
            let blank = LoroDoc::new();
            blank.detach();
            blank.import_json_updates(history).map_err(RoomError::broken)?;
            blank.export(ExportMode::all_updates()).map_err(RoomError::broken)
        })?;
        let authors = room.authors.clone().into_iter().collect();
        let mut redacted = Room::load(RoomData { snapshot: None, updates: vec![update], authors })?;
        if redacted.version != version {
            return Err(RoomError::broken("its history did not survive redaction whole"));
        }
        if *part == Part::Comments {
            let comment_index = redacted.with_state(|doc| Ok(CommentIndex::of(doc)))?;
            self.comments = Some((redacted, comment_index));
        } else {
            self.content = redacted;
            self.forks.clear();
        }
        Ok(true)
    }
}

/// A comment's body is all that its author wrote. The rest holds others' replies in place.
fn keep_threads(changes: &mut [JsonChange], original: Vec<JsonChange>, user: &str, alias: &str) {
    let ops = changes.iter_mut().flat_map(|change| &mut change.ops);
    for (op, was) in ops.zip(original.into_iter().flat_map(|change| change.ops)) {
        if let JsonOpContent::Map(JsonMapOp::Insert { key, value }) = was.content
            && key != "body"
        {
            let is_them = value.as_string().is_some_and(|name| is_work_of(name, user));
            op.content =
                JsonOpContent::Map(JsonMapOp::Insert { key, value: if is_them { alias.into() } else { value } });
        }
    }
}

/// Loro leaves the keys of maps. Those that nobody else has used, and whose values are all blank, go too.
fn drop_keys(changes: &mut [JsonChange], original: &[JsonChange], peers: &HashSet<PeerID>) {
    let mut needed = HashSet::<(ContainerID, String)>::new();
    let sets_a_value =
        |op: &JsonOpContent| matches!(op, JsonOpContent::Map(JsonMapOp::Insert { value, .. }) if !value.is_null());
    for (change, was) in changes.iter().zip(original) {
        for (op, was) in change.ops.iter().zip(&was.ops) {
            let JsonOpContent::Map(JsonMapOp::Insert { key, .. } | JsonMapOp::Delete { key }) = &op.content else {
                continue;
            };
            // A copy of what they wrote has just lost its value.
            let is_theirs = peers.contains(&change.id.peer) || sets_a_value(&was.content);
            if sets_a_value(&op.content) || !is_theirs {
                needed.insert((op.container.clone(), key.clone()));
            }
        }
    }
    for op in changes.iter_mut().flat_map(|change| &mut change.ops) {
        let JsonOpContent::Map(JsonMapOp::Insert { key, .. } | JsonMapOp::Delete { key }) = &op.content else {
            continue;
        };
        if !needed.contains(&(op.container.clone(), key.clone())) {
            op.content = JsonOpContent::Map(JsonMapOp::Delete { key: char::REPLACEMENT_CHARACTER.into() });
        }
    }
}
