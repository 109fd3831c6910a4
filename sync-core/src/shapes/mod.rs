//! Reading and editing what a document holds, in each of its shapes: plain text, a tree of blocks, or ProseMirror's nodes.

mod anchor;
pub mod blame;
mod block_tree;
pub mod blocks;
mod copy;
pub mod integrity;
mod line_ids;
mod marks;
pub mod outline;
mod plain_text;
mod prosemirror;
mod roots;
mod schema;
mod search;
mod shape;
mod spans;
#[cfg(test)]
mod tests;
pub mod text;
mod whole;

use self::shape::Shape;
pub use self::{
    anchor::TextLocator,
    integrity::keeping_fit,
    marks::{set_link, toggle_mark},
    text::new_text,
    whole::{put, read, read_delta},
};
pub(crate) use self::{
    anchor::{Range, encode, living},
    blocks::container_value,
    roots::{holds_any, roots},
    text::texts,
};
pub use crate::content::Source;

/// Each of ProseMirror's nodes takes two containers.
const MAX_BLOCK_DEPTH: usize = crate::limits::MAX_CONTAINER_DEPTH / 2;
