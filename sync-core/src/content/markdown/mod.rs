//! CommonMark with tables, task lists and strikethrough, to and from the content model.
//!
//! Whatever [`parse`] returns comes back unchanged from [`render`] and another [`parse`].

mod address;
mod front_matter;
mod inline;
mod parse;
mod render;
#[cfg(test)]
mod tests;

pub use self::{address::is_safe_address, parse::parse, render::render};
