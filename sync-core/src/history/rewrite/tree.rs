//! Rewrites a tree. A node that it still has is moved, and a deleted one is copied.

use std::collections::HashSet;

use loro::{LoroTree, TreeID, TreeParentId};

use super::Rewriter;
use crate::{
    error::RoomError,
    history::{contents::Branches, order::staying},
    limits::MAX_CONTAINER_DEPTH,
};

/// A wanted node, and the node of the document that stands for it.
struct Placed {
    wanted: TreeID,
    live: TreeID,
}

impl Rewriter<'_> {
    /// It works from the roots down, so no move can make a cycle.
    pub(super) fn tree(&mut self, tree: &LoroTree, wanted: &Branches, depth: usize) -> Result<(), RoomError> {
        let mut settled = HashSet::new();
        let mut open = vec![(None, TreeParentId::Root, depth + 1)];
        let mut parents = Vec::new();
        while let Some((wanted_parent, parent, depth)) = open.pop() {
            if depth > MAX_CONTAINER_DEPTH + 1 {
                return Err(RoomError::TooDeep);
            }
            let mut children = wanted.get(&wanted_parent).cloned().unwrap_or_default();
            children.retain(|child| settled.insert(self.copies.latest_node(*child)));
            for Placed { wanted, live } in self.place(tree, parent, children)? {
                settled.insert(live);
                self.existing(&wanted.associated_meta_container(), &live.associated_meta_container(), depth)?;
                open.push((Some(wanted), TreeParentId::Node(live), depth + 1));
            }
            parents.push(parent);
        }
        for node in parents.into_iter().flat_map(|parent| tree.children(parent).unwrap_or_default()) {
            if !settled.contains(&node) {
                tree.delete(node).map_err(RoomError::misfit)?;
            }
        }
        Ok(())
    }

    /// Puts `wanted` under `parent` in their order. Other children stay between them for now.
    fn place(&mut self, tree: &LoroTree, parent: TreeParentId, wanted: Vec<TreeID>) -> Result<Vec<Placed>, RoomError> {
        let mut siblings = tree.children(parent).unwrap_or_default();
        let kept = staying(siblings.iter().copied(), wanted.iter().map(|node| self.copies.latest_node(*node)));
        let mut placed = Vec::new();
        let mut at = 0;
        for (wanted, place) in wanted.into_iter().zip(kept) {
            let mut live = self.copies.latest_node(wanted);
            if place.is_some() {
                at += siblings.iter().skip(at).take_while(|sibling| **sibling != live).count();
            } else if tree.is_node_deleted(&live).unwrap_or(true) {
                live = tree.create_at(parent, at).map_err(RoomError::misfit)?;
                siblings.insert(at, live);
                self.record(wanted.id(), live.id());
                self.recorder.commit_if_long();
            } else {
                if let Some(old) = siblings.iter().position(|sibling| *sibling == live) {
                    siblings.remove(old);
                    at -= usize::from(old < at);
                }
                tree.mov_to(live, parent, at).map_err(RoomError::misfit)?;
                siblings.insert(at, live);
            }
            at += 1;
            placed.push(Placed { wanted, live });
        }
        Ok(placed)
    }
}
