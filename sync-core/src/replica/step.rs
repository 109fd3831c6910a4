//! The changes that one import adds to a working copy, and what they need of its history.

use std::collections::{HashMap, HashSet};

use loro::{
    ContainerID, Counter, Frontiers, ID, IdSpan, JsonChange, JsonMovableListOp, JsonOp, JsonOpContent, JsonTreeOp,
    LoroDoc, PeerID,
};

use crate::limits::MAX_CONTAINER_DEPTH;

/// Changes that the full history has, and the working copy is about to get.
pub(super) struct Step {
    /// In causal order.
    pub changes: Vec<JsonChange>,
    /// The counter of each peer's first op in it.
    pub starts: HashMap<PeerID, Counter>,
    /// Each change follows all earlier ops, so Loro applies it to the state and merges nothing.
    pub is_linear: bool,
}

impl Step {
    /// `heads` are those of the working copy.
    pub fn new(history: &LoroDoc, spans: &[IdSpan], heads: Frontiers) -> Self {
        let mut changes = changes_in(history, spans);
        changes.sort_by_key(|change| change.lamport);
        let starts = changes.iter().rev().map(|change| (change.id.peer, change.id.counter)).collect();
        let follow = |heads: Frontiers, change: &JsonChange| {
            let last = change.ops.last()?;
            let last = ID::new(change.id.peer, last.counter + last.content.op_len() as Counter - 1);
            (change.deps.iter().copied().collect::<Frontiers>() == heads).then(|| last.into())
        };
        let is_linear = changes.iter().try_fold(heads, follow).is_some();
        Self { changes, starts, is_linear }
    }

    /// For an op that one of its changes names.
    pub fn has(&self, op: ID) -> bool {
        self.starts.get(&op.peer).is_some_and(|start| *start <= op.counter)
    }

    /// Whether Loro gets the right state from the ops since a base alone, if this step follows all of the base.
    ///
    /// That is always so for texts, lists, maps and counters. To merge ops on a movable list, or to undo and redo a
    /// tree's moves and deletes in their order, Loro reads that container's whole history.
    pub fn needs_only_recent_ops(&self, has_recent_tree_moves: bool) -> bool {
        use JsonOpContent::{MovableList, Tree};
        let moves_nodes =
            |change: &&JsonChange| change.ops.iter().any(|op| matches!(op.content, Tree(JsonTreeOp::Move { .. })));
        let movers: HashSet<_> = self.changes.iter().filter(moves_nodes).map(|change| change.id.peer).collect();
        self.ops().all(|op| match &op.content {
            MovableList(JsonMovableListOp::Move { .. } | JsonMovableListOp::Set { .. }) => false,
            MovableList(_) => self.is_linear,
            Tree(_) => self.is_linear || (!has_recent_tree_moves && movers.len() <= 1),
            _ => true,
        })
    }

    /// Whether `state` alone tells where each container that the step edits belongs. It lacks a container that was
    /// created and removed within one import.
    pub fn edits_only_stored_containers(&self, history: &LoroDoc, state: &LoroDoc) -> bool {
        let is_placed = |container: &ContainerID| {
            let mut container = container.clone();
            for _ in 0..MAX_CONTAINER_DEPTH {
                let parent = match container {
                    ContainerID::Root { .. } => match container.parse_mergeable() {
                        Some((parent, ..)) => Some(parent),
                        None => return true,
                    },
                    ContainerID::Normal { peer, counter, .. } if self.has(ID::new(peer, counter)) => return true,
                    ContainerID::Normal { .. } if !state.has_container(&container) => None,
                    ContainerID::Normal { peer, counter, .. } => {
                        op_at(history, ID::new(peer, counter)).map(|creator| creator.container)
                    }
                };
                let Some(parent) = parent else { return false };
                container = parent;
            }
            false
        };
        self.ops().map(|op| &op.container).collect::<HashSet<_>>().into_iter().all(is_placed)
    }

    fn ops(&self) -> impl Iterator<Item = &JsonOp> {
        self.changes.iter().flat_map(|change| &change.ops)
    }
}

pub(super) fn changes_in(history: &LoroDoc, spans: &[IdSpan]) -> Vec<JsonChange> {
    spans.iter().flat_map(|span| history.export_json_in_id_span(*span)).collect()
}

pub(super) fn op_at(history: &LoroDoc, id: ID) -> Option<JsonOp> {
    history.get_change(id)?;
    history.export_json_in_id_span(IdSpan::new(id.peer, id.counter, id.counter.checked_add(1)?)).pop()?.ops.pop()
}

/// A delete is a move too, out of the tree.
pub(super) fn has_tree_moves(changes: &[JsonChange]) -> bool {
    let mut ops = changes.iter().flat_map(|change| &change.ops);
    ops.any(|op| matches!(op.content, JsonOpContent::Tree(JsonTreeOp::Move { .. } | JsonTreeOp::Delete { .. })))
}
