//! Reading and editing what a document holds: texts, trees of blocks, and ranges within them.

mod anchor;
pub mod blame;
pub mod blocks;
pub mod integrity;
pub mod text;

pub use self::{anchor::TextLocator, text::new_text};
pub(crate) use self::{
    anchor::{Range, encode, living},
    blocks::container_value,
};
