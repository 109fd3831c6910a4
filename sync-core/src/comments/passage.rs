//! The text that a comment is about, which may run through several of a document's texts.

use std::ops;

use loro::{ContainerID, ContainerTrait, LoroDoc, LoroText, cursor::Cursor};

use crate::{
    content::compare::align::BREAK,
    error::RoomError,
    shapes::{Range, TextLocator, living, text::occurrences, texts},
};

/// Cursors at the first and the last character of a passage.
#[derive(Debug, Clone)]
pub(super) struct Ends {
    pub from: Cursor,
    pub to: Cursor,
}

impl Ends {
    pub fn both(&self) -> [&Cursor; 2] {
        [&self.from, &self.to]
    }

    /// Whether `doc` still shows both characters.
    pub fn are_alive(&self, doc: &LoroDoc) -> bool {
        self.both().into_iter().all(|end| {
            living(doc, &end.container).is_some() && doc.get_cursor_pos(end).is_ok_and(|found| found.update.is_none())
        })
    }
}

/// One range for each text that it runs through, in reading order. No range is empty.
#[derive(Default)]
pub(super) struct Passage(pub Vec<Range>);

impl Passage {
    pub fn quote(&self) -> String {
        self.0.iter().map(Range::quote).collect::<Vec<_>>().join("\n")
    }

    pub fn ends(&self) -> Option<Ends> {
        Some(Ends { from: self.0.first()?.cursors().ok()?.0, to: self.0.last()?.cursors().ok()?.1 })
    }
}

/// One state of a document, with its texts in reading order.
pub(super) struct Texts {
    pub doc: LoroDoc,
    all: std::cell::OnceCell<Vec<LoroText>>,
}

impl Texts {
    pub fn of(doc: LoroDoc) -> Self {
        Self { doc, all: std::cell::OnceCell::new() }
    }

    fn all(&self) -> &[LoroText] {
        self.all.get_or_init(|| texts(&self.doc))
    }

    fn index_of(&self, id: &ContainerID) -> Option<usize> {
        self.all().iter().position(|text| text.id() == *id)
    }

    /// Empty if all of it has been deleted, or a text that one of the ends is in.
    pub fn between(&self, Ends { from, to }: &Ends) -> Passage {
        if from.container == to.container {
            return Passage(Vec::from_iter(Range::between(&self.doc, from, to)));
        }
        let Some((first, last)) = self.index_of(&from.container).zip(self.index_of(&to.container)) else {
            return Passage::default();
        };
        let head = Range::starting_at(&self.doc, from);
        let tail = Range::ending_at(&self.doc, to);
        if last < first {
            // One block has been moved past the other.
            return Passage(tail.into_iter().chain(head).collect());
        }
        let inner = self.all().iter().take(last).skip(first + 1).filter(|text| !text.is_empty());
        let inner = inner.map(|text| Range { text: text.clone(), start: 0, end: text.len_unicode() });
        Passage(head.into_iter().chain(inner).chain(tail).collect())
    }

    /// The passage that a caller points at.
    pub fn find(&self, place: &TextLocator) -> Result<Passage, RoomError> {
        match place {
            TextLocator::Cursors { from, to } => {
                let ends = Ends { from: TextLocator::cursor(from)?, to: TextLocator::cursor(to)? };
                let order = self.index_of(&ends.from.container).zip(self.index_of(&ends.to.container));
                if order.is_some_and(|(first, last)| last < first) {
                    return Err(RoomError::misfit("`from` is in a later block than `to`; swap them"));
                }
                Some(self.between(&ends)).filter(|passage| !passage.0.is_empty()).ok_or_else(TextLocator::gone)
            }
            TextLocator::Quote(quote) if quote.contains('\n') && occurrences(&self.doc, quote, false, 1).is_empty() => {
                self.flatten().find(quote)
            }
            _ => Ok(Passage(vec![place.find(&self.doc)?])),
        }
    }

    pub fn flatten(&self) -> FlatText<'_> {
        let mut flat = FlatText { characters: Vec::new(), texts: Vec::new() };
        for text in self.all() {
            flat.characters.push(BREAK);
            let start = flat.characters.len();
            flat.characters.extend(text.to_string().chars());
            flat.texts.push((text, start..flat.characters.len()));
        }
        flat
    }
}

/// All texts of a document as one, with a break before each.
pub(super) struct FlatText<'a> {
    pub characters: Vec<char>,
    texts: Vec<(&'a LoroText, ops::Range<usize>)>,
}

impl FlatText<'_> {
    /// The text that has the character `at`, and where all of it is.
    pub fn text_at(&self, at: usize) -> Option<(&LoroText, ops::Range<usize>)> {
        let (text, extent) = self.texts.get(self.texts.partition_point(|(_, extent)| extent.end <= at))?;
        extent.contains(&at).then(|| (*text, extent.clone()))
    }

    /// Where a range of one of its texts is.
    pub fn extent_of(&self, range: &Range) -> Option<ops::Range<usize>> {
        let id = range.text.id();
        let (_, extent) = self.texts.iter().find(|(text, _)| text.id() == id)?;
        Some(extent.start + range.start..extent.start + range.end)
    }

    pub fn passage(&self, wanted: &ops::Range<usize>) -> Passage {
        let overlap = |(text, extent): &(&LoroText, ops::Range<usize>)| {
            let start = wanted.start.max(extent.start);
            let end = wanted.end.min(extent.end);
            (start < end).then(|| Range { text: (*text).clone(), start: start - extent.start, end: end - extent.start })
        };
        Passage(self.texts.iter().filter_map(overlap).collect())
    }

    /// Any number of line breaks in `quote` match the end of a block.
    fn find(&self, quote: &str) -> Result<Passage, RoomError> {
        let (places, whole): (Vec<_>, String) = with_single_breaks(self.characters.iter().copied()).unzip();
        let quote: String = with_single_breaks(quote.chars()).map(|(_, character)| character).collect();
        let quote = quote.trim_matches('\n');
        let at = whole.find(quote).filter(|_| !quote.is_empty()).ok_or_else(TextLocator::absent)?;
        if whole.rfind(quote) != Some(at) {
            return Err(TextLocator::ambiguous());
        }
        let first = whole.split_at(at).0.chars().count();
        let extent = places.get(first).zip(places.get(first + quote.chars().count() - 1));
        extent.map(|(first, last)| self.passage(&(*first..last + 1))).ok_or_else(TextLocator::absent)
    }
}

/// Makes one `\n` of each run of breaks, and gives each character with the place that it had.
fn with_single_breaks(text: impl Iterator<Item = char>) -> impl Iterator<Item = (usize, char)> {
    let mut was_break = false;
    text.enumerate().filter_map(move |(at, character)| {
        let is_break = matches!(character, '\r' | '\n' | BREAK);
        let repeats = std::mem::replace(&mut was_break, is_break) && is_break;
        (!repeats).then_some((at, if is_break { '\n' } else { character }))
    })
}
