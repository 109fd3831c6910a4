//! The changes of a document without their ops: when each was made, and on top of what.

use std::collections::BTreeMap;

use loro::{ChangeMeta, Counter, ID, LoroDoc, PeerID, VersionVector};

/// Loro's logical clock. An op's time is later than that of every op that it depends on.
pub(super) type Lamport = u32;

/// Every change of a document, each after all that it depends on.
pub(crate) struct Changes {
    pub(super) version: VersionVector,
    pub(super) in_order: Vec<ChangeMeta>,
    /// By the peer ID and counter of each change's first op.
    times: BTreeMap<(PeerID, Counter), Lamport>,
}

impl Changes {
    pub fn of(doc: &LoroDoc) -> Self {
        let version = doc.oplog_vv();
        let mut in_order = Vec::new();
        for (peer, end) in version.iter() {
            let mut counter = 0;
            while let Some(change) = (counter < *end).then(|| doc.get_change(ID::new(*peer, counter))).flatten() {
                counter = change.id.counter + change.len as Counter;
                in_order.push(change);
            }
        }
        in_order.sort_by_key(|change| change.lamport);
        let times = in_order.iter().map(|change| ((change.id.peer, change.id.counter), change.lamport)).collect();
        Self { version, in_order, times }
    }

    /// `None` for an op that the document lacks.
    pub(super) fn time_of(&self, op: ID) -> Option<Lamport> {
        let ((_, first), time) = self.times.range((op.peer, Counter::MIN)..=(op.peer, op.counter)).next_back()?;
        self.version.includes_id(op).then(|| time + op.counter.abs_diff(*first))
    }

    /// For each peer ID with an op that is among `ops` or depends on one, the first such counter.
    pub fn cuts(&self, ops: impl IntoIterator<Item = ID>) -> BTreeMap<PeerID, Counter> {
        let mut cuts = BTreeMap::new();
        let cut_at = |cuts: &mut BTreeMap<PeerID, Counter>, op: ID| {
            let cut = cuts.entry(op.peer).or_insert(op.counter);
            *cut = op.counter.min(*cut);
        };
        for op in ops.into_iter().filter(|op| self.version.includes_id(*op)) {
            cut_at(&mut cuts, op);
        }
        for change in &self.in_order {
            if change.deps.iter().any(|dep| cuts.get(&dep.peer).is_some_and(|cut| *cut <= dep.counter)) {
                cut_at(&mut cuts, change.id);
            }
        }
        cuts
    }

    /// The largest version that has none of `ops`.
    pub(super) fn version_without(&self, ops: impl IntoIterator<Item = ID>) -> VersionVector {
        let cuts = self.cuts(ops);
        let ends = self.version.iter().map(|(peer, end)| (*peer, *cuts.get(peer).unwrap_or(end)));
        ends.filter(|(_, end)| *end > 0).collect()
    }
}
