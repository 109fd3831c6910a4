//! The LoroDocs of a room: one while it is young, and later a working copy beside the full history.
//!
//! Loro's time to import into a state grows with the peers in the history. If the change is concurrent, it grows with
//! peers times changes. A detached document only files ops away, in constant time, but checks none against a state.
//! So an old room does both: it files an op in the full history, and imports it into a working copy that has the whole
//! state and only the latest ops.
//!
//! Loro's own shallow snapshots do not serve as that copy. They keep every peer in their version, rebuild a whole text
//! for each concurrent change, and move an insert that is past the end of a text instead of refusing it.

use loro::{ExportMode, IdSpan, LoroDoc};

use super::{
    envelope, long_inserts,
    step::{Step, has_tree_moves},
    working_copy::{VISITS_PER_TRIM, WorkingCopy},
};
use crate::{
    error::RoomError,
    import::{batch, chunks, survey::may_be_snapshot},
};

/// Loro's time to merge one insert grows with the square of its length: about a second for 300 KB.
const MAX_STEP_BYTES: usize = 32 << 10;

/// What to ask about a room's ops, and what to ask about its containers. In a young room they are the same.
#[derive(Clone, Copy)]
pub(crate) struct Docs<'a> {
    /// Its state may be out of date.
    pub history: &'a LoroDoc,
    /// Its history may be trimmed.
    pub state: &'a LoroDoc,
}

/// Sees the ops that one import has added, before another builds on them.
pub(super) type AfterStep<'a> = &'a mut dyn FnMut(Docs, &[IdSpan]) -> Result<(), RoomError>;

pub(super) struct Documents {
    working: WorkingCopy,
    /// The full history of an old room. It is attached only while its state is up to date.
    history: Option<LoroDoc>,
}

impl Documents {
    pub fn new(doc: LoroDoc) -> Self {
        Self { working: WorkingCopy::new(doc), history: None }
    }

    pub fn docs(&self) -> Docs<'_> {
        Docs { history: self.history.as_ref().unwrap_or(&self.working.doc), state: &self.working.doc }
    }

    pub fn is_young(&self) -> bool {
        self.history.is_none() && self.working.is_young()
    }

    /// One document with all ops and the current state.
    pub fn whole(&mut self) -> Result<&LoroDoc, RoomError> {
        let Some(history) = self.history.as_mut().filter(|_| self.working.is_trimmed()) else {
            return Ok(&self.working.doc);
        };
        if history.is_detached() {
            *history = envelope::joined(history, &self.working.doc)?;
        }
        Ok(history)
    }

    /// A copy of [`Self::whole`].
    pub fn copy(&self) -> Result<LoroDoc, RoomError> {
        let Docs { history, state } = self.docs();
        if self.working.is_trimmed() { envelope::joined(history, state) } else { Ok(state.fork()) }
    }

    pub fn is_slow_to_load(&self) -> bool {
        self.working.visits_to_load > 10 * VISITS_PER_TRIM
    }

    /// That of [`Self::whole`].
    pub fn snapshot(&mut self) -> Result<Vec<u8>, RoomError> {
        self.working.visits_to_load = 0;
        let Docs { history, state } = self.docs();
        if self.working.is_trimmed() {
            return envelope::joined_snapshot(history, state);
        }
        state.export(ExportMode::Snapshot).map_err(RoomError::broken)
    }

    /// Returns the spans of the new ops. After an error, the documents may hold some of them.
    pub fn import(&mut self, blobs: &[Vec<u8>], after_step: AfterStep) -> Result<Vec<IdSpan>, RoomError> {
        let is_small = blobs.iter().map(Vec::len).sum::<usize>() <= MAX_STEP_BYTES
            && !blobs.iter().any(|blob| may_be_snapshot(blob));
        if is_small && self.is_young() && (!self.working.has_long_spans() || self.is_followed_by(blobs)) {
            let docs = self.docs();
            let spans = batch::import(docs.state, blobs, &mut |added| after_step(docs, added))?;
            self.working.count_import(&spans);
            return Ok(spans);
        }

        let (history, spans) = match &mut self.history {
            Some(history) => {
                let spans = file_away(history, blobs)?;
                (&*history, spans)
            }
            none => {
                let history = self.working.doc.fork();
                let spans = file_away(&history, blobs)?;
                (&*none.insert(history), spans)
            }
        };
        // Each piece of a concurrent paste would be merged with all the earlier ones.
        let max_bytes =
            if is_long_and_concurrent(history, &spans, &self.working.doc) { usize::MAX } else { MAX_STEP_BYTES };
        let pieces = chunks::pieces(history, spans.clone(), max_bytes).map_err(RoomError::invalid)?;
        for (index, piece) in pieces.iter().enumerate() {
            let step = Step::new(history, &piece.spans, self.working.doc.oplog_frontiers());
            self.working.import(&step, piece, history, || {
                let mut version = history.oplog_vv();
                let waiting = pieces.iter().skip(index).flat_map(|piece| &piece.spans);
                waiting.for_each(|span| version.shrink_to_exclude(*span));
                version
            })?;
            after_step(Docs { history, state: &self.working.doc }, &piece.spans)?;
        }
        self.history.take_if(|_| self.working.is_young());
        Ok(spans)
    }

    /// Whether `blobs` are sure to come after all ops so far.
    fn is_followed_by(&self, blobs: &[Vec<u8>]) -> bool {
        let heads = self.working.doc.oplog_frontiers();
        let [blob] = blobs else { return false };
        heads.len() == 1
            && LoroDoc::decode_import_blob_meta(blob, false).is_ok_and(|meta| meta.start_frontiers == heads)
    }

    /// A document with the present state, which tells what `blobs` change when it imports them.
    pub fn ready_for(mut self, blobs: &[Vec<u8>]) -> Result<LoroDoc, RoomError> {
        let whole = self.copy()?;
        let history = self.history.unwrap_or_else(|| self.working.doc.fork());
        let version = history.oplog_vv();
        let spans = file_away(&history, blobs)?;
        let step = Step::new(&history, &spans, self.working.doc.oplog_frontiers());
        // A trimmed copy would get the right state, but report an old node that is moved as a new one.
        if !step.is_linear && has_tree_moves(&step.changes) {
            return Ok(whole);
        }
        self.working.prepare_for(&step, &history, || version)?;
        Ok(self.working.doc)
    }
}

/// Whether `spans` are many ops of one peer, who began them without having seen all of `state`.
fn is_long_and_concurrent(history: &LoroDoc, spans: &[IdSpan], state: &LoroDoc) -> bool {
    let [span] = spans else { return false };
    let first = IdSpan::new(span.peer, span.counter.start, span.counter.start + 1);
    long_inserts::is_long(span) && !Step::new(history, &[first], state.oplog_frontiers()).is_linear
}

/// Being detached also keeps an empty document from adopting a snapshot's state, which Loro does not check against
/// its ops.
fn file_away(history: &LoroDoc, blobs: &[Vec<u8>]) -> Result<Vec<IdSpan>, RoomError> {
    history.detach();
    let spans = batch::import(history, blobs, &mut |_| Ok(()))?;
    batch::check_messages(history, &spans)?;
    Ok(spans)
}
