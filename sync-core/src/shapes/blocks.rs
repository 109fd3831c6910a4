//! Blocks by their IDs, in any shape, and a tier's content as a whole.

use loro::{Container, ContainerID, LoroDoc, ToJson, ValueOrContainer};
use serde_json::Value;

pub(crate) use super::roots::{check_still_shown, roots, shown_roots};
use super::{
    copy::copy,
    living,
    roots::has_namesake,
    schema::Schema,
    shape::{self, BlockParts, Shape},
    spans,
};
use crate::error::RoomError;

/// A node of a root tree or of a ProseMirror document, with all that is below it.
pub struct Block {
    shape: Box<dyn Shape>,
    id: String,
    pub(super) parts: BlockParts,
}

impl Block {
    /// `id` is a tree node's ID, such as `3@7`, or that of a ProseMirror node's map, such as `cid:3@7:Map`.
    pub fn find(doc: &LoroDoc, id: &str) -> Result<Self, RoomError> {
        let mut shapes = shape::all(doc, Schema::or_none(None)).into_iter();
        let found = shapes.find_map(|shape| Some(Self { parts: shape.block(id)?, shape, id: id.to_owned() }));
        found.ok_or_else(shape::no_such_block)
    }

    pub fn delete(&self) -> Result<(), RoomError> {
        self.shape.delete_block(&self.id)
    }

    /// Appends a copy to the root of the same name in `doc`, and returns its ID. No history goes with it.
    pub fn copy_to(&self, doc: &LoroDoc) -> Result<String, RoomError> {
        spans::allow_any_mark(doc);
        self.shape.copy_block(&self.id, doc)
    }
}

pub fn is_empty(doc: &LoroDoc) -> bool {
    roots(doc).is_empty()
}

/// Appends each root of `from` to its namesake in `to`. Nothing of either is overwritten.
pub fn drain(from: &LoroDoc, to: &LoroDoc) -> Result<(), RoomError> {
    spans::allow_any_mark(to);
    for (name, root) in roots(from) {
        let id = ContainerID::new_root(&name, root.get_type());
        let clash =
            || RoomError::misfit(format!("the two tiers hold different things under {name:?}; settle that first"));
        let target = to.get_container(id.clone()).filter(|_| !has_namesake(to, &id)).ok_or_else(clash)?;
        if super::prosemirror::append_document(&root, &target)? {
            continue;
        } else if let (Value::Object(own), Value::Object(other)) = (container_value(&root), container_value(&target))
            && own.iter().any(|(key, value)| other.get(key).is_some_and(|held| held != value))
        {
            return Err(clash());
        }
        copy(&root, &target).map_err(RoomError::misfit)?;
    }
    Ok(())
}

/// The value of a block or of any container, by its ID. `None` if it is not part of the document.
pub fn value(doc: &LoroDoc, id: &str) -> Option<Value> {
    let container = || living(doc, &id.try_into().ok()?).map(|container| container_value(&container));
    super::block_tree::value(doc, id).or_else(container)
}

pub(crate) fn container_value(container: &Container) -> Value {
    match container {
        Container::Tree(tree) => tree.get_value_with_meta().to_json_value(),
        _ => ValueOrContainer::Container(container.clone()).get_deep_value().to_json_value(),
    }
}
