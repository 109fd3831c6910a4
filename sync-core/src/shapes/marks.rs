//! Puts a mark on some text, or takes it off, as the text's own editor would.

use loro::{ContainerID, ContainerTrait, ContainerType, LoroDoc, LoroText, LoroValue, TextDelta, cursor::PosType};

use super::{
    Range, TextLocator, prosemirror,
    schema::{Schema, shown},
    spans::{self, MarkStyle},
    whole,
};
use crate::{
    content::{Attributes, Node, markdown::is_safe_address},
    error::RoomError,
};

const LINK: &str = "link";

/// Takes `mark` off if all of the range has it, and else puts it on. Returns whether it is on.
pub fn toggle_mark(doc: &LoroDoc, schema: Option<&Schema>, place: &TextLocator, mark: &str) -> Result<bool, RoomError> {
    spans::allow_any_mark(doc);
    let Range { text, start, end } = place.find(doc)?;
    let has_mark = |piece: &TextDelta| {
        matches!(piece, TextDelta::Insert { attributes: Some(marks), .. }
            if marks.get(mark).is_some_and(|value| !matches!(value, LoroValue::Null | LoroValue::Bool(false))))
    };
    if text.slice_delta(start, end, PosType::Unicode).map_err(RoomError::misfit)?.iter().all(has_mark) {
        return text.unmark(start..end, mark).map(|()| false).map_err(RoomError::misfit);
    }
    let value = match prosemirror_root(doc, &text) {
        Some(root) => prosemirror_mark(doc, &root, Schema::or_none(schema), mark)?,
        None => LoroValue::Bool(true),
    };
    text.mark(start..end, mark, value).map(|()| true).map_err(RoomError::misfit)
}

/// Makes the range a link to `address`, in place of any link that it has. With no address, it takes the link off.
pub fn set_link(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    place: &TextLocator,
    address: Option<&str>,
) -> Result<(), RoomError> {
    spans::allow_any_mark(doc);
    let Range { text, start, end } = place.find(doc)?;
    let Some(address) = address else { return text.unmark(start..end, LINK).map_err(RoomError::misfit) };
    if !is_safe_address(address) {
        let cause = "a link's address must be relative, or have a scheme such as https or mailto";
        return Err(RoomError::InvalidContent(cause.to_owned()));
    }
    let attributes = Attributes::from_iter([("href".to_owned(), address.into())]);
    let value = match prosemirror_root(doc, &text) {
        Some(_) => MarkStyle::ProseMirror.value(LINK, &Schema::or_none(schema).grammar()?.new_mark(LINK, attributes)),
        None => MarkStyle::Quill.value(LINK, &attributes),
    };
    text.mark(start..end, LINK, value).map_err(RoomError::misfit)
}

/// The name of the ProseMirror document that `text` is in.
fn prosemirror_root(doc: &LoroDoc, text: &LoroText) -> Option<String> {
    let (root, _) = doc.get_path_to_container(&text.id())?.into_iter().next()?;
    let ContainerID::Root { name, container_type: ContainerType::Map } = &root else { return None };
    prosemirror::kind_of(&doc.get_map(root.clone())).map(|_| name.to_string())
}

/// An editor drops all text that has a mark which it does not know.
fn prosemirror_mark(doc: &LoroDoc, root: &str, schema: &Schema, mark: &str) -> Result<LoroValue, RoomError> {
    let grammar = schema.grammar()?;
    if grammar.mark_names().all(|known| known != mark) {
        if !grammar.is_open {
            let known = grammar.mark_names().map(shown).collect::<Vec<_>>().join(", ");
            let message = format!("the mark {} is unknown; the document's schema has [{known}]", shown(mark));
            return Err(RoomError::misfit(message));
        }
        let content = whole::read(doc, Some(root), Some(schema))?;
        if !content.descendants().flat_map(Node::spans).any(|span| span.marks.contains_key(mark)) {
            let advice = "declare it in a schema for the document's type";
            return Err(RoomError::misfit(format!(
                "the document's editor may not know the mark {}; {advice}",
                shown(mark)
            )));
        }
    }
    Ok(MarkStyle::ProseMirror.value(mark, &grammar.new_mark(mark, Attributes::new())))
}
