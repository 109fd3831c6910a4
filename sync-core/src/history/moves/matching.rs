//! Finds the text that an edit deleted in the text that it inserted.

use std::{
    collections::{HashMap, VecDeque},
    ops::Range,
};

use loro::ID;

use crate::content::words;

/// A shorter run could be the same by chance. It counts only if it is all that was deleted in one place, and all that
/// was inserted in another.
const MIN_WORDS: usize = 3;
const MIN_LETTERS: usize = 10;
/// How many runs that begin with the same words are compared.
const MAX_CANDIDATES: usize = 16;

/// A character from before or after the edit.
#[derive(Clone, Copy)]
pub(super) struct Letter {
    pub symbol: char,
    /// `None` for the line break between two texts.
    pub id: Option<ID>,
    /// The edit deleted it, or inserted it.
    pub is_changed: bool,
}

/// The words and the punctuation of one side of the edit.
#[derive(Default)]
struct Words<'a> {
    spellings: Vec<&'a str>,
    /// For each word, its letters and the white space after it.
    letters: Vec<&'a [Letter]>,
    is_changed: Vec<bool>,
    is_matched: Vec<bool>,
}

impl<'a> Words<'a> {
    fn of(text: &'a str, mut rest: &'a [Letter]) -> Self {
        let mut all = Self::default();
        for word in words::split(text).into_iter().filter(|word| !word.trim().is_empty()) {
            let spaces =
                |from: usize| rest.iter().skip(from).take_while(|letter| letter.symbol.is_whitespace()).count();
            let start = spaces(0);
            let length = word.chars().count();
            let end = start + length + spaces(start + length);
            let letters = rest.get(start..end).unwrap_or_default();
            rest = rest.get(end..).unwrap_or_default();
            all.spellings.push(word);
            all.letters.push(letters);
            all.is_changed.push(letters.iter().take(length).any(|letter| letter.is_changed));
            all.is_matched.push(false);
        }
        all
    }

    /// `None` if it is matched already, or past the end.
    fn free(&self, at: usize) -> Option<&'a str> {
        self.spellings.get(at).copied().filter(|_| self.is_matched.get(at) == Some(&false))
    }

    /// Each run of [`MIN_WORDS`] that has a changed word.
    fn seeds(&self) -> Vec<Range<usize>> {
        let runs = self.is_changed.windows(MIN_WORDS).enumerate();
        runs.filter(|(_, run)| run.contains(&true)).map(|(at, _)| at..at + MIN_WORDS).collect()
    }

    /// Each whole run of changed words within a line, as far as they are not matched.
    fn stretches(&self) -> Vec<Range<usize>> {
        let mut stretches = Vec::<Range<usize>>::new();
        let ends_line =
            |at: usize| self.letters.get(at).is_some_and(|word| word.iter().any(|each| each.symbol == '\n'));
        for (at, _) in self.is_changed.iter().enumerate().filter(|(at, is)| **is && self.free(*at).is_some()) {
            match stretches.last_mut() {
                Some(last) if last.end == at && !ends_line(at - 1) => last.end += 1,
                _ => stretches.push(at..at + 1),
            }
        }
        stretches
    }

    fn spelling(&self, run: &Range<usize>) -> Vec<&'a str> {
        self.spellings.get(run.clone()).unwrap_or_default().to_vec()
    }

    /// Where each of `runs` begins, by its words.
    fn index(&self, runs: Vec<Range<usize>>) -> HashMap<Vec<&'a str>, VecDeque<usize>> {
        let mut index = HashMap::<_, VecDeque<_>>::new();
        for run in runs {
            index.entry(self.spelling(&run)).or_default().push_back(run.start);
        }
        index
    }

    fn take(&mut self, run: Range<usize>) -> &[&'a [Letter]] {
        self.is_matched.get_mut(run.clone()).unwrap_or_default().fill(true);
        self.letters.get(run).unwrap_or_default()
    }
}

/// Each inserted character that stands for an old one, after that one. They are in the order of the insertions.
pub(super) fn pairs(old: &[Letter], new: &[Letter]) -> Vec<(ID, ID)> {
    if [old, new].iter().any(|side| side.iter().all(|letter| !letter.is_changed)) {
        return Vec::new();
    }
    let old_text: String = old.iter().map(|letter| letter.symbol).collect();
    let new_text: String = new.iter().map(|letter| letter.symbol).collect();
    let mut matcher = Matcher { old: Words::of(&old_text, old), new: Words::of(&new_text, new), pairs: Vec::new() };
    matcher.match_long_runs();
    matcher.match_whole_stretches();
    matcher.pairs.sort_by_key(|(_, copy)| copy.counter);
    matcher.pairs
}

struct Matcher<'a> {
    old: Words<'a>,
    new: Words<'a>,
    pairs: Vec<(ID, ID)>,
}

impl Matcher<'_> {
    fn match_long_runs(&mut self) {
        let mut index = self.old.index(self.old.seeds());
        for seed in self.new.seeds() {
            let Some(starts) = self.new.free(seed.start).and_then(|_| index.get_mut(&self.new.spelling(&seed))) else {
                continue;
            };
            while starts.front().is_some_and(|start| self.old.free(*start).is_none()) {
                starts.pop_front();
            }
            let candidates = starts.iter().take(MAX_CANDIDATES).map(|start| (*start, self.alike(*start, seed.start)));
            let Some((start, length)) = candidates.rev().max_by_key(|(_, length)| *length) else { continue };
            let run = seed.start..seed.start + length;
            let letters: usize = self.new.spelling(&run).iter().map(|word| word.chars().count()).sum();
            if length >= MIN_WORDS && letters >= MIN_LETTERS {
                self.pair(start, run);
            }
        }
    }

    fn match_whole_stretches(&mut self) {
        let mut index = self.old.index(self.old.stretches());
        for run in self.new.stretches() {
            if let Some(start) = index.get_mut(&self.new.spelling(&run)).and_then(VecDeque::pop_front) {
                self.pair(start, run);
            }
        }
    }

    /// How many free words are the same from these two on.
    fn alike(&self, old: usize, new: usize) -> usize {
        let is_same =
            |(old, new): &(usize, usize)| self.old.free(*old).is_some_and(|word| self.new.free(*new) == Some(word));
        (old..).zip(new..).take_while(is_same).count()
    }

    fn pair(&mut self, old_start: usize, new: Range<usize>) {
        let old = self.old.take(old_start..old_start + new.len());
        let letters = old.iter().zip(self.new.take(new)).flat_map(|(old, new)| old.iter().zip(*new));
        let copied = letters.filter(|(old, new)| new.is_changed && old.symbol == new.symbol);
        self.pairs.extend(copied.filter_map(|(old, new)| old.id.zip(new.id)));
    }
}
