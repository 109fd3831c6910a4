//! Searching and editing text on the server.

use std::collections::HashMap;

use loro::{Container, ContainerID, ContainerTrait, ContainerType, ExportMode, LoroDoc, LoroText, LoroTree, LoroValue};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    Range, TextLocator,
    anchor::living_text,
    prosemirror::{self, ProseMirror},
    roots::{has_namesake, is_root_name},
    schema::Schema,
    shape, spans, whole,
};
use crate::{
    content::{Child, Node},
    error::RoomError,
    import::depth::entries,
};

/// The root text of a tier, unless a caller names another.
pub(super) const DEFAULT_TEXT: &str = "text";
const CONTEXT_CHARS: usize = 60;

/// An update, under a new peer ID, that puts `text` into the root text named `container`.
pub fn new_text(container: &str, text: &str) -> Result<Vec<u8>, RoomError> {
    let doc = LoroDoc::new();
    doc.get_text(container).insert(0, text).map_err(RoomError::invalid)?;
    doc.export(ExportMode::all_updates()).map_err(RoomError::invalid)
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Match {
    anchor: String,
    container: String,
    /// The ID of the block that it is in, unless the tier is a plain text.
    #[serde(skip_serializing_if = "Option::is_none")]
    block: Option<String>,
    before: String,
    text: String,
    after: String,
}

/// Ignores case.
pub fn search(doc: &LoroDoc, query: &str, limit: usize) -> Result<Vec<Match>, RoomError> {
    let blocks = blocks_of_texts(doc);
    let describe = |range: Range| {
        let slice = |start, end: usize| range.text.slice(start, end.min(range.text.len_unicode())).unwrap_or_default();
        Ok(Match {
            anchor: range.anchor()?,
            container: range.text.id().to_string(),
            block: blocks.get(&range.text.id().to_string()).cloned(),
            before: slice(range.start.saturating_sub(CONTEXT_CHARS), range.start),
            text: range.quote(),
            after: slice(range.end, range.end + CONTEXT_CHARS),
        })
    };
    occurrences(doc, query, true, limit).into_iter().map(describe).collect()
}

/// The ID of each text's block, by the text's ID.
fn blocks_of_texts(doc: &LoroDoc) -> HashMap<String, String> {
    let content = whole::read(doc, None, None).unwrap_or_default();
    let mut blocks = HashMap::new();
    for node in content.descendants() {
        let Some(block) = node.id.as_deref().and_then(|id| id.split('/').next()) else { continue };
        let texts = node.children.iter().filter_map(Child::as_text).filter_map(|text| text.id.clone());
        blocks.extend(texts.map(|text| (text, block.to_owned())));
    }
    blocks
}

/// Overlapping ones count, so that no quote is taken for unique when it is not.
pub(crate) fn occurrences(doc: &LoroDoc, query: &str, ignores_case: bool, limit: usize) -> Vec<Range> {
    // One character for one, which keeps the offsets.
    let fold = |text: &str| -> String {
        text.chars().map(|c| if ignores_case { c.to_lowercase().next().unwrap_or(c) } else { c }).collect()
    };
    let query = fold(query);
    let mut found = Vec::new();
    let Some(step) = query.chars().next().map(char::len_utf8) else { return found };
    for text in texts(doc) {
        let whole = fold(&text.to_string());
        let mut passed = 0;
        let mut rest = whole.as_str();
        while let Some((skipped, hit)) = rest.find(&query).filter(|_| found.len() < limit).map(|at| rest.split_at(at)) {
            let start = passed + skipped.chars().count();
            found.push(Range { text: text.clone(), start, end: start + query.chars().count() });
            (rest, passed) = (hit.split_at(step).1, start + 1);
        }
    }
    found
}

/// Every text that is part of the document, in reading order.
pub(crate) fn texts(doc: &LoroDoc) -> Vec<LoroText> {
    let mut open = vec![doc.get_value()];
    let mut found = Vec::new();
    while let Some(value) = open.pop() {
        match value {
            LoroValue::List(items) => open.extend(items.iter().rev().cloned()),
            LoroValue::Map(items) => {
                let mut items: Vec<_> = items.iter().collect();
                items.sort_by(|a, b| b.0.cmp(a.0));
                open.extend(items.into_iter().map(|(_, item)| item.clone()));
            }
            LoroValue::Container(id) => match doc.get_container(id) {
                Some(Container::Text(text)) => found.push(text),
                Some(Container::Map(map)) => open.push(entries(&map).into_iter().collect::<HashMap<_, _>>().into()),
                Some(Container::List(list)) => open.push(list.get_value()),
                Some(Container::MovableList(list)) => open.push(list.get_value()),
                Some(Container::Tree(tree)) => open.extend(blocks_in_order(&tree).into_iter().rev()),
                _ => {}
            },
            _ => {}
        }
    }
    found
}

/// The attributes of each block, before those of the blocks below it.
fn blocks_in_order(tree: &LoroTree) -> Vec<LoroValue> {
    let mut open: Vec<_> = tree.roots().into_iter().rev().collect();
    let mut found = Vec::new();
    while let Some(block) = open.pop() {
        found.push(LoroValue::Container(block.associated_meta_container()));
        open.extend(tree.children(block).into_iter().flatten().rev());
    }
    found
}

/// Puts `text` after `place`, or before it.
pub fn insert(doc: &LoroDoc, place: &TextLocator, is_before: bool, text: &str) -> Result<(), RoomError> {
    let range = place.find(doc)?;
    range.text.insert(if is_before { range.start } else { range.end }, text).map_err(RoomError::misfit)
}

/// Adds `text` at the end of the tier. In a ProseMirror document, each line that is not blank becomes a paragraph.
pub fn append_to_tier(doc: &LoroDoc, schema: Option<&Schema>, text: &str) -> Result<(), RoomError> {
    let schema = Schema::or_none(schema);
    let names: Vec<_> = shape::shown(doc, schema).iter().map(|shape| shape.name().to_owned()).collect();
    let is_shown = |name: &str| names.iter().any(|shown| shown == name);
    let root = ContainerID::new_root(prosemirror::ROOT, ContainerType::Map);
    let has_prosemirror = is_shown(prosemirror::ROOT) && !has_namesake(doc, &root);
    if !schema.is_for_prosemirror() && (is_shown(DEFAULT_TEXT) || !has_prosemirror) {
        return append(doc, DEFAULT_TEXT, text);
    }
    let paragraphs = text.lines().filter(|line| !line.trim().is_empty()).map(Node::paragraph);
    ProseMirror { name: prosemirror::ROOT.to_owned(), root: doc.get_map(root), schema }
        .append_blocks(paragraphs.collect())
}

/// `container` is the name of a root text, or a text's ID.
pub fn append(doc: &LoroDoc, container: &str, text: &str) -> Result<(), RoomError> {
    let id = match is_root_name(container) {
        true => Some(ContainerID::new_root(container, ContainerType::Text)),
        false => container.try_into().ok(),
    };
    let id = id.filter(|id| id.is_mergeable() || id.as_root().is_none_or(|(name, _)| is_root_name(name)));
    if id.as_ref().is_some_and(|id| has_namesake(doc, id)) {
        return Err(RoomError::misfit(format!("{container} is not a text")));
    }
    let target =
        id.and_then(|id| living_text(doc, &id)).ok_or_else(|| RoomError::misfit("this tier has no such text"))?;
    target.insert(target.len_unicode(), text).map_err(RoomError::misfit)
}

/// What the old and the new text begin and end with stays, and keeps its marks and comments.
pub fn rewrite(doc: &LoroDoc, place: &TextLocator, text: &str) -> Result<(), RoomError> {
    let range = place.find(doc)?;
    let (old, new): (Vec<_>, Vec<_>) = (range.quote().chars().collect(), text.chars().collect());
    // Whole words, so that a reviewer sees words change and not letters.
    let shared = |old: &mut dyn Iterator<Item = &char>, new: &mut dyn Iterator<Item = &char>| {
        let mut alike = 0;
        let mut whole = 0;
        loop {
            match (old.next(), new.next()) {
                (Some(a), Some(b)) if a == b => {
                    alike += 1;
                    whole = if a.is_alphanumeric() { whole } else { alike };
                }
                (a, b) => return if a.into_iter().chain(b).any(|c| c.is_alphanumeric()) { whole } else { alike },
            }
        }
    };
    if old == new {
        return Ok(());
    }
    let head = shared(&mut old.iter(), &mut new.iter());
    let tail = shared(&mut old.iter().skip(head).rev(), &mut new.iter().skip(head).rev());
    let inserted: String = new.iter().take(new.len() - tail).skip(head).collect();
    let at = range.start + head;
    let replaced = old.len() - head - tail;
    spans::replace(&range.text, at..at + replaced, &inserted).map_err(RoomError::misfit)
}

#[allow(deprecated)]
pub use crate::compat::toggle;
