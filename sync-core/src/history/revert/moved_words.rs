//! Pairs the characters that one edit deleted with those that it wrote again.

use std::{collections::HashSet, ops::Range};

use loro::{ContainerID, ContainerTrait, ID, LoroDoc};

use crate::{
    content::{compare::align::BREAK, words::Change},
    error::RoomError,
    history::contents::{Body, Character, Item, Marks},
    moves::{Alignment, CONVINCING_CHARACTERS, PossibleMove, is_a_move},
    shapes::texts,
};

/// A shorter run has moved only if it is all that went from one place, and all that came in another.
const MIN_PARTIAL_RUN: usize = 8;
/// A diff keeps the order, so blocks that have changed places take one each.
const MAX_PASSES: usize = 4;

/// One character that was written again.
pub(super) struct Move {
    pub from: ID,
    pub source: ContainerID,
    pub to: ID,
    pub target: ContainerID,
    /// Those that it had when it arrived.
    pub marks: Marks,
}

/// What one edit has moved.
#[derive(Default)]
pub(super) struct MovedWords {
    pub sure: Vec<Move>,
    /// Deleted characters that it may have written again, each with its text.
    pub doubtful: Vec<(ID, ContainerID)>,
    /// Whether it wrote again all that it deleted.
    pub is_complete: bool,
}

/// Neighbouring characters that an edit deleted, or that it wrote.
struct Piece {
    text: ContainerID,
    items: Vec<Item<Character>>,
}

/// Pieces as one text, with a break before each.
struct Joined<'a> {
    characters: Vec<char>,
    pieces: Vec<(&'a Piece, Range<usize>)>,
}

impl<'a> Joined<'a> {
    fn of(pieces: &'a [Piece]) -> Self {
        let mut joined = Self { characters: Vec::new(), pieces: Vec::new() };
        for piece in pieces {
            joined.characters.push(BREAK);
            let start = joined.characters.len();
            joined.characters.extend(piece.items.iter().map(|item| item.value.symbol));
            joined.pieces.push((piece, start..joined.characters.len()));
        }
        joined
    }

    /// A character, with its piece and where all of that is.
    fn at(&self, at: usize) -> Option<(&'a Item<Character>, &'a Piece, &Range<usize>)> {
        let (piece, extent) = self.pieces.get(self.pieces.partition_point(|(_, extent)| extent.end <= at))?;
        Some((piece.items.get(at.checked_sub(extent.start)?)?, piece, extent))
    }
}

impl MovedWords {
    /// `before` and `after` are the document on either side of the edit.
    pub fn of(before: &LoroDoc, after: &LoroDoc, edit: &PossibleMove) -> Result<Self, RoomError> {
        let old_texts: Vec<_> = texts(before).iter().map(ContainerTrait::id).collect();
        let new_texts: Vec<_> = texts(after).iter().map(ContainerTrait::id).collect();
        let changed: HashSet<_> = edit.texts.iter().collect();
        let untouched: HashSet<_> = new_texts.iter().filter(|text| !changed.contains(text)).collect();
        let old = read(before, old_texts.iter().filter(|text| !untouched.contains(text)))?;
        let new = read(after, new_texts.iter().filter(|text| changed.contains(text)))?;
        let mut gone = without(&old, &new);
        let mut written = without(&new, &old);

        let mut found = Self::default();
        let mut alike = HashSet::new();
        let mut sources = HashSet::new();
        let mut targets = HashSet::new();
        let all_gone = without(&old, &new);
        let all_written = without(&new, &old);
        for _ in 0..MAX_PASSES {
            let known = found.sure.len();
            let (from, to) = (Joined::of(&gone), Joined::of(&written));
            let alignment = Alignment::of(&from.characters, &to.characters);
            for (old_at, new_at) in &alignment.pairs {
                let Some((item, source, old_extent)) = from.at(*old_at) else { continue };
                let Some((copy, target, new_extent)) = to.at(*new_at) else { continue };
                let Some(run) = alignment.run_at(*old_at) else { continue };
                if !is_a_move(run, old_extent, new_extent, old.iter().any(|text| text.text == target.text)) {
                    continue;
                }
                alike.extend(source.items.first().map(|first| first.id));
                if is_sure(run, old_extent, new_extent, edit.changes_blocks) {
                    sources.insert(item.id);
                    targets.insert(copy.id);
                    found.sure.push(Move {
                        from: item.id,
                        source: source.text.clone(),
                        to: copy.id,
                        target: target.text.clone(),
                        marks: copy.value.marks.clone(),
                    });
                }
            }
            gone.retain(|piece| !piece.items.iter().any(|item| sources.contains(&item.id)));
            written.retain(|piece| !piece.items.iter().any(|item| targets.contains(&item.id)));
            if found.sure.len() == known {
                break;
            }
        }

        found.is_complete = all_gone.iter().all(|piece| piece.letters_beside(&sources).next().is_none());
        if all_written.iter().any(|piece| piece.letters_beside(&targets).next().is_some()) {
            for piece in
                all_gone.iter().filter(|piece| piece.items.first().is_some_and(|first| alike.contains(&first.id)))
            {
                found.doubtful.extend(piece.letters_beside(&sources).map(|id| (id, piece.text.clone())));
            }
        }
        Ok(found)
    }
}

impl Piece {
    /// Its characters that are neither blank nor among `paired`.
    fn letters_beside(&self, paired: &HashSet<ID>) -> impl Iterator<Item = ID> {
        let letters = self.items.iter().filter(|item| !item.value.symbol.is_whitespace());
        letters.map(|item| item.id).filter(|id| !paired.contains(id))
    }
}

/// A revert deletes by what it finds, so it asks for more than a comment does.
fn is_sure(run: &Change, old: &Range<usize>, new: &Range<usize>, changes_blocks: bool) -> bool {
    let covers = |run: &Range<usize>, piece: &Range<usize>| run.start <= piece.start && piece.end <= run.end;
    let is_all_of_old = covers(&run.old, old);
    let is_all_of_new = covers(&run.new, new);
    (changes_blocks && is_all_of_old && is_all_of_new)
        || (run.old.len() > MIN_PARTIAL_RUN && (is_all_of_old || is_all_of_new))
        || run.old.len() >= CONVINCING_CHARACTERS
}

fn read<'a>(doc: &LoroDoc, texts: impl Iterator<Item = &'a ContainerID>) -> Result<Vec<Piece>, RoomError> {
    let mut pieces = Vec::new();
    for text in texts {
        if let Body::Text(items) = Body::read(doc, text)? {
            pieces.push(Piece { text: text.clone(), items });
        }
    }
    Ok(pieces)
}

/// The pieces of `texts` that `others` lack.
fn without(texts: &[Piece], others: &[Piece]) -> Vec<Piece> {
    let shared: HashSet<_> = others.iter().flat_map(|text| &text.items).map(|item| item.id).collect();
    let mut pieces = Vec::new();
    for Piece { text, items } in texts {
        let runs = items.split(|item| shared.contains(&item.id)).filter(|run| !run.is_empty());
        pieces.extend(runs.map(|run| Piece { text: text.clone(), items: run.to_vec() }));
    }
    pieces
}
