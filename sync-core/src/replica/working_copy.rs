//! The document that has a room's state, and tries each op against it.

use loro::{ExportMode, IdSpan, LoroDoc, VersionVector};

use super::{envelope, long_inserts, step::Step, trim::Trim};
use crate::{
    error::RoomError,
    import::{batch, chunks::Piece},
    long_work,
};

/// With more, a room is old whatever else is in its history.
pub(super) const MAX_YOUNG_PEERS: usize = 32;
/// How many visits to a peer or a change its history may cost Loro before it is trimmed, which costs about as much.
pub(super) const VISITS_PER_TRIM: usize = if cfg!(test) { 2_000 } else { 200_000 };
/// How often any import goes through a version vector.
const VISITS_PER_IMPORT: usize = 8;

pub(super) struct WorkingCopy {
    /// It stays attached. Only then does Loro try an op against the state; a detached document would store an insert
    /// past the end of a text, and no client could open it again.
    pub doc: LoroDoc,
    /// `None` while it has every op.
    trim: Option<Trim>,
    /// An estimate of what the length of its history has cost, since it was last trimmed.
    visits: usize,
    /// While it has all ops for the sake of a movable list, what it would cost to get them back after a trim.
    visits_to_untrim: usize,
    /// What its slow steps and its trims have cost since the last snapshot.
    pub visits_to_load: usize,
}

impl WorkingCopy {
    pub fn new(doc: LoroDoc) -> Self {
        Self { doc, trim: None, visits: 0, visits_to_untrim: 0, visits_to_load: 0 }
    }

    pub fn is_trimmed(&self) -> bool {
        self.trim.is_some()
    }

    /// Whether it has every op, and is quick all the same.
    pub fn is_young(&self) -> bool {
        self.trim.is_none() && self.visits <= VISITS_PER_TRIM && self.peers() <= MAX_YOUNG_PEERS
    }

    fn peers(&self) -> usize {
        self.doc.with_oplog(|oplog| oplog.dag().vv().len())
    }

    /// For ops that a young document has imported by itself.
    pub fn count_import(&mut self, spans: &[IdSpan]) {
        if spans.len() > 1 || self.doc.oplog_frontiers().len() > 1 {
            self.visits += self.peers() * self.doc.len_changes();
        }
    }

    /// Imports `piece`, which holds `step`. `full_version` gives the version of `history` before that step.
    pub fn import(
        &mut self,
        step: &Step,
        piece: &Piece,
        history: &LoroDoc,
        full_version: impl FnOnce() -> VersionVector,
    ) -> Result<(), RoomError> {
        self.prepare_for(step, history, full_version)?;
        let visits = self.visits_for(step);
        let is_slow = visits > VISITS_PER_TRIM / 4;
        self.visits_to_load += if is_slow { visits } else { 0 };
        self.trim.iter_mut().for_each(|trim| trim.extend(step));
        let long_spans = if step.is_linear { Vec::new() } else { self.long_spans(self.trim.as_ref(), &piece.spans) };
        long_work::run_if(is_slow || !long_spans.is_empty(), || {
            let inserts = long_inserts::find(history, &long_spans);
            if inserts.is_empty() {
                return batch::import(&self.doc, std::slice::from_ref(&piece.update), &mut |_| Ok(())).map(drop);
            }
            self.visits_to_load += VISITS_PER_TRIM;
            self.doc = long_inserts::merge(&self.doc, &piece.update, &inserts, history)?;
            Ok(())
        })
    }

    /// Whether a merge could meet a long insert among its ops.
    pub fn has_long_spans(&self) -> bool {
        !self.long_spans(self.trim.as_ref(), &[]).is_empty()
    }

    /// The real ops of each peer who has many, under `trim` and with the `new` ones.
    fn long_spans(&self, trim: Option<&Trim>, new: &[IdSpan]) -> Vec<IdSpan> {
        let mut version = self.doc.oplog_vv();
        new.iter().for_each(|span| version.extend_to_include(*span));
        let start_of = |peer| trim.map_or(Some(0), |trim| trim.start_of(peer));
        let spans = version.iter().filter_map(|(peer, end)| Some(IdSpan::new(*peer, start_of(*peer)?, *end)));
        spans.filter(long_inserts::is_long).collect()
    }

    /// For each change that it replays, Loro visits every peer. It replays older ones only for a concurrent step.
    fn visits_for(&self, step: &Step) -> usize {
        let replayed = step.changes.len() + if step.is_linear { 0 } else { self.doc.len_changes() };
        (self.peers() + step.starts.len()) * (VISITS_PER_IMPORT + replayed)
    }

    /// Starts again from its state if it lacks history that `step` needs, or has far more than that.
    pub fn prepare_for(
        &mut self,
        step: &Step,
        history: &LoroDoc,
        full_version: impl FnOnce() -> VersionVector,
    ) -> Result<(), RoomError> {
        self.visits += self.visits_for(step);
        let is_placed = step.edits_only_stored_containers(history, &self.doc);
        let is_fit = self
            .trim
            .as_ref()
            .is_none_or(|trim| is_placed && trim.reaches(step, &self.doc.oplog_vv()) && trim.can_merge(step));
        let is_newly_old = self.trim.is_none() && self.visits_to_untrim == 0 && self.peers() > MAX_YOUNG_PEERS;
        let is_due = is_newly_old || self.visits > VISITS_PER_TRIM.max(self.visits_to_untrim);
        let long_spans = if step.is_linear { 0 } else { self.long_spans(self.trim.as_ref(), &[]).len() };
        if is_fit && !is_due && long_spans == 0 {
            return Ok(());
        }

        self.visits = 0;
        long_work::run_if(true, || {
            let version = full_version();
            let may_trim = is_placed && step.needs_only_recent_ops(false);
            let heads = self.doc.oplog_frontiers();
            let trim = may_trim.then(|| Trim::find(history, &version, &heads, step, self.trim.as_ref())).flatten();
            let pays = |trim: &Trim| self.is_halved_by(trim) || self.long_spans(Some(trim), &[]).len() < long_spans;
            if let Some(trim) = trim.filter(|trim| trim.can_merge(step) && (!is_fit || pays(trim)))
                && let Some(trimmed) = trim.history(history)?
            {
                self.start_again(&trimmed, Some(trim))
            } else if is_fit {
                Ok(())
            } else {
                self.start_again(&history_up_to(history, &version)?, None)?;
                // Such a step is quick in itself, and more of its kind are likely.
                if step.is_linear {
                    self.visits_to_untrim = self.peers() * self.doc.len_changes();
                }
                Ok(())
            }
        })
    }

    fn is_halved_by(&self, trim: &Trim) -> bool {
        let visits = |peers: usize, changes: usize| peers * (VISITS_PER_IMPORT + changes);
        2 * visits(trim.peers(), trim.changes) < visits(self.peers(), self.doc.len_changes())
    }

    fn start_again(&mut self, history: &LoroDoc, trim: Option<Trim>) -> Result<(), RoomError> {
        self.doc = envelope::joined(history, &self.doc)?;
        self.trim = trim;
        self.visits_to_untrim = 0;
        self.visits_to_load += VISITS_PER_TRIM;
        Ok(())
    }
}

/// A detached document with the ops of `history` that are in `version`.
fn history_up_to(history: &LoroDoc, version: &VersionVector) -> Result<LoroDoc, RoomError> {
    let earlier = LoroDoc::new();
    earlier.detach();
    let ops = history.export(ExportMode::updates_till(version)).map_err(RoomError::broken)?;
    earlier.import(&ops).map_err(RoomError::broken)?;
    Ok(earlier)
}
