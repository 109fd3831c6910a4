//! Finds the edit that deleted some text, and may have written it again.
//!
//! Loro merges a peer's commits, so where an edit begins and ends has to be told from the kinds of its ops.

use std::{collections::BTreeMap, ops::Range};

use loro::{
    ContainerID, ContainerType, Counter, ID, IdSpan, JsonListOp, JsonMovableListOp, JsonOp, JsonOpContent, JsonTextOp,
    JsonTreeOp, LoroDoc, PeerID, VersionVector, cursor::Cursor,
};

/// A selection that goes too, an undo, or an edit by the server changes up to this many texts on each side of a deletion.
const MAX_CHANGED_TEXTS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum OpKind {
    /// Into a text that had something before.
    TextInsert,
    TextDelete,
    /// Of items of a list, or of a tree node.
    BlockDelete,
    /// The first words of a new text.
    TextFill,
    Other,
}
/// Without a new or a deleted block, fewer characters than these are a correction and no move.
const MIN_PASTED_CHARACTERS: usize = 8;

/// One op, or the several that Loro takes to delete one range of text.
struct Op {
    kind: OpKind,
    container: ContainerID,
    counters: Range<Counter>,
    lamport: u32,
    /// The ops that made what it deletes.
    deletes: Vec<IdSpan>,
}

impl Op {
    fn changes_text(&self) -> bool {
        matches!(self.kind, OpKind::TextInsert | OpKind::TextDelete)
    }
}

/// One peer's ops around a deletion.
#[derive(PartialEq, Eq)]
pub(crate) struct DeletingEdit {
    pub first: ID,
    pub last: ID,
    /// Whether the peer's next op may turn out to belong to it.
    pub is_open: bool,
}

/// What each op of a document does, by peer.
pub(crate) struct OpLog(BTreeMap<PeerID, Vec<Op>>);

impl OpLog {
    pub fn of(doc: &LoroDoc) -> Self {
        Self(doc.oplog_vv().iter().map(|(peer, end)| (*peer, ops_in(doc, IdSpan::new(*peer, 0, *end)))).collect())
    }

    /// Each peer's ops that `version` lacks, in whole or in part.
    fn beyond<'a>(&'a self, version: &VersionVector) -> impl Iterator<Item = (PeerID, &'a [Op])> {
        self.0.iter().map(|(peer, ops)| {
            let known = version.get(peer).copied().unwrap_or(0);
            (*peer, ops.split_at(ops.partition_point(|op| op.counters.end <= known)).1)
        })
    }

    pub fn has_changed_since(&self, text: &ContainerID, version: &VersionVector) -> bool {
        self.beyond(version).flat_map(|(_, ops)| ops).any(|op| op.kind != OpKind::Other && op.container == *text)
    }

    /// The first edit after `version` that deletes one of the ends, or a block that holds one. It is given with each
    /// extent that it may have, the likeliest first.
    ///
    /// Unless `version` is exact, the ops after it may be older than the comment. The edit then begins no earlier than
    /// it must, so that what they wrote is not taken for a copy that it made.
    pub fn deletion_of(
        &self,
        doc: &LoroDoc,
        ends: [&Cursor; 2],
        version: &VersionVector,
        is_exact: bool,
    ) -> Option<Vec<DeletingEdit>> {
        let needed: Vec<ID> =
            ends.into_iter().flat_map(|end| end.id.into_iter().chain(holders(doc, &end.container))).collect();
        let is_fatal = |op: &Op| op.deletes.iter().any(|span| needed.iter().any(|id| span.contains(*id)));
        let fatal = self.beyond(version).filter_map(|(peer, ops)| Some((peer, ops, ops.iter().position(is_fatal)?)));
        let (peer, ops, at) = fatal.min_by_key(|(_, ops, at)| ops.get(*at).map(|op| op.lamport))?;
        edits_around(peer, ops, at, is_exact)
    }
}

/// Ops of one peer, during which it took in nobody else's.
pub(crate) struct Stretch {
    peer: PeerID,
    ops: Vec<Op>,
}

/// An op that deletes characters or blocks.
pub(crate) struct Deletion<'a> {
    pub id: ID,
    pub time: u32,
    /// The ops that made them.
    pub items: &'a [IdSpan],
    /// `None` for blocks.
    pub text: Option<&'a ContainerID>,
}

/// An edit that both deletes and writes text.
pub(crate) struct PossibleMove {
    pub edit: DeletingEdit,
    /// The texts in which it inserts or deletes.
    pub texts: Vec<ContainerID>,
    pub changes_blocks: bool,
}

impl Stretch {
    pub fn of(doc: &LoroDoc, span: IdSpan) -> Self {
        Self { peer: span.peer, ops: ops_in(doc, span) }
    }

    pub fn deletions(&self) -> impl Iterator<Item = Deletion<'_>> {
        self.ops.iter().filter(|op| !op.deletes.is_empty()).map(|op| Deletion {
            id: ID::new(self.peer, op.counters.start),
            time: op.lamport,
            items: &op.deletes,
            text: (op.kind == OpKind::TextDelete).then_some(&op.container),
        })
    }

    /// The extents that a move with this deletion may have, the likeliest first. None begins before the counter `from`.
    pub fn moves_around(&self, deletion: ID, from: Counter) -> Vec<PossibleMove> {
        let place = |counter: Counter| self.ops.partition_point(|op| op.counters.start < counter);
        let Some(at) = place(deletion.counter).checked_sub(place(from)) else { return Vec::new() };
        let ops = self.ops.split_at(place(from)).1;
        let as_move = |edit: DeletingEdit| {
            let own = self.ops.get(place(edit.first.counter)..place(edit.last.counter + 1))?;
            let changes_blocks = own.iter().any(|op| matches!(op.kind, OpKind::BlockDelete | OpKind::TextFill));
            let is_long = |op: &Op| op.counters.len() >= MIN_PASTED_CHARACTERS && !op.container.is_root();
            let counts = |op: &Op| changes_blocks || is_long(op);
            let writes = own.iter().any(|op| matches!(op.kind, OpKind::TextInsert | OpKind::TextFill) && counts(op));
            let texts = own.iter().filter(|op| op.changes_text() || op.kind == OpKind::TextFill);
            let texts = texts.map(|op| op.container.clone()).collect();
            (writes && counts(ops.get(at)?)).then_some(PossibleMove { edit, texts, changes_blocks })
        };
        edits_around(self.peer, ops, at, true).into_iter().flatten().filter_map(as_move).collect()
    }
}

/// Each extent that the edit with the deletion `ops[at]` may have, the likeliest first.
fn edits_around(peer: PeerID, ops: &[Op], at: usize, is_exact: bool) -> Option<Vec<DeletingEdit>> {
    let (earlier, rest) = ops.split_at(at);
    let (deletion, later) = rest.split_first()?;

    let can_begin = |op: &&Op| is_exact || op.changes_text() || op.kind == OpKind::BlockDelete;
    let with_extent = |(backward, forward): (usize, usize)| {
        let first = earlier.iter().skip(at - backward).find(can_begin).unwrap_or(deletion);
        let last = later.iter().take(forward).next_back().unwrap_or(deletion);
        DeletingEdit {
            first: ID::new(peer, first.counters.start),
            last: ID::new(peer, last.counters.end - 1),
            is_open: forward == later.len(),
        }
    };
    let blocks_before = reach(earlier.iter().rev(), 0);
    let blocks_after = reach(later.iter(), 0);
    // Enter and a change of block type begin with their deletion.
    let mut extents = vec![(0, blocks_after)];
    if deletion.kind == OpKind::BlockDelete {
        // A join first adds the words to another text. An edit of several blocks first makes new ones.
        extents.extend([(at.min(blocks_before + 1), blocks_after), (blocks_before, blocks_after)]);
    }
    extents.push((reach(earlier.iter().rev(), MAX_CHANGED_TEXTS), reach(later.iter(), MAX_CHANGED_TEXTS)));
    let mut edits: Vec<_> = extents.into_iter().map(with_extent).collect();
    edits.dedup();
    Some(edits)
}

/// How many of `ops` come before more than `limit` texts have been changed.
fn reach<'a>(ops: impl Iterator<Item = &'a Op>, limit: usize) -> usize {
    let mut changed_texts = 0;
    let belongs = |op: &&Op| {
        changed_texts += usize::from(op.changes_text());
        changed_texts <= limit
    };
    ops.take_while(belongs).count()
}

fn ops_in(doc: &LoroDoc, span: IdSpan) -> Vec<Op> {
    let mut ops = Vec::<Op>::new();
    // The text that is getting its first words, and how many characters it has.
    let mut filling: Option<(ContainerID, usize)> = None;
    let mut deleted_from = 0;
    for change in doc.export_json_in_id_span(span) {
        for JsonOp { content, container, counter } in change.ops {
            let length = Counter::try_from(content.op_len()).unwrap_or(1);
            let counters = counter..counter.saturating_add(length);
            let from = |id: ID| vec![IdSpan::new(id.peer, id.counter, id.counter.saturating_add(length))];
            // A container has the ID of the op that made it.
            let just_made = ContainerID::new_normal(ID::new(span.peer, counter - 1), ContainerType::Text);
            let filled = filling.take().filter(|(text, _)| *text == container).map(|(_, filled)| filled);
            let filled = filled.or((container == just_made).then_some(0));
            let (kind, deletes) = match content {
                JsonOpContent::Text(JsonTextOp::Insert { pos, text }) => {
                    let at_the_end = filled.filter(|filled| pos as usize >= *filled);
                    filling = at_the_end.map(|filled| (container.clone(), filled + text.chars().count()));
                    (if filling.is_some() { OpKind::TextFill } else { OpKind::TextInsert }, Vec::new())
                }
                JsonOpContent::Text(JsonTextOp::Delete { pos, len, start_id }) => {
                    // A negative length deletes backwards. Loro deletes the parts of one range from right to left.
                    let start = if len < 0 { pos.saturating_add(len).saturating_add(1) } else { pos };
                    let is_further_left = start.saturating_add(length) <= std::mem::replace(&mut deleted_from, start);
                    let is_same_range = |last: &&mut Op| {
                        is_further_left && last.kind == OpKind::TextDelete && last.container == container
                    };
                    if let Some(last) = ops.last_mut().filter(is_same_range) {
                        last.counters.end = counters.end;
                        last.deletes.extend(from(start_id));
                        continue;
                    }
                    (OpKind::TextDelete, from(start_id))
                }
                JsonOpContent::List(JsonListOp::Delete { start_id, .. })
                | JsonOpContent::MovableList(JsonMovableListOp::Delete { start_id, .. }) => {
                    (OpKind::BlockDelete, from(start_id))
                }
                JsonOpContent::Tree(JsonTreeOp::Delete { target }) => (OpKind::BlockDelete, from(target.id())),
                _ => {
                    filling = filled.map(|filled| (container.clone(), filled));
                    (OpKind::Other, Vec::new())
                }
            };
            let lamport = change.lamport + counter.abs_diff(change.id.counter);
            ops.push(Op { kind, container, counters, lamport, deletes });
        }
    }
    ops
}

/// The ops that made a container, and each container around it.
pub(crate) fn holders(doc: &LoroDoc, container: &ContainerID) -> Vec<ID> {
    let made_by = |container: &ContainerID| match *container {
        ContainerID::Normal { peer, counter, .. } => Some(ID::new(peer, counter)),
        ContainerID::Root { .. } => None,
    };
    let outer = |id: &ID| {
        doc.get_change(*id)?;
        let changes = doc.export_json_in_id_span(IdSpan::new(id.peer, id.counter, id.counter + 1));
        made_by(&changes.first()?.ops.first()?.container)
    };
    std::iter::successors(made_by(container), outer).take(crate::limits::MAX_CONTAINER_DEPTH).collect()
}
