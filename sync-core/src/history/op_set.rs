//! Some ops of a room, by their IDs.

use std::collections::BTreeMap;

use loro::{ID, IdSpan, PeerID, VersionVector};

/// Ops that need not be next to each other, such as those of one agent's run.
#[derive(Debug, Clone, Default)]
pub struct OpSet(BTreeMap<(PeerID, i32), i32>);

impl OpSet {
    /// It must have none of these yet. Ops that continue a span join it.
    pub fn add(&mut self, span: IdSpan) {
        let start = (span.peer, span.counter.start);
        match self.0.range_mut(..start).next_back() {
            Some(((peer, _), end)) if (*peer, *end) == start => *end = span.counter.end,
            _ => drop(self.0.insert(start, span.counter.end)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn spans(&self) -> Vec<IdSpan> {
        self.0.iter().map(|((peer, start), end)| IdSpan::new(*peer, *start, *end)).collect()
    }

    /// Those that a room at `version` has.
    pub fn within(&self, version: &VersionVector) -> Self {
        self.clipped(version, |start, end, held| (start, end.min(held)))
    }

    /// Those that a room at `version` lacks.
    pub(crate) fn beyond(&self, version: &VersionVector) -> Self {
        self.clipped(version, |start, end, held| (start.max(held), end))
    }

    fn clipped(&self, version: &VersionVector, clip: impl Fn(i32, i32, i32) -> (i32, i32)) -> Self {
        let spans = self.0.iter().filter_map(|((peer, start), end)| {
            let (start, end) = clip(*start, *end, version.get(peer).copied().unwrap_or(0));
            (start < end).then_some(((*peer, start), end))
        });
        Self(spans.collect())
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.iter().map(|((_, start), end)| u64::from(end.abs_diff(*start))).sum()
    }

    pub(crate) fn contains(&self, op: ID) -> bool {
        let before = self.0.range(..=(op.peer, op.counter)).next_back();
        before.is_some_and(|((peer, _), end)| *peer == op.peer && op.counter < *end)
    }
}

impl Extend<IdSpan> for OpSet {
    fn extend<T: IntoIterator<Item = IdSpan>>(&mut self, spans: T) {
        spans.into_iter().for_each(|span| self.add(span));
    }
}
