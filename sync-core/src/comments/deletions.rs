//! Finds the edit that deleted an end of a passage.
//!
//! Loro merges a peer's commits, so where an edit begins and ends has to be told from the kinds of its ops.

use std::{collections::BTreeMap, ops::Range};

use loro::{
    ContainerID, ContainerType, Counter, ID, IdSpan, JsonListOp, JsonMovableListOp, JsonOp, JsonOpContent, JsonTextOp,
    JsonTreeOp, LoroDoc, PeerID, VersionVector,
};

use super::passage::Ends;

/// How many changes of other text an edit may have before and after its deletion. Enter and a change of block type have
/// none, and a join has one before. The last is for a selection that goes too, an undo, and an edit by the server.
const EXTENTS: [(usize, usize); 3] = [(0, 0), (1, 0), (2, 2)];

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

struct Op {
    kind: OpKind,
    container: ContainerID,
    counters: Range<Counter>,
    lamport: u32,
    /// The ops that made what it deletes.
    deletes: Option<IdSpan>,
}

impl Op {
    fn changes_text(&self) -> bool {
        matches!(self.kind, OpKind::TextInsert | OpKind::TextDelete)
    }
}

/// One peer's ops around a deletion.
#[derive(PartialEq, Eq)]
pub(super) struct DeletingEdit {
    pub first: ID,
    pub last: ID,
    /// Whether the peer's next op may turn out to belong to it.
    pub is_open: bool,
}

/// What each op of a document does, by peer.
pub(super) struct OpLog(BTreeMap<PeerID, Vec<Op>>);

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
    /// extent that it may have, the narrowest first.
    ///
    /// Unless `version` is exact, the ops after it may be older than the comment. The edit then begins no earlier than
    /// it must, so that what they wrote is not taken for a copy that it made.
    pub fn deletion_of(
        &self,
        doc: &LoroDoc,
        ends: &Ends,
        version: &VersionVector,
        is_exact: bool,
    ) -> Option<Vec<DeletingEdit>> {
        let needed: Vec<ID> =
            ends.both().into_iter().flat_map(|end| end.id.into_iter().chain(holders(doc, &end.container))).collect();
        let is_fatal = |op: &Op| op.deletes.is_some_and(|span| needed.iter().any(|id| span.contains(*id)));
        let fatal = self.beyond(version).filter_map(|(peer, ops)| Some((peer, ops, ops.iter().position(is_fatal)?)));
        let (peer, ops, at) = fatal.min_by_key(|(_, ops, at)| ops.get(*at).map(|op| op.lamport))?;
        let (earlier, rest) = ops.split_at(at);
        let (deletion, later) = rest.split_first()?;

        let can_begin = |op: &&Op| is_exact || op.changes_text() || op.kind == OpKind::BlockDelete;
        let with_extent = |(backward, forward)| {
            let earlier = earlier.split_at(at - reach(deletion, earlier.iter().rev(), backward)).1;
            let first = earlier.iter().find(can_begin).unwrap_or(deletion);
            let further = reach(deletion, later.iter(), forward);
            let last = later.iter().take(further).next_back().unwrap_or(deletion);
            DeletingEdit {
                first: ID::new(peer, first.counters.start),
                last: ID::new(peer, last.counters.end - 1),
                is_open: further == later.len(),
            }
        };
        let mut edits = Vec::from(EXTENTS.map(with_extent));
        edits.dedup();
        Some(edits)
    }
}

/// How many of the ops on one side of `deletion` belong to an edit that changes at most `limit` other texts there.
fn reach<'a>(deletion: &'a Op, side: impl Iterator<Item = &'a Op>, limit: usize) -> usize {
    let mut latest = deletion;
    let mut changed_texts = 0;
    let belongs = |op: &&'a Op| {
        if op.changes_text() {
            changed_texts += usize::from(op.kind != latest.kind || op.container != latest.container);
            latest = op;
        }
        changed_texts <= limit
    };
    side.take_while(belongs).count()
}

fn ops_in(doc: &LoroDoc, span: IdSpan) -> Vec<Op> {
    let mut ops = Vec::new();
    let mut filling = None;
    for change in doc.export_json_in_id_span(span) {
        for JsonOp { content, container, counter } in change.ops {
            let length = Counter::try_from(content.op_len()).unwrap_or(1);
            let from = |id: ID| Some(IdSpan::new(id.peer, id.counter, id.counter.saturating_add(length)));
            // A container has the ID of the op that made it.
            let just_made = ContainerID::new_normal(ID::new(span.peer, counter - 1), ContainerType::Text);
            let is_filling = container == just_made || filling.as_ref() == Some(&container);
            let (kind, deletes) = match content {
                JsonOpContent::Text(JsonTextOp::Insert { .. }) if is_filling => (OpKind::TextFill, None),
                JsonOpContent::Text(JsonTextOp::Insert { .. }) => (OpKind::TextInsert, None),
                JsonOpContent::Text(JsonTextOp::Delete { start_id, .. }) => (OpKind::TextDelete, from(start_id)),
                JsonOpContent::List(JsonListOp::Delete { start_id, .. })
                | JsonOpContent::MovableList(JsonMovableListOp::Delete { start_id, .. }) => {
                    (OpKind::BlockDelete, from(start_id))
                }
                JsonOpContent::Tree(JsonTreeOp::Delete { target }) => (OpKind::BlockDelete, from(target.id())),
                _ => (OpKind::Other, None),
            };
            filling = (is_filling && deletes.is_none()).then(|| container.clone());
            let lamport = change.lamport + counter.abs_diff(change.id.counter);
            ops.push(Op { kind, container, counters: counter..counter.saturating_add(length), lamport, deletes });
        }
    }
    ops
}

/// The ops that made a container, and each container around it.
fn holders(doc: &LoroDoc, container: &ContainerID) -> Vec<ID> {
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
