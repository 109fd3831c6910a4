//! What a tier says, apart from how Loro stores it, and the formats that it is read and written in.

pub mod compare;
pub mod delta;
pub mod encoding;
pub mod markdown;
mod merge;
mod names;
mod node;
pub mod plain;
pub mod words;

pub use self::{
    merge::Source,
    names::standard_mark,
    node::{Attributes, Child, Marks, Node, Span, Text},
};
pub(crate) use self::{merge::merge, names::standard_kind};
