//! Carries a passage over one edit that deleted some of it, and may have written it again in another block.

use std::ops;

use loro::{VersionVector, cursor::Side};

use super::passage::{Ends, FlatText, Passage, Texts};
use crate::{
    content::{
        compare::align::{align, in_blanks_only, part, unchanged},
        words::Change,
    },
    shapes::Range,
};

/// So many equal characters in a row are no accident, whatever else changed around them.
const CONVINCING_CHARACTERS: usize = 40;

/// Where `passage` is in `after`, if any of it has been written again.
pub(super) fn moved(before: &Texts, passage: &Passage, after: &Texts) -> Option<Passage> {
    let old = before.flatten();
    let new = after.flatten();
    let extent = old.extent_of(passage.0.first()?)?.start..old.extent_of(passage.0.last()?)?.end;
    let changes = align(&old.characters, &new.characters);
    let is_blank = |change: &Change| {
        in_blanks_only(part(&old.characters, &change.old), part(&new.characters, &change.new)).is_some()
    };
    let word_changes: Vec<_> = changes.iter().filter(|change| !is_blank(change)).cloned().collect();
    let runs = unchanged(&word_changes, old.characters.len());
    let known = before.doc.oplog_vv();

    let pairs = unchanged(&changes, old.characters.len()).into_iter().flat_map(|same| same.old.zip(same.new));
    let pairs: Vec<_> = pairs.filter(|(old_at, _)| extent.contains(old_at)).collect();
    let has_moved = |(old_at, new_at): &&(usize, usize)| {
        let run = runs.get(runs.partition_point(|run| run.old.end <= *old_at));
        let texts = old.text_at(*old_at).zip(new.text_at(*new_at));
        let Some((run, ((_, old_text), (_, new_text)))) = run.zip(texts) else { return false };
        word_changes.is_empty() || (is_a_move(run, &old_text, &new_text) && is_new(&new, *new_at, &known))
    };
    let (_, first) = pairs.iter().find(has_moved)?;
    let (_, last) = pairs.iter().rfind(has_moved)?;
    let mut hull = *first..last + 1;
    // If no word has changed, the places are right even where an editor has reused characters for other words.
    let remains = if word_changes.is_empty() { Vec::new() } else { remains(passage, after) };
    for stayed in [remains.first(), remains.last()].into_iter().flatten().filter_map(|range| new.extent_of(range)) {
        hull = hull.start.min(stayed.start)..hull.end.max(stayed.end);
    }
    Some(new.passage(&hull))
}

/// What is left of `passage` in `after`, if none of it has been written again. Words typed within it count.
pub(super) fn shrunk(passage: &Passage, ends: &Ends, after: &Texts) -> Passage {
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

/// Whether a run of equal words is text that went from one block to another, and not a phrase that both happen to have.
fn is_a_move(run: &Change, old_text: &ops::Range<usize>, new_text: &ops::Range<usize>) -> bool {
    let shared = |run: &ops::Range<usize>, text: &ops::Range<usize>| {
        run.end.min(text.end).saturating_sub(run.start.max(text.start))
    };
    let of_old = shared(&run.old, old_text);
    let of_new = shared(&run.new, new_text);
    let is_split_off = of_new == new_text.len() && run.old.end >= old_text.end;
    let is_made_again =
        2 * of_old >= old_text.len() && (2 * of_new >= new_text.len() || run.new.start <= new_text.start);
    is_split_off || is_made_again || of_old.min(of_new) >= CONVINCING_CHARACTERS
}
