//! Reads a tier's blocks as Markdown, a page at a time.
//!
//! A block's ID stands beside its Markdown and never in it. So no text can pass for an ID, and no ID for text.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use loro::LoroDoc;
use serde::{Deserialize, Serialize};

use super::{
    Outline,
    entries::{self, Entry},
};
use crate::{
    error::RoomError,
    shapes::{encode, schema::Schema, shape::no_such_block, whole},
};

/// What JSON adds to each block.
const OVERHEAD_CHARS: usize = 24;
/// How much of a block a page shows at least, however long its ID is.
const MIN_PART_CHARS: usize = 100;
/// How much of the text before a cut is remembered, to find the cut again.
const CONTEXT_CHARS: usize = 64;
/// How far before the next block those are that a cursor falls back on.
const FALLBACK_DISTANCES: [usize; 6] = [2, 3, 4, 8, 32, 128];

/// Where a page begins.
#[derive(Clone, Copy)]
pub enum PageStart<'a> {
    Beginning,
    /// At the block with this ID.
    Block(&'a str),
    /// Where an earlier page ended.
    Cursor(&'a str),
}

/// One block, or a part of one that is too long for a page.
#[derive(Debug, Serialize)]
pub struct MarkdownBlock {
    id: String,
    markdown: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    partial: bool,
}

/// Some blocks in reading order, and the cursor of the rest if there are more.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MarkdownPage {
    blocks: Vec<MarkdownBlock>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_cursor: Option<String>,
}

/// Where a page ended. It names several blocks, since others may delete or move some of them.
#[derive(Serialize, Deserialize)]
struct PageCursor {
    next: String,
    previous: Option<String>,
    /// Hashes of the IDs of some earlier blocks, the nearest first.
    earlier: Vec<[u8; 4]>,
    cut: Option<Cut>,
}

/// How much of a block has been shown.
#[derive(Serialize, Deserialize)]
struct Cut {
    offset: usize,
    /// A hash of the characters before it.
    context: [u8; 4],
}

/// FNV-1a. It only has to tell places apart, and a wrong match only misplaces a page.
fn hash(letters: impl Iterator<Item = char>) -> [u8; 4] {
    letters.fold(0x811c_9dc5_u32, |hash, letter| (hash ^ u32::from(letter)).wrapping_mul(0x0100_0193)).to_be_bytes()
}

impl Cut {
    fn at(letters: &[char], offset: usize) -> Self {
        let before = letters.get(offset.saturating_sub(CONTEXT_CHARS)..offset).unwrap_or_default();
        Self { offset, context: hash(before.iter().copied()) }
    }

    /// The nearest place that has the same text before it. If there is none, the block is shown again from its start.
    fn find(&self, letters: &[char]) -> usize {
        let offset = self.offset.min(letters.len());
        let nearest_first =
            (0..=letters.len()).flat_map(|distance| [offset.checked_sub(distance), Some(offset + distance)]);
        nearest_first
            .flatten()
            .find(|at| *at <= letters.len() && Self::at(letters, *at).context == self.context)
            .unwrap_or(0)
    }
}

/// The entries of all of a tier's roots, each with the outline that it is from.
struct Listing<'a> {
    outlines: &'a [Outline<'a>],
    entries: Vec<(usize, Entry<'a>)>,
}

impl Listing<'_> {
    fn id(&self, index: usize) -> Option<&str> {
        self.entries.get(index).map(|(_, entry)| entry.id)
    }

    /// The entry that shows the block `id`, or else the first one after its start.
    fn position(&self, id: &str) -> Option<usize> {
        let (root, path) =
            self.outlines.iter().enumerate().find_map(|(root, outline)| Some((root, outline.find(id)?)))?;
        let is_reached = |(of, entry): &(usize, Entry<'_>)| {
            (*of, &entry.path) >= (root, &path) || (*of == root && entry.shows(&path))
        };
        Some(self.entries.iter().position(is_reached).unwrap_or(self.entries.len()))
    }

    fn cursor(&self, next: usize, cut: Option<Cut>) -> Result<String, RoomError> {
        let before = |distance| self.id(next.checked_sub(distance)?);
        let cursor = PageCursor {
            next: self.id(next).unwrap_or_default().to_owned(),
            previous: before(1).map(str::to_owned),
            earlier: FALLBACK_DISTANCES.into_iter().filter_map(before).map(|id| hash(id.chars())).collect(),
            cut,
        };
        postcard::to_allocvec(&cursor).map(|bytes| encode(&bytes)).map_err(RoomError::broken)
    }

    /// Where in doubt, it goes back: a block may be shown twice, but none is left out.
    fn resume(&self, cursor: &str) -> Result<(usize, Option<Cut>), RoomError> {
        let cursor = URL_SAFE_NO_PAD.decode(cursor).ok().and_then(|bytes| postcard::from_bytes(&bytes).ok());
        let PageCursor { next, previous, earlier, cut } = cursor
            .ok_or_else(|| RoomError::InvalidContent("`cursor` is not a `nextCursor` of this tool".to_owned()))?;
        let next = self.position(&next);
        if let Some((next, cut)) = next.zip(cut) {
            return Ok((next, Some(cut)));
        }
        let after_previous = previous.and_then(|id| self.position(&id)).map(|index| index + 1);
        let after_earlier = || {
            let position =
                |known: &[u8; 4]| self.entries.iter().position(|(_, entry)| hash(entry.id.chars()) == *known);
            earlier.iter().take(FALLBACK_DISTANCES.len()).find_map(position).map(|index| index + 1)
        };
        Ok((next.into_iter().chain(after_previous).min().or_else(after_earlier).unwrap_or(0), None))
    }
}

/// As many blocks as fit into about `max_chars` characters, with their IDs.
pub fn read_page(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    start: PageStart<'_>,
    max_chars: usize,
) -> Result<MarkdownPage, RoomError> {
    let outlines = whole::chosen(doc, None, schema).into_iter().map(Outline::of).collect::<Result<Vec<_>, _>>()?;
    let entries = outlines
        .iter()
        .enumerate()
        .flat_map(|(root, outline)| entries::of(&outline.content).into_iter().map(move |entry| (root, entry)));
    let listing = Listing { outlines: &outlines, entries: entries.collect() };
    let (first, mut cut) = match start {
        PageStart::Beginning => (0, None),
        PageStart::Block(id) => (listing.position(id).ok_or_else(no_such_block)?, None),
        PageStart::Cursor(cursor) => listing.resume(cursor)?,
    };

    let mut page = MarkdownPage::default();
    let mut room = max_chars;
    for (index, (_, entry)) in listing.entries.iter().enumerate().skip(first) {
        let letters: Vec<_> = entry.markdown().chars().collect();
        let from = cut.take().map_or(0, |cut| cut.find(&letters));
        let rest = letters.get(from..).unwrap_or_default();
        let overhead = entry.id.len() + OVERHEAD_CHARS;
        if overhead + rest.len() > room && !page.blocks.is_empty() {
            page.next_cursor = Some(listing.cursor(index, None)?);
            break;
        }
        let length = fitting(rest, room.saturating_sub(overhead).max(MIN_PART_CHARS));
        let markdown = rest.iter().take(length).collect();
        page.blocks.push(MarkdownBlock { id: entry.id.to_owned(), markdown, partial: length < letters.len() });
        if length < rest.len() {
            page.next_cursor = Some(listing.cursor(index, Some(Cut::at(&letters, from + length)))?);
            break;
        }
        room = room.saturating_sub(overhead + length);
    }
    Ok(page)
}

/// How many of `letters` to show, at most `room`. A cut comes after a line or a word, if one ends near.
fn fitting(letters: &[char], room: usize) -> usize {
    let Some(candidates) = letters.get(..room).filter(|_| letters.len() > room) else { return letters.len() };
    let after = |end: char| candidates.iter().rposition(|letter| *letter == end).filter(|at| *at > room / 2);
    after('\n').or_else(|| after(' ')).map_or(room, |at| at + 1)
}
