//! The difference between two texts, by whole words.

use std::{
    hash::Hash,
    ops::Range,
    time::{Duration, Instant},
};

use similar::{Algorithm, DiffTag};

/// After this long, a diff settles for a result that is right but not the smallest.
const PATIENCE: Duration = Duration::from_secs(2);

/// One stretch of the old sequence, and what stands in its place in the new one. Either may be empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub old: Range<usize>,
    pub new: Range<usize>,
}

/// The changes that turn `old` into `new`, in order, and in Unicode code points.
pub fn changes(old: &str, new: &str) -> Vec<Change> {
    if old == new {
        return Vec::new();
    }
    let old_words = split(old);
    let new_words = split(new);
    let mut joined: Vec<Change> = Vec::new();
    for change in between(&old_words, &new_words) {
        // A phrase that is replaced word by word is one change, although its spaces stay.
        let is_replacement = |change: &Change| !change.old.is_empty() && !change.new.is_empty();
        let continues = |last: &&mut Change| {
            let gap = old_words.get(last.old.end..change.old.start);
            gap == Some(&[" "]) && is_replacement(last) && is_replacement(&change)
        };
        match joined.last_mut().filter(continues) {
            Some(last) => *last = Change { old: last.old.start..change.old.end, new: last.new.start..change.new.end },
            None => joined.push(change),
        }
    }
    let old_starts = starts(&old_words);
    let new_starts = starts(&new_words);
    let in_characters =
        |starts: &[usize], words: Range<usize>| Some(*starts.get(words.start)?..*starts.get(words.end)?);
    let convert = |change: Change| {
        Some(Change { old: in_characters(&old_starts, change.old)?, new: in_characters(&new_starts, change.new)? })
    };
    joined.into_iter().filter_map(convert).collect()
}

/// Like [`changes`], but a word keeps the letters at its start and its end that stay the same.
pub fn smallest_changes(old: &str, new: &str) -> Vec<Change> {
    let old_letters: Vec<_> = old.chars().collect();
    let new_letters: Vec<_> = new.chars().collect();
    let trim = |Change { old, new }: Change| {
        let removed = old_letters.get(old.clone()).unwrap_or_default();
        let added = new_letters.get(new.clone()).unwrap_or_default();
        let head = removed.iter().zip(added).take_while(|(a, b)| a == b).count();
        let backwards = removed.iter().skip(head).rev().zip(added.iter().skip(head).rev());
        let tail = backwards.take_while(|(a, b)| a == b).count();
        Change { old: old.start + head..old.end - tail, new: new.start + head..new.end - tail }
    };
    changes(old, new).into_iter().map(trim).filter(|change| !change.old.is_empty() || !change.new.is_empty()).collect()
}

/// The changes that turn one sequence of anything into another, in order.
pub fn between<T: Hash + Eq>(old: &[T], new: &[T]) -> Vec<Change> {
    let steps = similar::capture_diff_slices_deadline(Algorithm::Myers, old, new, Some(Instant::now() + PATIENCE));
    let mut changes: Vec<Change> = Vec::new();
    let mut old_at = 0;
    let mut new_at = 0;
    for step in steps {
        let old = old_at..old_at + step.old_range().len();
        let new = new_at..new_at + step.new_range().len();
        old_at = old.end;
        new_at = new.end;
        match changes.last_mut().filter(|last| last.old.end == old.start && last.new.end == new.start) {
            _ if step.tag() == DiffTag::Equal => {}
            Some(last) => *last = Change { old: last.old.start..old.end, new: last.new.start..new.end },
            None => changes.push(Change { old, new }),
        }
    }
    changes
}

/// For each of the new sequence's `length` items, its place in the old one, unless `changes` brought it.
pub fn origins(changes: &[Change], length: usize) -> Vec<Option<usize>> {
    let mut origins = Vec::with_capacity(length);
    let mut old_at = 0;
    for change in changes {
        origins.extend((old_at..change.old.start).map(Some));
        origins.extend(change.new.clone().map(|_| None));
        old_at = change.old.end;
    }
    let rest = length.saturating_sub(origins.len());
    origins.extend((old_at..old_at + rest).map(Some));
    origins
}

/// Words, and each other character by itself.
pub fn split(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let word_end = rest.find(|letter| !is_part_of_word(letter)).unwrap_or(rest.len());
        let word;
        (word, rest) = rest.split_at(word_end.max(first.len_utf8()));
        words.push(word);
    }
    words
}

/// Thai, Japanese and Chinese put no spaces between words, so there each character counts as one.
fn is_part_of_word(letter: char) -> bool {
    letter.is_alphanumeric() && !matches!(letter, '\u{e00}'..='\u{eff}' | '\u{2e80}'..='\u{9fff}')
}

/// Where each word begins, and where the last one ends.
fn starts(words: &[&str]) -> Vec<usize> {
    let ends = words.iter().scan(0, |at, word| {
        *at += word.chars().count();
        Some(*at)
    });
    std::iter::once(0).chain(ends).collect()
}
