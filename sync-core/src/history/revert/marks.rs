//! Gives characters the marks that they had before the ops to undo, unless someone has set another value since.

use std::{
    collections::{HashMap, HashSet},
    rc::Rc,
};

use loro::{ID, LoroValue, VersionVector};

use super::{lookups::Marking, moves::Moves};
use crate::{
    error::RoomError,
    history::{
        contents::{Body, Character, Contents, Item},
        skipped::{SkipReason, Skipped},
    },
};

/// A text as it was at one version.
pub(super) struct EarlierText<'a> {
    pub body: Rc<Body>,
    pub version: &'a VersionVector,
}

/// One mark on the characters of a text, at one version.
#[derive(Default)]
struct Values<'a> {
    places: HashMap<ID, usize>,
    values: Vec<Option<&'a LoroValue>>,
}

impl<'a> Values<'a> {
    fn of(text: Option<&'a EarlierText>, key: &str, moves: &Moves) -> Self {
        let Some(Body::Text(characters)) = text.map(|text| &*text.body) else { return Self::default() };
        let forms = |item: &Item<Character>| moves.by_others(item.id).map(|moved| moved.to).chain([item.id]);
        let places = characters.iter().zip(0..).flat_map(|(item, place)| forms(item).map(move |id| (id, place)));
        Self {
            places: places.map(|(id, place)| (moves.copies.latest(id), place)).collect(),
            values: characters.iter().map(|item| item.value.marks.get(key)).collect(),
        }
    }

    /// `None` if that version lacks the character.
    fn on(&self, id: ID) -> Option<Option<&'a LoroValue>> {
        self.values.get(*self.places.get(&id)?).copied()
    }

    /// The values from one character to another, both included. With no character, the text's start or end stands in.
    fn between(&self, left: Option<ID>, right: Option<ID>) -> Vec<&'a LoroValue> {
        let place = |id: Option<ID>| self.places.get(&id?).copied();
        let end = place(right).map_or(self.values.len(), |place| place + 1);
        let mut values: Vec<_> =
            self.values.iter().take(end).skip(place(left).unwrap_or(0)).flatten().copied().collect();
        values.dedup();
        values
    }
}

/// `texts` are the earlier versions that `markings` refer to.
pub(super) fn undo(
    markings: &[Marking],
    texts: &HashMap<usize, EarlierText>,
    moves: &Moves,
    wanted: &mut Contents,
    skipped: &mut Skipped,
) -> Result<(), RoomError> {
    let copies = moves.copies;
    for marking in markings.iter().rev() {
        let Marking { text, key, before, after, .. } = marking;
        let version = texts.get(before).map(|text| text.version);
        let is_younger = |id: ID| version.is_some_and(|version| !version.includes_id(copies.origin(id)));
        let mut targets = match texts.get(before).map(|text| &*text.body) {
            Some(Body::Text(characters)) => moves.targets_of(characters),
            _ => HashSet::new(),
        };
        targets.remove(text);
        let before = Values::of(texts.get(before), key, moves);
        let after = after.map(|number| Values::of(texts.get(&number), key, moves));
        for target in targets {
            if let Body::Text(characters) = wanted.get(&target)? {
                undo_in(characters, marking, &before, after.as_ref(), |_| false);
            }
        }
        let Body::Text(characters) = wanted.get(text)? else { continue };
        let is_changed_later = undo_in(characters, marking, &before, after.as_ref(), is_younger);
        skipped.add(SkipReason::ChangedLater, usize::from(is_changed_later));
    }
    Ok(())
}

/// `is_younger` says whether a character was typed after `before`. Returns whether one keeps a value that someone has set since.
fn undo_in(
    characters: &mut [Item<Character>],
    Marking { key, values, .. }: &Marking,
    before: &Values,
    after: Option<&Values>,
    is_younger: impl Fn(ID) -> bool,
) -> bool {
    let mut is_changed_later = false;
    // The nearest character on the left that `before` has. If it was changed, the value that it had and the one it got.
    let mut left = None;
    let mut left_change = None;
    let mut runs = characters.chunk_by_mut(|a, b| before.on(a.id).is_none() && before.on(b.id).is_none()).peekable();
    while let Some(run) = runs.next() {
        let right = runs.peek().and_then(|next| next.first()).map(|item| item.id);
        let mut around = None;
        for item in run {
            let present = item.value.marks.get(key).cloned();
            let could_be_theirs = values.contains(present.as_ref().unwrap_or(&LoroValue::Null));
            let as_marked = after.map_or(Some(present.as_ref()), |after| after.on(item.id));
            let value = if let Some(earlier) = before.on(item.id) {
                let set = as_marked.unwrap_or(present.as_ref());
                is_changed_later |= set != earlier && present.as_ref() != set && present.as_ref() != earlier;
                let value = (could_be_theirs && set != earlier && present.as_ref() == set).then(|| earlier.cloned());
                left = Some(item.id);
                left_change = value.clone().map(|got| (present, got));
                value
            } else if !is_younger(item.id) {
                // It was deleted before the marking, and has come back with its own marks.
                None
            } else if let Some((_, got)) = left_change.as_ref().filter(|(had, _)| *had == present) {
                // Text that is typed later takes on the marks around it, so it loses them with its neighbour.
                Some(got.clone())
            } else {
                let around = around.get_or_insert_with(|| before.between(left, right));
                let is_new_here = present.as_ref().is_some_and(|value| !around.contains(&value));
                (could_be_theirs && is_new_here && as_marked == Some(present.as_ref())).then_some(None)
            };
            if let Some(value) = value {
                set_mark(&mut item.value, key, value);
            }
        }
    }
    is_changed_later
}

pub(super) fn set_mark(character: &mut Character, key: &str, value: Option<LoroValue>) {
    let marks = Rc::make_mut(&mut character.marks);
    match value {
        Some(value) => marks.insert(key.to_owned(), value),
        None => marks.remove(key),
    };
}
