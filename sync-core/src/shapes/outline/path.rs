//! Where a block, or a run of blocks, is in a document.

use std::ops::Range;

use crate::{
    content::{Child, Node},
    error::RoomError,
    shapes::shape::no_such_block,
};

/// Which child to take at each level, from the root down.
pub(super) type Path = Vec<usize>;

pub(super) fn to_block(parent: &Node, id: &str) -> Option<Path> {
    if parent.is_textblock() {
        return None;
    }
    parent.children.iter().enumerate().find_map(|(index, child)| {
        let block = child.as_node()?;
        let below = if block.id.as_deref() == Some(id) { Path::new() } else { to_block(block, id)? };
        Some([vec![index], below].concat())
    })
}

pub(super) fn node<'a>(root: &'a Node, path: &[usize]) -> Option<&'a Node> {
    path.iter().try_fold(root, |parent, index| parent.children.get(*index)?.as_node())
}

pub(super) fn node_mut<'a>(root: &'a mut Node, path: &[usize]) -> Result<&'a mut Node, RoomError> {
    path.iter().try_fold(root, |parent, index| match parent.children.get_mut(*index) {
        Some(Child::Node(block)) => Ok(block),
        _ => Err(no_such_block()),
    })
}

/// A place between two blocks.
#[derive(Clone)]
pub(super) struct Gap {
    pub parent: Path,
    /// How many of the parent's children come before it.
    pub index: usize,
}

impl Gap {
    pub fn before(path: &[usize]) -> Self {
        let (index, parent) = path.split_last().unwrap_or((&0, &[]));
        Self { parent: parent.to_vec(), index: *index }
    }

    pub fn after(path: &[usize]) -> Self {
        let gap = Self::before(path);
        Self { index: gap.index + 1, ..gap }
    }
}

/// Neighbouring blocks with one parent.
pub(super) struct Siblings {
    pub parent: Path,
    pub indices: Range<usize>,
}

impl Siblings {
    pub fn one(path: &[usize]) -> Self {
        let Gap { parent, index } = Gap::before(path);
        Self { parent, indices: index..index + 1 }
    }

    /// All from `first` through `last`. A list or a quote that holds only one of them must lie wholly within.
    pub fn between(root: &Node, first: &[usize], last: &[usize]) -> Result<Self, RoomError> {
        if last < first {
            return Err(RoomError::misfit("`through` comes before `block`"));
        }
        let shared = first.iter().zip(last).take_while(|(a, b)| a == b).count();
        let depth = shared.min(first.len().saturating_sub(1));
        let starts_whole = first.iter().skip(depth + 1).all(|index| *index == 0);
        let is_last_child = |(level, index): (usize, &usize)| {
            last.get(..level).and_then(|path| node(root, path)).is_some_and(|parent| index + 1 == parent.children.len())
        };
        if !starts_whole || !last.iter().enumerate().skip(depth + 1).all(is_last_child) {
            return Err(RoomError::misfit(
                "the range would cut a list, a quote or another block with blocks below it; take all of that, or stay within it",
            ));
        }
        let (start, end) = first.get(depth).zip(last.get(depth)).ok_or_else(no_such_block)?;
        Ok(Self { parent: first.iter().take(depth).copied().collect(), indices: *start..end + 1 })
    }

    pub fn start(&self) -> Gap {
        Gap { parent: self.parent.clone(), index: self.indices.start }
    }

    pub fn blocks<'a>(&self, root: &'a Node) -> Vec<&'a Node> {
        let children = node(root, &self.parent).and_then(|parent| parent.children.get(self.indices.clone()));
        children.into_iter().flatten().filter_map(Child::as_node).collect()
    }

    /// Whether `path` leads to one of them, or below.
    pub fn hold(&self, path: &[usize]) -> bool {
        path.strip_prefix(self.parent.as_slice())
            .and_then(<[_]>::first)
            .is_some_and(|index| self.indices.contains(index))
    }

    /// Takes them out of `root`.
    pub fn cut(&self, root: &mut Node) -> Result<(), RoomError> {
        let children = &mut node_mut(root, &self.parent)?.children;
        children.get(self.indices.clone()).ok_or_else(no_such_block)?;
        children.drain(self.indices.clone());
        Ok(())
    }

    /// Like [`Self::cut`], and takes each list or quote that is left empty with them.
    pub fn remove(&self, root: &mut Node) -> Result<(), RoomError> {
        self.cut(root)?;
        let parent = node_mut(root, &self.parent)?;
        if parent.children.is_empty() && (parent.is_list() || parent.standard_kind() == "blockquote") {
            return Self::one(&self.parent).remove(root);
        }
        Ok(())
    }
}
