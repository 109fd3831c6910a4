//! Notes what an edit by the gateway has only moved.
//!
//! Loro cannot move text, so text that goes to another block is deleted and inserted anew. With this note it stays its
//! first writer's, for a revert and for an erasure.

mod matching;

use std::collections::{HashMap, HashSet};

use loro::{ContainerTrait, Counter, ID, IdSpan, LoroDoc, LoroText, LoroValue, cursor::Side};
use serde_json::Value;

use self::matching::Letter;
use super::{
    contents::{Character, Item, marked_characters, op_at},
    copies::{Moved, RUNS_PER_COMMIT, Run, message_of_moves},
    values::{scalars, set_by},
};
use crate::{
    content::{Child, Node},
    error::RoomError,
    shapes,
};

/// Makes `edit`, which must not commit. `note` says who makes it, as a JSON object for its commit messages.
pub fn noting_moves<T>(
    doc: &LoroDoc,
    note: &Value,
    edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
) -> Result<T, RoomError> {
    if doc.len_ops() == 0 {
        return edit(doc);
    }
    let before = doc.fork();
    let first = doc.oplog_vv().get(&doc.peer_id()).copied().unwrap_or(0);
    let made = edit(doc)?;
    if doc.get_pending_txn_len() == 0 {
        return Ok(made);
    }
    let ops = IdSpan::new(doc.peer_id(), first, first + doc.get_pending_txn_len() as Counter);

    let old_texts = shapes::texts(&before);
    let new_texts = shapes::texts(doc);
    let old = changed_lines(&old_texts, &new_texts)?;
    let new = changed_lines(&new_texts, &old_texts)?;

    let mut moved = moved_text(&old, &new, ops);
    let mut removed = removed_marks(&old, &new);
    removed.extend(removed_attributes(&shapes::read(&before, None, None)?, &shapes::read(doc, None, None)?));
    moved.extend(moved_values(doc, &removed));
    commit(doc, note, &moved, new_texts.first())?;
    Ok(made)
}

type Characters = Vec<Item<Character>>;

/// Of each text that `others` lacks or has with other content, the lines from its first difference to its last.
/// Looking up the IDs of characters is slow, so a small edit of a long text must not need them all.
fn changed_lines(texts: &[LoroText], others: &[LoroText]) -> Result<Vec<Characters>, RoomError> {
    let others: HashMap<_, _> = others.iter().map(|text| (text.id(), text)).collect();
    let mut changed = Vec::new();
    for text in texts {
        let other = others.get(&text.id()).copied();
        if other.is_some_and(|other| other.to_delta() == text.to_delta()) {
            continue;
        }
        let own = marked_characters(text);
        let other = other.map(marked_characters).unwrap_or_default();
        let start = shared_lines(own.iter().zip(&other));
        let end = own.len() - shared_lines(own.iter().skip(start).rev().zip(other.iter().skip(start).rev()));
        let item = |(at, value)| Ok(Item { id: op_at(text.get_cursor(at, Side::Middle))?, value });
        changed.push(own.into_iter().enumerate().take(end).skip(start).map(item).collect::<Result<_, RoomError>>()?);
    }
    Ok(changed)
}

/// How many pairs come before the last line break up to which all are alike.
fn shared_lines<'a>(pairs: impl Iterator<Item = (&'a Character, &'a Character)>) -> usize {
    let alike = pairs.take_while(|(own, other)| own.symbol == other.symbol && own.marks == other.marks);
    alike.enumerate().filter(|(_, (own, _))| own.symbol == '\n').last().map_or(0, |(at, _)| at)
}

fn moved_text(old: &[Characters], new: &[Characters], ops: IdSpan) -> Vec<Moved> {
    let staying: HashSet<_> = new.iter().flatten().map(|item| item.id).collect();
    let old = letters(old, |id| !staying.contains(&id));
    let new = letters(new, |id| ops.contains(id));
    let mut runs = Vec::new();
    for (original, copy) in matching::pairs(&old, &new) {
        Run::add_to(&mut runs, original, copy);
    }
    runs.into_iter().map(Moved::Text).collect()
}

/// The texts one after another, each with a line break at its end.
fn letters(texts: &[Characters], is_changed: impl Fn(ID) -> bool) -> Vec<Letter> {
    let letter = |item: &Item<Character>| Letter {
        symbol: item.value.symbol,
        id: Some(item.id),
        is_changed: is_changed(item.id),
    };
    let end = Letter { symbol: '\n', id: None, is_changed: false };
    texts.iter().flat_map(|text| text.iter().map(letter).chain([end])).collect()
}

/// What the marks held that have been taken off a character, or deleted with it.
fn removed_marks(old: &[Characters], new: &[Characters]) -> HashSet<LoroValue> {
    let marked = new.iter().flatten().filter(|item| !item.value.marks.is_empty());
    let now: HashMap<_, _> = marked.map(|item| (item.id, &item.value.marks)).collect();
    let changed = old.iter().flatten().filter(|item| now.get(&item.id) != Some(&&item.value.marks));
    changed.flat_map(|item| item.value.marks.values()).flat_map(scalars).cloned().collect()
}

/// What the attributes held that have been changed, or deleted with their block.
fn removed_attributes(old: &Node, new: &Node) -> Vec<LoroValue> {
    let now: HashMap<_, _> = new.descendants().map(|node| (&node.id, &node.attributes)).collect();
    let mut removed = Vec::new();
    for node in old.descendants().filter(|node| node.id.is_some() && now.get(&node.id) != Some(&&node.attributes)) {
        removed.extend(scalars(&Value::from(node.attributes.clone()).into()).into_iter().cloned());
        // A tree's block may have a string for its text.
        let strings = node.children.iter().filter_map(Child::as_text).filter(|text| text.id.is_none());
        removed.extend(strings.map(|text| LoroValue::from(text.plain())));
    }
    removed
}

/// The marks and attributes of the open commit that hold nothing but what was `removed`.
fn moved_values(doc: &LoroDoc, removed: &HashSet<LoroValue>) -> Vec<Moved> {
    if removed.is_empty() {
        return Vec::new();
    }
    let changes = doc.inner().get_uncommitted_ops_as_json().into_iter().flat_map(|json| json.changes);
    let ops = changes.flat_map(|change| change.ops);
    let moved = ops.filter(|op| {
        let held: Vec<_> = set_by(&op.content).iter().flat_map(scalars).collect();
        !held.is_empty() && held.into_iter().all(|value| removed.contains(value))
    });
    moved.map(|op| Moved::Value(op.counter)).collect()
}

/// A message is short, and a commit needs an op. So each further commit types a space into `text` and deletes it.
fn commit(doc: &LoroDoc, note: &Value, moved: &[Moved], text: Option<&LoroText>) -> Result<(), RoomError> {
    for part in moved.chunks(RUNS_PER_COMMIT) {
        if doc.get_pending_txn_len() == 0 {
            let Some(text) = text else { break };
            text.insert(0, " ").and_then(|()| text.delete(0, 1)).map_err(RoomError::misfit)?;
        }
        doc.set_next_commit_message(&message_of_moves(note, part));
        doc.commit();
    }
    Ok(())
}
