//! Searching and editing text on the server.

use std::collections::HashMap;

use loro::{Container, ContainerID, ContainerType, ExportMode, LoroDoc, LoroText, LoroTree, LoroValue};

pub use super::search::{Match, MatchPage, search, search_page};
use super::{
    Range, TextLocator,
    anchor::living_text,
    roots::{has_namesake, is_root_name},
    schema::Schema,
    spans, whole,
};
use crate::{content::Source, error::RoomError, import::depth::entries};

/// The root text of a tier, unless a caller names another.
pub(super) const DEFAULT_TEXT: &str = "text";

/// An update, under a new peer ID, that puts `text` into the root text named `container`.
pub fn new_text(container: &str, text: &str) -> Result<Vec<u8>, RoomError> {
    let doc = LoroDoc::new();
    doc.get_text(container).insert(0, text).map_err(RoomError::invalid)?;
    doc.export(ExportMode::all_updates()).map_err(RoomError::invalid)
}

/// Overlapping ones count, so that no quote is taken for unique when it is not.
pub(crate) fn occurrences(doc: &LoroDoc, query: &str, ignores_case: bool, limit: usize) -> Vec<Range> {
    occurrences_in(&texts(doc), 0, query, ignores_case, limit)
}

/// Those in `texts`, without the first `offset` characters of the first.
pub(super) fn occurrences_in(
    texts: &[LoroText],
    mut offset: usize,
    query: &str,
    ignores_case: bool,
    limit: usize,
) -> Vec<Range> {
    // One character for one, which keeps the offsets.
    let fold = |text: &str| -> String {
        text.chars().map(|c| if ignores_case { c.to_lowercase().next().unwrap_or(c) } else { c }).collect()
    };
    let query = fold(query);
    let mut found = Vec::new();
    let Some(step) = query.chars().next().map(char::len_utf8) else { return found };
    for text in texts {
        let mut passed = std::mem::take(&mut offset);
        let whole = fold(&text.to_string().chars().skip(passed).collect::<String>());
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

/// Adds `text` at the end of the document that the tier's editor shows. Among blocks, each line that is not blank
/// becomes a paragraph.
pub fn append_to_tier(doc: &LoroDoc, schema: Option<&Schema>, text: &str) -> Result<(), RoomError> {
    whole::main_shape(doc, schema, Source::Text(text))?.append_text(text)
}

/// Like [`append`], but beside a ProseMirror document it starts no root text, which no editor would show.
pub fn append_visibly(doc: &LoroDoc, schema: Option<&Schema>, container: &str, text: &str) -> Result<(), RoomError> {
    let main = whole::main_shape(doc, schema, Source::Text(text)).ok();
    let id = ContainerID::try_from(container).ok();
    let name = id.as_ref().map_or(Some(container), |id| id.as_root().map(|(name, _)| name.as_str()));
    let undeclared = name.filter(|name| is_root_name(name) && !Schema::or_none(schema).texts.contains_key(*name));
    let Some((main, name)) = main.filter(|main| main.root_type() == ContainerType::Map).zip(undeclared) else {
        return append(doc, container, text);
    };
    if name == DEFAULT_TEXT || name == main.name() {
        return main.append_text(text);
    } else if doc.get_text(name).is_empty() {
        return Err(RoomError::misfit("this tier's editor shows no text of that name; leave `container` out"));
    }
    append(doc, container, text)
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
