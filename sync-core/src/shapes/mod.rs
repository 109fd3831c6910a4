//! Reading and editing what a document holds, in each of its shapes: plain text, a tree of blocks, or ProseMirror's nodes.

mod anchor;
pub mod blame;
mod block_tree;
pub mod blocks;
pub mod integrity;
mod plain_text;
mod prosemirror;
mod shape;
mod spans;
pub mod text;

use self::shape::Shape;
pub use self::{
    anchor::TextLocator,
    shape::{read, read_delta},
    text::new_text,
};
pub(crate) use self::{
    anchor::{Range, encode, living},
    blocks::container_value,
    text::texts,
};

/// Each of ProseMirror's nodes takes two containers.
const MAX_BLOCK_DEPTH: usize = crate::limits::MAX_CONTAINER_DEPTH / 2;
