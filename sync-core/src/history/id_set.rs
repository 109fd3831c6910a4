//! A set of op IDs, kept as spans.

use std::collections::BTreeMap;

use loro::{Counter, ID, IdSpan, PeerID};

/// The end of each span, by its peer ID and start. No two spans touch.
#[derive(Default)]
pub(super) struct IdSet(BTreeMap<(PeerID, Counter), Counter>);

impl IdSet {
    pub fn insert(&mut self, span: IdSpan) {
        let peer = span.peer;
        let mut start = span.counter.start;
        let mut end = span.counter.end;
        if start >= end {
            return;
        }
        while let Some((other_start, other_end)) = self.last_from(peer, end).filter(|(_, other)| *other >= start) {
            self.0.remove(&(peer, other_start));
            start = start.min(other_start);
            end = end.max(other_end);
        }
        self.0.insert((peer, start), end);
    }

    pub fn contains(&self, id: ID) -> bool {
        self.last_from(id.peer, id.counter).is_some_and(|(_, end)| id.counter < end)
    }

    pub fn spans(&self) -> impl Iterator<Item = IdSpan> {
        self.0.iter().map(|((peer, start), end)| IdSpan::new(*peer, *start, *end))
    }

    /// The parts of `span` that are not in the set.
    pub fn gaps_in(&self, span: IdSpan) -> Vec<IdSpan> {
        let peer = span.peer;
        let mut gaps = Vec::new();
        let mut from = span.counter.start;
        for ((_, start), end) in self.0.range((peer, Counter::MIN)..(peer, span.counter.end)) {
            gaps.extend((from < *start).then(|| IdSpan::new(peer, from, *start)));
            from = from.max(*end);
        }
        gaps.extend((from < span.counter.end).then(|| IdSpan::new(peer, from, span.counter.end)));
        gaps
    }

    /// The start and end of the last span that starts at `counter` or before.
    fn last_from(&self, peer: PeerID, counter: Counter) -> Option<(Counter, Counter)> {
        self.0.range((peer, Counter::MIN)..=(peer, counter)).next_back().map(|((_, start), end)| (*start, *end))
    }
}
