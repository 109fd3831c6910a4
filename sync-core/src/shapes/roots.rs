//! The root containers of a LoroDoc, and their names.

use loro::{Container, ContainerID, ContainerTrait, ContainerType, LoroDoc, LoroValue};

use crate::error::RoomError;

pub(crate) fn is_root_name(name: &str) -> bool {
    !name.is_empty() && !name.contains(['/', '\0']) && !name.starts_with("🤝:") && !name.starts_with("cid:")
}

pub(crate) fn holds_any(root: &Container) -> bool {
    match root {
        Container::Text(text) => !text.is_empty(),
        Container::Map(map) => !map.is_empty(),
        Container::List(list) => !list.is_empty(),
        Container::MovableList(list) => !list.is_empty(),
        Container::Tree(tree) => !tree.roots().is_empty(),
        Container::Counter(counter) => counter.get_value() != 0.0,
        _ => false,
    }
}

/// The document's roots that hold anything.
pub(crate) fn roots(doc: &LoroDoc) -> Vec<(String, Container)> {
    let shown = shown_roots(doc);
    let ids = shown.iter().filter_map(|id| doc.get_container(id.clone()).zip(id.as_root()));
    let mut all: Vec<_> = ids.map(|(root, (name, _))| (name.to_string(), root)).collect();
    let hidden = all.iter().flat_map(|(name, shown)| {
        let others = roots_named(doc, name).into_iter().filter(|root| root.get_type() != shown.get_type());
        others.map(|root| (name.clone(), root))
    });
    all.extend(hidden.collect::<Vec<_>>());
    all.into_iter().filter(|(_, root)| holds_any(root)).collect()
}

/// Roots of several types can have one name, and then the document's JSON shows only one of them.
/// Asking for one creates it, so `doc` should be a copy.
fn roots_named(doc: &LoroDoc, name: &str) -> Vec<Container> {
    let ids = ContainerType::ALL_TYPES
        .into_iter()
        .filter(|_| is_root_name(name))
        .map(|kind| ContainerID::new_root(name, kind));
    ids.filter_map(|id| doc.get_container(id)).collect()
}

/// Whether the root `id` would hide another of its name, or be hidden by it.
pub(crate) fn has_namesake(doc: &LoroDoc, id: &ContainerID) -> bool {
    let ContainerID::Root { name, container_type } = id else { return false };
    roots_named(doc, name).iter().any(|root| root.get_type() != *container_type && holds_any(root))
}

/// The roots that the document's JSON shows.
pub(crate) fn shown_roots(doc: &LoroDoc) -> Vec<ContainerID> {
    doc.get_value().into_map().unwrap_or_default().values().filter_map(LoroValue::as_container).cloned().collect()
}

/// Like [`shown_roots`], but an empty root hides nothing. Looking for a namesake leaves such empty roots in a copy.
pub(super) fn filled_roots(doc: &LoroDoc) -> Vec<ContainerID> {
    let filled = |id: ContainerID| {
        let shown = doc.get_container(id.clone()).filter(holds_any);
        shown.or_else(|| roots_named(doc, id.as_root()?.0).into_iter().find(holds_any)).map(|root| root.id())
    };
    shown_roots(doc).into_iter().filter_map(filled).collect()
}

/// Refuses if one of `before` holds anything, and a root of another type has taken its name.
pub(crate) fn check_still_shown(doc: &LoroDoc, before: &[ContainerID]) -> Result<(), RoomError> {
    let now = shown_roots(doc);
    let is_hidden =
        |id: &&ContainerID| !now.contains(id) && doc.get_container((*id).clone()).is_some_and(|root| holds_any(&root));
    before
        .iter()
        .find(is_hidden)
        .map_or(Ok(()), |id| Err(RoomError::invalid(format!("it would hide {id} behind a root of the same name"))))
}
