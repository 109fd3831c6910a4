//! What an edit did to comments, in IDs alone.

use std::collections::BTreeSet;

use loro::{LoroTree, LoroValue, TreeID, TreeParentId};
use serde::Serialize;

use super::{Part, Tier};
use crate::{
    comments::{CommentOperation, TREE, TouchedComment},
    room::Edit,
};

/// What happened to a comment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Created,
    Replied,
    Edited,
    Resolved,
    Reopened,
    Deleted,
}

/// One thing that happened to one comment.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CommentActivity {
    was: Outcome,
    comment: String,
    /// The tree no longer says this of a deleted comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    thread: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reply_to: Option<String>,
}

impl Tier {
    /// For an edit that the comments have just taken.
    pub fn comment_activity(&mut self, edit: &Edit) -> Vec<CommentActivity> {
        if edit.touches.is_empty() {
            return Vec::new();
        }
        let read = self.room(&Part::Comments).and_then(|room| {
            room.with_state(|doc| {
                let tree = doc.get_tree(TREE);
                // In the order of their ops, so that a thread comes before its author's replies.
                let all: BTreeSet<_> = edit.touches.iter().filter_map(|touch| outcome(&tree, edit, touch)).collect();
                Ok(all.into_iter().map(|(was, node)| activity(&tree, was, node)).collect())
            })
        });
        read.unwrap_or_default()
    }
}

fn outcome(tree: &LoroTree, edit: &Edit, touch: &TouchedComment) -> Option<(Outcome, TreeID)> {
    let node = TreeID::try_from(touch.id.as_str()).ok()?;
    let is_new = edit.spans.iter().any(|span| span.contains(node.id()));
    let was = match touch.deed {
        CommentOperation::Delete => Outcome::Deleted,
        _ if tree.is_node_deleted(&node) != Ok(false) => return None,
        // This is the name of whoever resolved it.
        CommentOperation::Create if !is_new => return None,
        CommentOperation::Create if parent(tree, node).is_some() => Outcome::Replied,
        CommentOperation::Create => Outcome::Created,
        CommentOperation::Edit => Outcome::Edited,
        CommentOperation::Resolve if is_resolved(tree, node) => Outcome::Resolved,
        CommentOperation::Resolve => Outcome::Reopened,
    };
    Some((was, node))
}

fn activity(tree: &LoroTree, was: Outcome, node: TreeID) -> CommentActivity {
    let thread = std::iter::successors(Some(node), |node| parent(tree, *node)).last();
    CommentActivity {
        was,
        comment: node.to_string(),
        thread: thread.filter(|_| was != Outcome::Deleted).map(|id| id.to_string()),
        reply_to: parent(tree, node).filter(|_| was == Outcome::Replied).map(|id| id.to_string()),
    }
}

fn parent(tree: &LoroTree, node: TreeID) -> Option<TreeID> {
    if let TreeParentId::Node(parent) = tree.parent(node)? { Some(parent) } else { None }
}

fn is_resolved(tree: &LoroTree, node: TreeID) -> bool {
    let flag = tree.get_meta(node).ok().and_then(|fields| fields.get("resolved"));
    flag.is_some_and(|flag| flag.get_deep_value() == LoroValue::Bool(true))
}
