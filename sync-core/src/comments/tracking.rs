//! Follows a thread's text through the content's history.
//!
//! A thread stores cursors and a version, and no words. Its quote is read from the history, so an erasure or a rollback
//! takes the words from the quote too, and nobody can quote what the document never said.

use std::{
    cell::OnceCell,
    collections::HashMap,
    rc::Rc,
    sync::{Mutex, MutexGuard, PoisonError},
};

use loro::{Frontiers, ID, LoroDoc, VersionVector, cursor::Cursor};

use super::{
    moved_text::{Certainty, carry},
    passage::{Ends, Passage, Texts},
};
use crate::{
    error::RoomError,
    moves::{DeletingEdit, OpLog},
    replica::past,
};

/// Each takes several trips through the history. Further deletions are then taken as one.
const MAX_STEPS: usize = 40;
const MAX_CACHED_BYTES: usize = 4 << 20;
/// About what an entry of the cache takes beside its quote.
const ENTRY_BYTES: usize = 512;
/// Threads on one block go through the same states.
const MAX_KEPT_STATES: usize = 6;

/// The fields of a thread that say what it is about.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Anchor {
    pub from: Vec<u8>,
    pub to: Vec<u8>,
    /// The content's frontiers when the thread was started.
    pub version: Option<Vec<u8>>,
}

/// How far an anchor has been followed.
#[derive(Clone)]
struct Trail {
    quote: Option<String>,
    /// `None` once all of the text is gone.
    ends: Option<Ends>,
    /// A version that has both ends.
    version: VersionVector,
    /// An op that may bring lost text back, as an undo does, if it is ever made.
    awaited: Option<ID>,
}

/// What has been worked out from one room's history. It goes with the room, and so when that history is rewritten.
#[derive(Default)]
pub(crate) struct AnchorCache(Mutex<Trails>);

#[derive(Default)]
struct Trails {
    by_anchor: HashMap<Anchor, Trail>,
    bytes: usize,
}

impl AnchorCache {
    fn lock(&self) -> MutexGuard<'_, Trails> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, anchor: Anchor, trail: Trail) {
        let mut trails = self.lock();
        if trails.bytes > MAX_CACHED_BYTES {
            *trails = Trails::default();
        }
        let bytes = ENTRY_BYTES + trail.quote.as_ref().map_or(0, String::len) + 16 * trail.version.len();
        if trails.by_anchor.insert(anchor, trail).is_none() {
            trails.bytes += bytes;
        }
    }
}

/// Finds the places and the quotes of threads in one copy of the content.
pub(super) struct Tracker<'a> {
    now: Rc<Texts>,
    version: VersionVector,
    cache: &'a AnchorCache,
    log: OnceCell<OpLog>,
    states: Vec<(VersionVector, Rc<Texts>)>,
}

impl<'a> Tracker<'a> {
    pub fn new(content: &LoroDoc, cache: &'a AnchorCache) -> Self {
        let now = Rc::new(Texts::of(content.clone()));
        Self { now, version: content.oplog_vv(), cache, log: OnceCell::new(), states: Vec::new() }
    }

    /// The anchor's quote, and where its text is now.
    pub fn follow(&mut self, anchor: &Anchor) -> Result<(Option<String>, Passage), RoomError> {
        let Some((ends, least)) = self.ends_of(anchor) else { return Ok((None, Passage::default())) };
        let exact = anchor.version.as_deref().and_then(|bytes| self.version_in(bytes));
        let exact = exact.filter(|version| version.includes_vv(&least));
        // A version that has yet to arrive must not be remembered as one that is absent.
        let key = Anchor { version: anchor.version.clone().filter(|_| exact.is_some()), ..anchor.clone() };
        let cached = self.cache.lock().by_anchor.get(&key).cloned();
        let is_current = |trail: &Trail| {
            self.version.includes_vv(&trail.version) && trail.awaited.is_none_or(|op| !self.version.includes_id(op))
        };
        let mut trail = match (cached.filter(is_current), exact) {
            (Some(trail), _) => trail,
            (None, Some(version)) => self.begin(ends, version)?,
            (None, None) => Trail { quote: None, ends: Some(ends), version: least, awaited: None },
        };
        for step in 0..=MAX_STEPS {
            let Some(ends) = trail.ends.clone().filter(|ends| !ends.are_alive(&self.now.doc)) else { break };
            trail = self.step(trail, &ends, step == MAX_STEPS)?;
        }
        let passage = trail.ends.as_ref().map(|ends| self.now.between(ends)).unwrap_or_default();
        let quote = trail.quote.clone().unwrap_or_else(|| passage.quote());
        self.cache.keep(key, trail);
        Ok((Some(quote).filter(|quote| !quote.is_empty()), passage))
    }

    /// With the least version that has them. `None` if the content never had them, or they were rolled back.
    fn ends_of(&self, anchor: &Anchor) -> Option<(Ends, VersionVector)> {
        let ends = Ends { from: Cursor::decode(&anchor.from).ok()?, to: Cursor::decode(&anchor.to).ok()? };
        let least = self.version_with(ends.both().into_iter().filter_map(|end| end.id))?;
        Some((ends, least))
    }

    fn version_in(&self, frontiers: &[u8]) -> Option<VersionVector> {
        self.version_with(Frontiers::decode(frontiers).ok()?.iter())
    }

    /// Of `ops` and all that they were made on top of.
    fn version_with(&self, ops: impl IntoIterator<Item = ID>) -> Option<VersionVector> {
        let mut version = VersionVector::new();
        for op in ops {
            if op.counter < 0 || !self.version.includes_id(op) {
                return None;
            }
            version.merge(&self.now.doc.frontiers_to_vv(&op.into())?);
        }
        Some(version)
    }

    fn log(&self) -> &OpLog {
        self.log.get_or_init(|| OpLog::of(&self.now.doc))
    }

    fn begin(&mut self, ends: Ends, version: VersionVector) -> Result<Trail, RoomError> {
        let text = &ends.from.container;
        let is_as_it_was = version != self.version
            && *text == ends.to.container
            && ends.are_alive(&self.now.doc)
            && !self.log().has_changed_since(text, &version);
        let state = if is_as_it_was { Rc::clone(&self.now) } else { self.state_at(&version)? };
        let passage = state.between(&ends);
        Ok(Trail { quote: Some(passage.quote()), ends: passage.ends(), version, awaited: None })
    }

    /// Goes on to just after the next edit that deletes an end, or else to the present.
    fn step(&mut self, trail: Trail, ends: &Ends, is_last: bool) -> Result<Trail, RoomError> {
        let is_exact = trail.quote.is_some();
        let edits = self.log().deletion_of(&self.now.doc, ends.both(), &trail.version, is_exact).filter(|_| !is_last);
        let spans = match &edits {
            Some(edits) => edits.iter().map(|edit| self.versions_around(edit, &trail.version)).collect(),
            None => vec![(trail.version.clone(), self.version.clone())],
        };
        let mut quote = String::new();
        let mut best = (None, self.version.clone());
        let mut surest = Certainty::NothingLeft;
        for (before, after) in spans {
            let old = self.state_at(&before)?;
            let new = self.state_at(&after)?;
            let passage = old.between(ends);
            quote = passage.quote();
            let (found, certainty) = carry(&old, &passage, ends, &new);
            // Other edits in a later extent can hide a move that an earlier one has shown.
            let is_better = certainty > surest && (certainty != Certainty::Shrunk || surest == Certainty::NothingLeft);
            if is_better {
                best = (found.ends(), after);
                surest = certainty;
            }
            if surest == Certainty::SameWords {
                break;
            }
        }
        let (ends, version) = best;
        let open = edits.and_then(|mut edits| edits.pop()).filter(|edit| edit.is_open && ends.is_none());
        Ok(Trail { quote: trail.quote.or(Some(quote)), ends, version, awaited: open.map(|edit| edit.last.inc(1)) })
    }

    /// What its author had before `edit` and after it, each together with `known`.
    fn versions_around(&self, edit: &DeletingEdit, known: &VersionVector) -> (VersionVector, VersionVector) {
        let mut before = self.version_with([edit.first]).unwrap_or_default();
        before.set_end(edit.first);
        before.merge(known);
        let mut after = self.version_with([edit.last]).unwrap_or_default();
        after.merge(known);
        (before, after)
    }

    fn state_at(&mut self, version: &VersionVector) -> Result<Rc<Texts>, RoomError> {
        if *version == self.version {
            return Ok(Rc::clone(&self.now));
        }
        if let Some((_, state)) = self.states.iter().find(|(kept, _)| kept == version) {
            return Ok(Rc::clone(state));
        }
        let doc = &self.now.doc;
        let state = Rc::new(Texts::of(past::copy_of(doc, version)?));
        self.states.insert(0, (version.clone(), Rc::clone(&state)));
        self.states.truncate(MAX_KEPT_STATES);
        Ok(state)
    }
}
