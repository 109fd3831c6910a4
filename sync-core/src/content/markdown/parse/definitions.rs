//! Link definitions that no link uses. The parser reports no event for them, so they are read from between the blocks.

use std::{collections::BTreeMap, ops::Range};

use pulldown_cmark::{Event, Parser, Tag};

use super::{OPTIONS, limits};
use crate::error::RoomError;

/// The parser leaves references unresolved once they have expanded to this many bytes, or to the size of the source.
const MIN_EXPANSION_LIMIT: usize = 100_000;

/// The definitions whose addresses are in the document as links.
#[derive(Default)]
pub(super) struct Definitions {
    /// The end of each in the source, by its start.
    used: BTreeMap<usize, usize>,
}

impl Definitions {
    pub fn find_used(source: &str) -> Result<Self, RoomError> {
        let mut used = BTreeMap::new();
        let mut expanded = 0;
        let mut parser = Parser::new_ext(source, OPTIONS);
        while let Some(event) = parser.next() {
            if let Event::Start(Tag::Link { id, dest_url, title, .. } | Tag::Image { id, dest_url, title, .. }) = event
                && let Some(definition) = parser.reference_definitions().get(&id)
            {
                used.insert(definition.span.start, definition.span.end);
                expanded += dest_url.len() + title.len();
            }
        }
        if expanded >= source.len().max(MIN_EXPANSION_LIMIT) {
            return Err(limits::too_many_addresses());
        }
        Ok(Self { used })
    }

    /// The lines of the other definitions in `gap`, a part of the source that belongs to no block.
    pub fn unused_lines<'a>(&self, source: &'a str, gap: Range<usize>) -> Vec<&'a str> {
        let mut lines = Vec::new();
        let mut start = gap.start;
        for (&end, &next) in self.used.range(gap.clone()).chain([(&gap.end, &gap.end)]) {
            let between = source.get(start..end).unwrap_or_default();
            // Only the markers of quotes and lists come before the first bracket.
            let unused = between.trim_start_matches(|c| c != '[');
            let unquoted = unused.lines().map(|line| line.trim_start_matches([' ', '\t', '>']).trim_end());
            lines.extend(unquoted.filter(|line| !line.is_empty()));
            start = next;
        }
        lines
    }
}
