//! Takes back what some ops did to a tier's comments, and keeps what anyone else wrote.

use std::collections::{BTreeMap, BTreeSet};

use loro::{ContainerID, JsonMapOp, JsonOp, JsonOpContent, JsonTreeOp, LoroDoc, LoroValue, PeerID, TreeID};

use super::{TREE, field, index::holder_of, set_resolved, thread_of};
use crate::{error::RoomError, history::OpSet};

/// One change of one comment.
#[derive(Debug, Clone, Copy)]
pub enum CommentStep {
    Delete(TreeID),
    SetResolved(TreeID, bool),
}

impl CommentStep {
    /// `by` is the author who takes the step.
    pub fn take(self, doc: &LoroDoc, by: &str) -> Result<(), RoomError> {
        match self {
            Self::Delete(node) => doc.get_tree(TREE).delete(node).map_err(RoomError::misfit),
            Self::SetResolved(node, resolved) => set_resolved(doc, &node.to_string(), resolved, by),
        }
    }
}

/// What it takes to undo some ops in a room of comments, and what cannot be undone.
#[derive(Debug, Default)]
pub struct CommentUndo {
    /// Replies go before their threads.
    pub steps: Vec<CommentStep>,
    /// Threads that the ops started, and that would take other replies with them.
    pub answered_threads: usize,
    /// Earlier comments that the ops edited or deleted.
    pub changed_comments: usize,
}

/// What an op does to the comment that it is about.
enum Touch {
    Create,
    Resolve(bool),
    /// Who resolved it.
    Sign,
    Other,
}

impl CommentUndo {
    /// It changes nothing in `doc`.
    pub(crate) fn of(doc: &LoroDoc, ops: &OpSet) -> Self {
        let tree = doc.get_tree(TREE);
        let is_living = |node: &TreeID| tree.is_node_deleted(node) == Ok(false);
        let mut created = Vec::new();
        let mut changed = BTreeSet::new();
        // For each earlier thread: what the ops first set `resolved` to, what they set it to last, and under which peer ID.
        let mut resolved = BTreeMap::<TreeID, (bool, bool, PeerID)>::new();
        for change in ops.spans().into_iter().flat_map(|span| doc.export_json_in_id_span(span)) {
            for (node, touch) in change.ops.iter().filter_map(|op| touch_of(doc, op)) {
                match touch {
                    Touch::Create => created.extend(Some(node).filter(is_living)),
                    _ if ops.contains(node.id()) => {}
                    Touch::Resolve(to) => {
                        let first = resolved.get(&node).map_or(to, |(first, ..)| *first);
                        resolved.insert(node, (first, to, change.id.peer));
                    }
                    Touch::Sign => {}
                    Touch::Other => changed.extend([node]),
                }
            }
        }

        let (replies, mut threads): (Vec<_>, Vec<_>) =
            created.into_iter().partition(|node| thread_of(&tree, *node).is_some());
        let has_other_replies =
            |thread: &mut TreeID| tree.children(*thread).into_iter().flatten().any(|reply| !ops.contains(reply.id()));
        let answered_threads = threads.extract_if(.., has_other_replies).count();
        let mut steps: Vec<_> = replies.into_iter().chain(threads).map(CommentStep::Delete).collect();
        for (node, (first, last, peer)) in resolved.into_iter().filter(|(node, _)| is_living(node)) {
            let is_as_left = tree.get_meta(node).is_ok_and(|fields| {
                fields.get_last_editor("resolved") == Some(peer) && field(&fields, "resolved") == LoroValue::Bool(last)
            });
            steps.extend((is_as_left && first == last).then_some(CommentStep::SetResolved(node, !first)));
        }
        Self { steps, answered_threads, changed_comments: changed.len() }
    }
}

fn touch_of(doc: &LoroDoc, op: &JsonOp) -> Option<(TreeID, Touch)> {
    let node_of = |fields: &ContainerID| match *fields {
        ContainerID::Normal { peer, counter, .. } => Some(TreeID { peer, counter }),
        ContainerID::Root { .. } => None,
    };
    Some(match &op.content {
        JsonOpContent::Tree(JsonTreeOp::Create { target, .. }) => (*target, Touch::Create),
        JsonOpContent::Tree(JsonTreeOp::Delete { target }) => (*target, Touch::Other),
        JsonOpContent::Map(JsonMapOp::Insert { key, value: LoroValue::Bool(to) }) if key == "resolved" => {
            (node_of(&op.container)?, Touch::Resolve(*to))
        }
        JsonOpContent::Map(JsonMapOp::Insert { key, .. } | JsonMapOp::Delete { key }) if key == "resolvedBy" => {
            (node_of(&op.container)?, Touch::Sign)
        }
        JsonOpContent::Text(_) => (node_of(&holder_of(doc, &op.container).ok()?)?, Touch::Other),
        _ => (node_of(&op.container)?, Touch::Other),
    })
}
