//! What a tier says, apart from how Loro stores it, and the formats that it is read and written in.

pub mod compare;
pub mod delta;
pub mod encoding;
pub mod markdown;
mod names;
mod node;
pub mod plain;
pub mod words;

pub use self::{
    names::standard_mark,
    node::{Attributes, Child, Marks, Node, Span, Text},
};
