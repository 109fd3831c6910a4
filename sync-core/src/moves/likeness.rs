//! Tells words that were written again from words that two texts happen to share.

use std::ops::Range;

use crate::content::{
    compare::align::{align, in_blanks_only, part, unchanged},
    words::Change,
};

/// So many equal characters in a row are no accident, whatever else changed around them.
pub(crate) const CONVINCING_CHARACTERS: usize = 40;

/// What two texts have in common.
pub(crate) struct Alignment {
    /// The places of each character that both have.
    pub pairs: Vec<(usize, usize)>,
    /// The stretches that differ in nothing but breaks and spaces.
    runs: Vec<Change>,
}

impl Alignment {
    pub fn of(old: &[char], new: &[char]) -> Self {
        let sides = |change: &Change| (part(old, &change.old), part(new, &change.new));
        // Loro merges the typing that follows into the op that wrote a text again, so its last word may have grown.
        let without_kept_start = |change: Change| match sides(&change) {
            (had, has) if has.starts_with(had) => {
                Change { old: change.old.end..change.old.end, new: change.new.start + had.len()..change.new.end }
            }
            _ => change,
        };
        let changes: Vec<_> = align(old, new).into_iter().map(without_kept_start).collect();
        let is_in_words = |change: &&Change| {
            let (had, has) = sides(change);
            in_blanks_only(had, has).is_none()
        };
        let word_changes: Vec<_> = changes.iter().filter(is_in_words).cloned().collect();
        let pairs = unchanged(&changes, old.len()).into_iter().flat_map(|same| same.old.zip(same.new)).collect();
        Self { pairs, runs: unchanged(&word_changes, old.len()) }
    }

    pub fn has_same_words(&self) -> bool {
        self.runs.len() == 1
    }

    /// The run of equal words that a character of the old text is in.
    pub fn run_at(&self, old_at: usize) -> Option<&Change> {
        self.runs.get(self.runs.partition_point(|run| run.old.end <= old_at))
    }
}

/// Whether a run of equal words is text that went from one block to another, and not a phrase that both happen to have.
pub(crate) fn is_a_move(run: &Change, old_text: &Range<usize>, new_text: &Range<usize>, is_old_target: bool) -> bool {
    let shared =
        |run: &Range<usize>, text: &Range<usize>| run.end.min(text.end).saturating_sub(run.start.max(text.start));
    let of_old = shared(&run.old, old_text);
    let of_new = shared(&run.new, new_text);
    // Enter moves the end of a text into a new one, and a join moves it to the end of another.
    let ends_both = run.old.end >= old_text.end && run.new.end >= new_text.end;
    let is_split_or_joined = ends_both && (is_old_target || 2 * of_new >= new_text.len());
    let is_made_again =
        2 * of_old >= old_text.len() && (2 * of_new >= new_text.len() || run.new.start <= new_text.start);
    is_split_or_joined || is_made_again || of_old.min(of_new) >= CONVINCING_CHARACTERS
}
