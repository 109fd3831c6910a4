//! The three ways in which editors keep a document in Loro, behind one trait.

use loro::{Container, ContainerID, ContainerType, LoroDoc, LoroMap, LoroText};

use super::{
    block_tree::BlockTree,
    plain_text::PlainText,
    prosemirror::{self, ProseMirror},
    roots::{filled_roots, has_namesake, is_root_name},
    schema::{Offender, Schema},
};
use crate::{
    content::{Node, Source, delta, delta::Insert, merge, plain},
    error::RoomError,
};

/// One root of a LoroDoc that holds a document. To add a shape, implement this and add it to [`of_root`].
pub(super) trait Shape {
    /// The root's name.
    fn name(&self) -> &str;

    fn root_type(&self) -> ContainerType;

    /// Its content, as a node of the kind `doc`.
    fn read(&self) -> Result<Node, RoomError>;

    /// Makes the smallest change that gives it the content `wanted`, in which whatever stays has its ID. Returns notes
    /// on what had to be adjusted.
    fn write(&self, wanted: &Node) -> Result<Vec<String>, RoomError>;

    /// Adds `text` at its end. A shape that has blocks makes a paragraph of each line that is not blank.
    fn append_text(&self, text: &str) -> Result<(), RoomError>;

    /// Whether the schema speaks of this root.
    fn is_declared(&self) -> bool;

    /// What does not fit the schema, in reading order.
    fn offenders(&self) -> Vec<Offender>;

    fn delta(&self) -> Result<Vec<Insert>, RoomError> {
        Ok(delta::render(&self.read()?))
    }

    /// Like [`Self::write`], for a caller who gives only the characters.
    fn write_text(&self, text: &str) -> Result<Vec<String>, RoomError> {
        let stored = self.read()?;
        if plain::render(&stored) == text {
            return Ok(Vec::new());
        }
        self.write(&merge(&stored, &plain::parse(text), Source::Text(text))?)
    }

    /// Like [`Self::read`], with an ID on every block that a caller can name.
    fn read_blocks(&self) -> Result<Node, RoomError> {
        self.read()
    }

    /// What `content`, from [`Self::read_blocks`], calls the block that once had the ID `id`.
    fn current_id(&self, _content: &Node, id: &str) -> Option<String> {
        Some(id.to_owned())
    }

    /// Like [`Self::write`], when `wanted` is `stored` with one run of neighbouring blocks changed.
    fn write_blocks(&self, _stored: &Node, wanted: &Node) -> Result<Vec<String>, RoomError> {
        self.write(wanted)
    }

    /// Moves blocks into `parent` so that they keep their IDs: behind `after`, or else to its start. Returns whether
    /// the shape can do that.
    fn move_blocks(&self, _ids: &[&str], _parent: Option<&str>, _after: Option<&str>) -> Result<bool, RoomError> {
        Ok(false)
    }

    /// `None` if it has no such block. A shape whose blocks have no containers leaves out this method and the next two.
    fn block(&self, _id: &str) -> Option<BlockParts> {
        None
    }

    fn delete_block(&self, _id: &str) -> Result<(), RoomError> {
        Err(no_such_block())
    }

    /// Appends a copy to the root of the same name in another document, and returns the copy's ID.
    fn copy_block(&self, _id: &str, _to: &LoroDoc) -> Result<String, RoomError> {
        Err(no_such_block())
    }
}

/// The containers of one block, without those of the blocks below it.
pub(super) struct BlockParts {
    pub attributes: LoroMap,
    pub texts: Vec<LoroText>,
}

pub(super) fn no_such_block() -> RoomError {
    RoomError::misfit("this tier has no such block; read the tier again for its blocks' IDs")
}

fn of_root<'a>(root: Container, name: &str, schema: &'a Schema) -> Option<Box<dyn Shape + 'a>> {
    let name = name.to_owned();
    Some(match root {
        Container::Text(text) => Box::new(PlainText { name, text, schema }),
        Container::Tree(tree) => Box::new(BlockTree { name, tree, schema }),
        Container::Map(root) => Box::new(ProseMirror { name, root, schema }),
        _ => return None,
    })
}

fn holds_a_document(root: &Container) -> bool {
    match root {
        Container::Text(text) => !text.is_empty(),
        Container::Tree(tree) => !tree.roots().is_empty(),
        Container::Map(map) => prosemirror::kind_of(map).is_some(),
        _ => false,
    }
}

/// The roots that hold a document, in the order of their names.
pub(super) fn shown<'a>(doc: &LoroDoc, schema: &'a Schema) -> Vec<Box<dyn Shape + 'a>> {
    let mut shapes = of_roots(doc, filled_roots(doc), schema);
    shapes.sort_by(|a, b| a.name().cmp(b.name()));
    shapes
}

/// The schema's texts and its tree, also if other roots of the same names hide them, and then the rest of [`shown`].
pub(super) fn all<'a>(doc: &LoroDoc, schema: &'a Schema) -> Vec<Box<dyn Shape + 'a>> {
    let texts = schema.texts.keys().map(|name| ContainerID::new_root(name, ContainerType::Text));
    let tree = (!schema.kinds.is_empty()).then(|| ContainerID::new_root(&schema.tree, ContainerType::Tree));
    let mut roots: Vec<_> = texts.chain(tree).collect();
    let mut others = filled_roots(doc);
    others.retain(|id| !roots.contains(id));
    others.sort_by_key(ToString::to_string);
    roots.extend(others);
    of_roots(doc, roots, schema)
}

fn of_roots<'a>(doc: &LoroDoc, ids: Vec<ContainerID>, schema: &'a Schema) -> Vec<Box<dyn Shape + 'a>> {
    let shape =
        |id: ContainerID| of_root(doc.get_container(id.clone()).filter(holds_a_document)?, id.as_root()?.0, schema);
    ids.into_iter().filter_map(shape).collect()
}

/// A shape for a root that holds nothing yet.
pub(super) fn begin<'a>(
    doc: &LoroDoc,
    name: &str,
    kind: ContainerType,
    schema: &'a Schema,
) -> Result<Box<dyn Shape + 'a>, RoomError> {
    if !is_root_name(name) {
        return Err(RoomError::InvalidContent("`root` cannot be the name of a root container".to_owned()));
    }
    let id = ContainerID::new_root(name, kind);
    let is_free = |root: &Container| !has_namesake(doc, &id) && root.as_map().is_none_or(LoroMap::is_empty);
    let shape = doc.get_container(id.clone()).filter(is_free).and_then(|root| of_root(root, name, schema));
    shape.ok_or_else(|| {
        RoomError::misfit(format!("this tier holds something else under {name:?}; choose another `root`"))
    })
}
