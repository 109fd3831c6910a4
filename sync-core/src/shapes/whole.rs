//! Reads and replaces a tier's content as a whole, whatever its shape.

use loro::{ContainerType, LoroDoc};

use super::{
    Shape, prosemirror,
    schema::Schema,
    shape::{self, begin},
    spans,
    text::DEFAULT_TEXT,
};
use crate::{
    content::{Node, Source, delta, delta::Insert, merge},
    error::RoomError,
};

/// The one named `root`, or all of them. Among several, those that have been emptied do not count.
pub(super) fn chosen<'a>(doc: &LoroDoc, root: Option<&str>, schema: Option<&'a Schema>) -> Vec<Box<dyn Shape + 'a>> {
    let mut shapes = shape::shown(doc, Schema::or_none(schema));
    shapes.retain(|shape| root.is_none_or(|root| root == shape.name()));
    if shapes.len() < 2 {
        return shapes;
    }
    let is_emptied = |shape: &dyn Shape| shape.read().is_ok_and(|content| content.nodes().all(Node::is_blank));
    let (emptied, filled): (Vec<_>, Vec<_>) = shapes.into_iter().partition(|shape| is_emptied(&**shape));
    if filled.is_empty() { emptied } else { filled }
}

/// The content of the root named `root`, or of all roots one after another. A root that does not exist is empty.
pub fn read(doc: &LoroDoc, root: Option<&str>, schema: Option<&Schema>) -> Result<Node, RoomError> {
    let mut whole = Node::new("doc", Vec::new());
    for shape in chosen(doc, root, schema) {
        whole.children.extend(shape.read()?.children);
    }
    Ok(whole)
}

/// The same as [`read`], as a delta.
pub fn read_delta(doc: &LoroDoc, root: Option<&str>, schema: Option<&Schema>) -> Result<Vec<Insert>, RoomError> {
    match chosen(doc, root, schema).as_slice() {
        [only] => only.delta(),
        _ => Ok(delta::render(&read(doc, root, schema)?)),
    }
}

/// Makes the smallest change after which the content reads as `source`. Returns notes on what had to be adjusted.
pub fn put(
    doc: &LoroDoc,
    root: Option<&str>,
    schema: Option<&Schema>,
    source: Source<'_>,
) -> Result<Vec<String>, RoomError> {
    let given = source.parse()?;
    let mut shapes = chosen(doc, root, schema);
    if shapes.len() > 1 {
        let names: Vec<_> = shapes.iter().take(10).map(|shape| super::schema::shown(shape.name())).collect();
        return Err(RoomError::misfit(format!(
            "this tier has several roots; choose one of {} with `root`",
            names.join(", ")
        )));
    }
    let shape = match shapes.pop() {
        Some(only) => only,
        None if given.children.len() == 1 && given.nodes().all(Node::is_blank) => return Ok(Vec::new()),
        None => for_empty_tier(doc, root, Schema::or_none(schema), source)?,
    };
    spans::allow_any_mark(doc);
    if let Source::Text(text) = source {
        return shape.write_text(text);
    }
    let stored = shape.read()?;
    let wanted = merge(&stored, &given, source)?;
    if wanted == stored {
        return Ok(Vec::new());
    }
    let mut notes = shape.write(&wanted)?;
    if notes.is_empty() && source.seen(&shape.read()?)? != given {
        notes.push(
            "the tier cannot store all of this structure, so its Markdown now differs from what was sent".to_owned(),
        );
    }
    Ok(notes)
}

/// The root that the tier's editor shows, which is where new content belongs. In an empty tier, `source` chooses it.
pub(super) fn main_shape<'a>(
    doc: &LoroDoc,
    schema: Option<&'a Schema>,
    source: Source<'_>,
) -> Result<Box<dyn Shape + 'a>, RoomError> {
    let rules = Schema::or_none(schema);
    let candidates = if rules.is_for_prosemirror() {
        shape::shown(doc, rules).into_iter().filter(|shape| shape.root_type() == ContainerType::Map).collect()
    } else if rules.texts.contains_key(DEFAULT_TEXT) {
        return begin(doc, DEFAULT_TEXT, ContainerType::Text, rules);
    } else if !rules.kinds.is_empty() && matches!(source, Source::Text(_)) && !rules.takes_paragraphs() {
        return begin(doc, rules.only_text().unwrap_or(DEFAULT_TEXT), ContainerType::Text, rules);
    } else if !rules.kinds.is_empty() {
        return begin(doc, &rules.tree, ContainerType::Tree, rules);
    } else {
        chosen(doc, None, schema)
    };
    // Beside a document with blocks, a text of another name is something like its title.
    let best = candidates.into_iter().min_by_key(|shape| match (shape.root_type(), shape.name()) {
        (ContainerType::Map, prosemirror::ROOT) => 0,
        (ContainerType::Map, _) => 1,
        (ContainerType::Text, DEFAULT_TEXT) => 2,
        (ContainerType::Tree, _) => 3,
        _ => 4,
    });
    best.map_or_else(|| for_empty_tier(doc, None, rules, source), Ok)
}

/// The shape that the schema declares. With none, Markdown becomes ProseMirror's nodes, and text a plain text.
fn for_empty_tier<'a>(
    doc: &LoroDoc,
    root: Option<&str>,
    schema: &'a Schema,
    source: Source<'_>,
) -> Result<Box<dyn Shape + 'a>, RoomError> {
    let only_text = schema.only_text();
    let (name, kind) = match (root, source) {
        (Some(name), _) if schema.texts.contains_key(name) => (name, ContainerType::Text),
        _ if schema.is_for_prosemirror() => (prosemirror::ROOT, ContainerType::Map),
        _ if !schema.kinds.is_empty() => (schema.tree.as_str(), ContainerType::Tree),
        (_, Source::Markdown(_)) if only_text.is_none() => (prosemirror::ROOT, ContainerType::Map),
        _ => (only_text.unwrap_or(DEFAULT_TEXT), ContainerType::Text),
    };
    begin(doc, root.unwrap_or(name), kind, schema)
}
