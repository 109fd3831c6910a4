//! Finds which characters of two whole documents are the same ones, wherever their blocks begin.

use std::ops::Range;

use crate::content::words::{self, Change};

/// Stands for the start of a block.
pub(crate) const BREAK: char = '\u{2029}';

/// The changes that turn `old` into `new`, by words. A word that a break only divides has not changed.
pub(crate) fn align(old: &[char], new: &[char]) -> Vec<Change> {
    if let Some(changes) = in_blanks_only(old, new) {
        return changes;
    }
    let by_words = words::changes(&String::from_iter(old), &String::from_iter(new));
    let refine = |change: Change| match in_blanks_only(part(old, &change.old), part(new, &change.new)) {
        Some(finer) => finer.into_iter().map(|each| shifted(each, change.old.start, change.new.start)).collect(),
        None => vec![change],
    };
    by_words.into_iter().flat_map(refine).collect()
}

pub(crate) fn part<'a, T>(all: &'a [T], range: &Range<usize>) -> &'a [T] {
    all.get(range.clone()).unwrap_or_default()
}

pub(super) fn shifted(Change { old, new }: Change, old_by: usize, new_by: usize) -> Change {
    Change { old: old.start + old_by..old.end + old_by, new: new.start + new_by..new.end + new_by }
}

/// The changes, if the two differ in nothing but breaks and spaces.
pub(crate) fn in_blanks_only(old: &[char], new: &[char]) -> Option<Vec<Change>> {
    let blanks_from = |all: &[char], at: usize| at..at + all.iter().skip(at).take_while(|c| c.is_whitespace()).count();
    let mut changes = Vec::new();
    let mut old_at = 0;
    let mut new_at = 0;
    while old_at < old.len() || new_at < new.len() {
        if old.get(old_at) == new.get(new_at) {
            old_at += 1;
            new_at += 1;
            continue;
        }
        let mut change = Change { old: blanks_from(old, old_at), new: blanks_from(new, new_at) };
        if change.old.is_empty() && change.new.is_empty() {
            return None;
        }
        old_at = change.old.end;
        new_at = change.new.end;
        let from_the_end = part(old, &change.old).iter().rev().zip(part(new, &change.new).iter().rev());
        let shared = from_the_end.take_while(|(old, new)| old == new).count();
        change.old.end -= shared;
        change.new.end -= shared;
        changes.push(change);
    }
    Some(changes)
}

/// The stretches between `changes`, which are the same in a text of `old_length` and in what it became.
pub(crate) fn unchanged(changes: &[Change], old_length: usize) -> Vec<Change> {
    let mut stretches = Vec::new();
    let mut old_at = 0;
    let mut new_at = 0;
    for change in changes {
        stretches.push(Change { old: old_at..change.old.start, new: new_at..change.new.start });
        old_at = change.old.end;
        new_at = change.new.end;
    }
    stretches.push(Change { old: old_at..old_length, new: new_at..new_at + old_length.saturating_sub(old_at) });
    stretches
}
