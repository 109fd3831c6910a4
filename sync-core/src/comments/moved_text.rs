//! Carries a passage over one edit that deleted some of it, and may have written it again in another block.

use loro::{ContainerTrait, VersionVector, cursor::Side};

use super::passage::{Ends, FlatText, Passage, Texts};
use crate::{
    content::compare::align::BREAK,
    moves::{Alignment, is_a_move},
    shapes::Range,
};

/// How sure it is that a passage is what is left of an earlier one. The surest is last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    NothingLeft,
    /// Some of it was written again.
    PartMoved,
    /// None of it was written again, and some of it stayed.
    Shrunk,
    /// Its first and its last character stayed, or were written again.
    EndsFound,
    /// Only blocks have changed in the whole document.
    SameWords,
}

/// Where what is left of `passage` is in `after`.
pub(super) fn carry(before: &Texts, passage: &Passage, ends: &Ends, after: &Texts) -> (Passage, Certainty) {
    let found = moved(before, passage, after);
    if found.as_ref().is_none_or(|(_, certainty)| *certainty == Certainty::PartMoved)
        && remains(passage, after).is_empty()
        && let Some(whole) = reordered(before, passage, after)
    {
        return (whole, Certainty::EndsFound);
    }
    found.unwrap_or_else(|| {
        let left = shrunk(passage, ends, after);
        let certainty = if left.0.is_empty() { Certainty::NothingLeft } else { Certainty::Shrunk };
        (left, certainty)
    })
}

/// `None` if nothing of `passage` has been written again.
fn moved(before: &Texts, passage: &Passage, after: &Texts) -> Option<(Passage, Certainty)> {
    let old = before.flatten();
    let new = after.flatten();
    let extent = old.extent_of(passage.0.first()?)?.start..old.extent_of(passage.0.last()?)?.end;
    let alignment = Alignment::of(&old.characters, &new.characters);
    let pairs: Vec<_> = alignment.pairs.iter().copied().filter(|(old_at, _)| extent.contains(old_at)).collect();
    if alignment.has_same_words() {
        // These places are right even where an editor has reused characters for other words.
        let found = new.passage(&(pairs.first()?.1..pairs.last()?.1 + 1));
        return (!found.0.is_empty()).then_some((found, Certainty::SameWords));
    }

    let known = before.doc.oplog_vv();
    let has_moved = |(old_at, new_at): &&(usize, usize)| {
        // One space is like another, so the diff may have kept the wrong one.
        let is_inner = extent.start < *old_at && *old_at + 1 < extent.end;
        if is_inner && old.characters.get(*old_at).is_some_and(|character| character.is_whitespace()) {
            return false;
        }
        let run = alignment.run_at(*old_at);
        let texts = old.text_at(*old_at).zip(new.text_at(*new_at));
        let Some((run, ((_, old_text), (target, new_text)))) = run.zip(texts) else { return false };
        is_a_move(run, &old_text, &new_text, before.doc.has_container(&target.id())) && is_new(&new, *new_at, &known)
    };
    let mut hull = pairs.iter().find(has_moved)?.1..pairs.iter().rfind(has_moved)?.1 + 1;
    let remains = remains(passage, after);
    for stayed in [remains.first(), remains.last()].into_iter().flatten().filter_map(|range| new.extent_of(range)) {
        hull = hull.start.min(stayed.start)..hull.end.max(stayed.end);
    }
    let has = |old_at: usize| pairs.iter().any(|(each, new_at)| *each == old_at && hull.contains(new_at));
    let certainty = if has(extent.start) && has(extent.end - 1) { Certainty::EndsFound } else { Certainty::PartMoved };
    Some((new.passage(&hull), certainty))
}

/// Where `passage` is if its whole lines were written again elsewhere. A diff sees no move past a longer text.
fn reordered(before: &Texts, passage: &Passage, after: &Texts) -> Option<Passage> {
    let old = before.flatten();
    let new = after.flatten();
    let extent = old.extent_of(passage.0.first()?)?.start..old.extent_of(passage.0.last()?)?.end;
    let is_break = |character: &char| matches!(*character, '\n' | BREAK);
    let start = old.characters.get(..extent.start)?.iter().rposition(is_break)? + 1;
    let rest = old.characters.get(extent.end..)?;
    let lines = old.characters.get(start..extent.end + rest.iter().position(is_break).unwrap_or(rest.len()))?;

    let known = before.doc.oplog_vv();
    let is_copy = |at: &usize| {
        let following = new.characters.get(*at..).and_then(|rest| rest.strip_prefix(lines));
        following.is_some_and(|rest| rest.first().is_none_or(is_break)) && is_new(&new, *at, &known)
    };
    let line_starts = new.characters.iter().enumerate().filter(|(_, character)| is_break(character));
    let copy = line_starts.map(|(at, _)| at + 1).find(is_copy)?;
    Some(new.passage(&(copy + extent.start - start..copy + extent.end - start)))
}

/// What is left of `passage` in `after`, if none of it has been written again. Words typed within it count.
fn shrunk(passage: &Passage, ends: &Ends, after: &Texts) -> Passage {
    let between = after.between(ends);
    if between.0.is_empty() { Passage(remains(passage, after)) } else { between }
}

/// What has not left its text.
fn remains(passage: &Passage, after: &Texts) -> Vec<Range> {
    let cursors = passage.0.iter().filter_map(|range| range.cursors().ok());
    cursors.filter_map(|(from, to)| Range::between(&after.doc, &from, &to)).collect()
}

/// A copy of the words that was there before the edit is not where they went.
fn is_new(flat: &FlatText<'_>, at: usize, known: &VersionVector) -> bool {
    let cursor = flat.text_at(at).and_then(|(text, extent)| text.get_cursor(at - extent.start, Side::Middle));
    cursor.and_then(|cursor| cursor.id).is_some_and(|id| !known.includes_id(id))
}
