//! Where a working copy's history begins.
//!
//! The *base* is a version that every later op follows whole. To merge those ops, Loro needs nothing of the base but
//! its state, so the working copy has placeholders for the ops in it.

use std::collections::{BTreeSet, HashMap};

use loro::{Counter, ExportMode, Frontiers, ID, IdSpan, JsonOpContent, JsonTextOp, LoroDoc, PeerID, VersionVector};

use super::{
    placeholders::{self, Stamp},
    step::{Step, changes_in, has_tree_moves, op_at},
};
use crate::error::RoomError;

/// A peer without a placeholder needs a new working copy when it writes again, so the last few keep theirs.
const IDLE_PEERS: usize = 8;

/// What a working copy has of the history.
pub(super) struct Trim {
    /// The last ops of the base, the latest first.
    heads: Vec<Stamp>,
    /// For each peer with placeholders, the counter of its first real op.
    starts: HashMap<PeerID, Counter>,
    /// The real ops, when it was made.
    recent: Vec<IdSpan>,
    /// About how many changes those are.
    pub changes: usize,
    has_tree_moves: bool,
}

impl Trim {
    /// The latest base that suits a working copy at `version` and `heads`, and then `step`. `None` if there is none.
    pub fn find(
        history: &LoroDoc,
        version: &VersionVector,
        heads: &Frontiers,
        step: &Step,
        earlier: Option<&Self>,
    ) -> Option<Self> {
        let mut trim = Self::walk_back(history, heads, step)?;
        let end_of = |peer: &PeerID| version.get(peer).copied().unwrap_or(0);
        trim.recent = trim.starts.iter().map(|(peer, start)| IdSpan::new(*peer, *start, end_of(peer))).collect();

        let earlier_peers = earlier.into_iter().flat_map(|earlier| earlier.starts.keys());
        let last_op = |peer: &PeerID| Stamp::of(history, ID::new(*peer, end_of(peer) - 1));
        let last_ops: BTreeSet<_> = earlier_peers.filter(|peer| end_of(peer) > 0).filter_map(last_op).collect();
        let idle = last_ops.iter().rev().take(IDLE_PEERS).map(|last| &last.peer);
        for peer in idle.chain(step.starts.keys()).chain(trim.heads.iter().map(|head| &head.peer)) {
            trim.starts.entry(*peer).or_insert_with(|| end_of(peer));
        }
        trim.has_tree_moves = trim.recent.iter().any(|span| has_tree_moves(&changes_in(history, &[*span])));
        trim.splits_each_peer_once(history).then_some(trim)
    }

    /// Replaces the latest of some versions by what it depends on, until only one version is left.
    fn walk_back(history: &LoroDoc, heads: &Frontiers, step: &Step) -> Option<Self> {
        let mut open = BTreeSet::from([Stamp::latest_first(history, heads.iter())?]);
        for change in &step.changes {
            let older = Stamp::latest_first(history, change.deps.iter().copied().filter(|op| !step.has(*op)))?;
            if older.len() == change.deps.len() {
                open.insert(older);
            } else {
                open.extend(older.into_iter().map(|op| vec![op]));
            }
        }
        let mut starts = HashMap::new();
        let mut changes = 0;
        // An op that depends on nothing follows no base.
        while !open.first()?.is_empty() {
            let latest = open.pop_last()?;
            if open.is_empty() && !latest.iter().any(|op| starts_a_mark(history, op.id())) {
                return Some(Self { heads: latest, starts, recent: Vec::new(), changes, has_tree_moves: false });
            } else if let [op] = latest.as_slice() {
                let change = history.get_change(op.id())?;
                let start = starts.entry(op.peer).or_insert(change.id.counter);
                *start = change.id.counter.min(*start);
                changes += 1;
                open.insert(Stamp::latest_first(history, change.deps.iter())?);
            } else {
                open.extend(latest.into_iter().map(|op| vec![op]));
            }
        }
        None
    }

    /// It does, unless a crafted change does not follow its own peer's earlier ops.
    fn splits_each_peer_once(&self, history: &LoroDoc) -> bool {
        let heads: HashMap<_, _> = self.heads.iter().map(|head| (head.peer, head.counter)).collect();
        let is_before_base = |op| Stamp::of(history, op).zip(self.heads.first()).is_some_and(|(op, last)| op < *last);
        self.starts.iter().all(|(peer, start)| match heads.get(peer) {
            Some(head) => *start == head + 1,
            None => *start == 0 || is_before_base(ID::new(*peer, start - 1)),
        })
    }

    /// The counter of the peer's first real op.
    pub fn start_of(&self, peer: PeerID) -> Option<Counter> {
        self.starts.get(&peer).copied()
    }

    pub fn peers(&self) -> usize {
        self.starts.len()
    }

    /// A detached document with the placeholders and the real ops. `None` if Loro would order them differently.
    pub fn history(&self, history: &LoroDoc) -> Result<Option<LoroDoc>, RoomError> {
        let Some(trimmed) = placeholders::document(&self.heads, &self.starts, &history.oplog_vv()) else {
            return Ok(None);
        };
        let recent = history.export(ExportMode::updates_in_range(self.recent.as_slice())).map_err(RoomError::broken)?;
        Ok(trimmed.import(&recent).is_ok_and(|status| status.pending.is_none()).then_some(trimmed))
    }

    /// Whether a working copy at `version` holds all that `step` depends on, and `step` follows the whole base.
    pub fn reaches(&self, step: &Step, version: &VersionVector) -> bool {
        let is_recent = |op: &ID| step.has(*op) || self.starts.get(&op.peer).is_some_and(|start| *start <= op.counter);
        let is_a_head = |op: &ID| self.heads.iter().any(|head| head.id() == *op);
        let continues = |(peer, start): (&PeerID, &Counter)| version.get(peer).copied().unwrap_or(0) == *start;
        step.starts.iter().all(continues)
            && step.changes.iter().all(|change| {
                change.deps.iter().all(|op| is_recent(op) || is_a_head(op))
                    && (change.deps.iter().any(is_recent) || change.deps.len() == self.heads.len())
            })
    }

    pub fn can_merge(&self, step: &Step) -> bool {
        step.needs_only_recent_ops(self.has_tree_moves)
    }

    /// For a step that the working copy has taken.
    pub fn extend(&mut self, step: &Step) {
        self.has_tree_moves |= has_tree_moves(&step.changes);
        for (peer, start) in &step.starts {
            self.starts.entry(*peer).or_insert(*start);
        }
    }
}

/// The end of a mark looks up its start, so a base does not come between them.
fn starts_a_mark(history: &LoroDoc, op: ID) -> bool {
    op_at(history, op).is_some_and(|op| matches!(op.content, JsonOpContent::Text(JsonTextOp::Mark { .. })))
}
