//! What an erasure does to the copies that the gateway has made. A copy is its first writer's, whoever had it made.

use std::collections::HashSet;

use loro::{ID, JsonChange, JsonOp, JsonOpContent, JsonTextOp, LoroValue, PeerID};

use super::{
    copies::{Copies, creator_of, is_rewrite},
    values::{scalars, set_by, set_by_mut},
};

/// Blanks the copies of what `peers` wrote, and puts back what they had only copied from others. `redacted` is
/// `original` with all their ops blank.
pub(crate) fn redact_copies(redacted: &mut [JsonChange], original: &[JsonChange], peers: &HashSet<PeerID>) {
    let copies = Copies::from_messages(original.iter().map(|change| (change.id.peer, change.msg.as_deref())));
    let writers = Writers::of(original, &copies, peers);
    for (change, was) in redacted.iter_mut().zip(original) {
        let is_rewrite = is_rewrite(was);
        for (op, was) in change.ops.iter_mut().zip(&was.ops) {
            let id = ID::new(change.id.peer, op.counter);
            if let JsonOpContent::Text(JsonTextOp::Insert { text, .. }) = &mut op.content
                && let JsonOpContent::Text(JsonTextOp::Insert { text: written, .. }) = &was.content
            {
                let blank = |(offset, symbol)| match copies.is_from(id.inc(offset), peers) {
                    true if !matches!(symbol, '\n' | '\r') => char::REPLACEMENT_CHARACTER,
                    _ => symbol,
                };
                *text = (0..).zip(written.chars()).map(blank).collect();
            } else if is_rewrite || copies.is_moved_value(id) {
                let is_in_their_block = is_rewrite && is_in_copy_from(op, &copies, peers);
                for (value, written) in set_by_mut(&mut op.content).iter_mut().zip(set_by(&was.content)) {
                    if writers.is_by_others(written) {
                        value.clone_from(written);
                    } else if !written.is_container() && (is_in_their_block || writers.is_only_theirs(written)) {
                        *value = LoroValue::Null;
                    }
                }
            }
        }
    }
}

/// Whether the op is in a copy of a container that one of `peers` made.
fn is_in_copy_from(op: &JsonOp, copies: &Copies, peers: &HashSet<PeerID>) -> bool {
    let original = creator_of(&op.container).and_then(|container| copies.original_of(container));
    original.is_some_and(|original| copies.is_from(original, peers))
}

/// The strings and numbers that the erased user wrote, and those that others wrote. Copies do not count.
#[derive(Default)]
struct Writers<'a> {
    theirs: HashSet<&'a LoroValue>,
    others: HashSet<&'a LoroValue>,
}

impl<'a> Writers<'a> {
    fn of(changes: &'a [JsonChange], copies: &Copies, peers: &HashSet<PeerID>) -> Self {
        let mut writers = Self::default();
        for change in changes.iter().filter(|change| !is_rewrite(change)) {
            let peer = change.id.peer;
            let written = if peers.contains(&peer) { &mut writers.theirs } else { &mut writers.others };
            let ops = change.ops.iter().filter(|op| !copies.is_moved_value(ID::new(peer, op.counter)));
            written.extend(ops.flat_map(|op| set_by(&op.content)).flat_map(scalars));
        }
        writers
    }

    fn is_only_theirs(&self, value: &LoroValue) -> bool {
        scalars(value).into_iter().any(|part| self.theirs.contains(part) && !self.others.contains(part))
    }

    /// Whether others wrote all of it, and the erased user did not.
    fn is_by_others(&self, value: &LoroValue) -> bool {
        let parts = scalars(value);
        parts.iter().all(|part| self.others.contains(part)) && parts.iter().any(|part| !self.theirs.contains(part))
    }
}
