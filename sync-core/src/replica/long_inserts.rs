//! Merges an update that is concurrent with a long insert, such as a large paste.
//!
//! Loro's time and memory to step back over one insert grow with the square of its length: seconds for 1 MB. So the
//! merge is done in a copy, in which a made-up peer has typed and deleted a character every few thousand. That cuts the
//! insert into short parts, and changes neither the text nor the order of anyone's characters.

use loro::{ContainerID, Counter, ID, IdSpan, JsonChange, JsonOpContent, JsonTextOp, LoroDoc, PeerID};

use super::{
    backlog::Backlog,
    envelope,
    keystroke::{Keystroke, TextId, TextOp},
};
use crate::{
    error::RoomError,
    import::batch::{self, HEADER_BYTES},
};

/// In characters. A shorter insert costs Loro less than the copy would.
pub(super) const LONG: u32 = if cfg!(test) { 200 } else { 64 << 10 };
const PART: u32 = LONG / 16;

/// Whether it has enough ops to hold a long insert.
pub(super) fn is_long(span: &IdSpan) -> bool {
    span.counter.end.abs_diff(span.counter.start) >= LONG
}

/// Characters that one peer has put side by side, with consecutive ops.
pub(super) struct Insert {
    text: ContainerID,
    position: u32,
    length: u32,
    /// The op after its last, and that op's time.
    end: ID,
    end_lamport: u32,
}

impl Insert {
    fn is_continued_by(&self, next: &Self) -> bool {
        let is_next_op = self.end.inc(next.length as Counter) == next.end;
        let is_next_in_time = self.end_lamport + next.length == next.end_lamport;
        is_next_op && is_next_in_time && self.text == next.text && self.position + self.length == next.position
    }

    /// Has `peer` type and delete a character after each part.
    fn cut(&self, peer: PeerID, cuts: &mut Backlog) {
        let text = TextId::of(&self.text);
        let positions = (self.position..self.position + self.length).step_by(PART as usize).skip(1);
        let ops = (0..).step_by(2).zip(positions).flat_map(|(counter, position)| {
            let delete = TextOp::Delete { first: ID::new(peer, counter), is_backward: false };
            [(counter, position, TextOp::Insert("|")), (counter + 1, position, delete)]
        });
        for (counter, position, op) in ops {
            let keystroke = Keystroke {
                id: ID::new(peer, counter),
                lamport: self.end_lamport + counter as u32,
                follows_own: counter > 0,
                follows_other: (counter == 0).then(|| self.end.inc(-1)),
                timestamp: 0,
                text,
                position,
                length: 1,
                op,
            };
            cuts.push(&keystroke, &keystroke.encode(0));
        }
    }
}

/// The long inserts among these ops of `history`.
pub(super) fn find(history: &LoroDoc, spans: &[IdSpan]) -> Vec<Insert> {
    let mut found: Vec<Insert> = Vec::new();
    for change in spans.iter().flat_map(|span| history.export_json_in_id_span(*span)) {
        // What its author has received meanwhile may have moved the text.
        let follows_only_own = change.deps == [change.id.inc(-1)];
        for insert in inserts_in(&change) {
            let begins_change = insert.end == change.id.inc(insert.length as Counter);
            match found.last_mut() {
                Some(last) if last.is_continued_by(&insert) && (follows_only_own || !begins_change) => {
                    *last = Insert { position: last.position, length: last.length + insert.length, ..insert };
                }
                Some(last) if last.length < LONG => *last = insert,
                _ => found.push(insert),
            }
        }
    }
    found.retain(|insert| insert.length >= LONG);
    found
}

fn inserts_in(change: &JsonChange) -> impl Iterator<Item = Insert> {
    change.ops.iter().filter_map(|op| {
        let JsonOpContent::Text(JsonTextOp::Insert { pos, .. }) = op.content else { return None };
        let length = op.content.op_len() as u32;
        let end = ID::new(change.id.peer, op.counter + length as Counter);
        let end_lamport = change.lamport + end.counter.abs_diff(change.id.counter);
        Some(Insert { text: op.container.clone(), position: pos, length, end, end_lamport })
    })
}

/// What `doc` is after `update`, which `history` has already. `doc` itself is of no use afterwards.
pub(super) fn merge(doc: &LoroDoc, update: &[u8], inserts: &[Insert], history: &LoroDoc) -> Result<LoroDoc, RoomError> {
    let versions = [history.oplog_vv(), doc.oplog_vv()];
    let made_up_peers = (1..).filter(|peer| !versions.iter().any(|version| version.contains_key(peer)));
    let mut cuts = Backlog::default();
    inserts.iter().zip(made_up_peers).for_each(|(insert, peer)| insert.cut(peer, &mut cuts));
    // Loro must see both in one import.
    let cuts = cuts.take().unwrap_or_default();
    let with_cuts = envelope::seal([update, cuts.get(HEADER_BYTES..).unwrap_or_default()].concat());

    let merged = doc.fork();
    batch::import(&merged, &[with_cuts], &mut |_| Ok(()))?;
    doc.detach();
    batch::import(doc, &[update.to_vec()], &mut |_| Ok(()))?;
    envelope::joined(doc, &merged)
}
