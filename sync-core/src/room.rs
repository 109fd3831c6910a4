//! One document, and who writes with each of its peer IDs.

use std::{collections::HashMap, sync::Arc};

use loro::{ExportMode, IdSpan, JsonChange, LoroDoc, PeerID, VersionVector};

use crate::{
    comments::{AnchorCache, TouchedComment},
    error::{RoomError, contain},
    import::{OpKinds, TextSize, chunks, concurrency, depth, memory_cost, survey},
    limits::{MANY_PEERS, MAX_PEERS, SERVER_MESSAGE},
    replica::{Added, Docs, Keystroke, Replica, TextOp},
    state,
};

/// The stock client gives up on a batch that takes over ten seconds to arrive, so a catch-up is sent in
/// pieces that make it at 48 KiB a second.
pub(crate) const MAX_PIECE_BYTES: usize = 480 << 10;
/// No larger batch is imported without a survey.
const MAX_KEYSTROKE_BYTES: usize = 4 << 10;

/// A room as it is kept.
#[derive(Debug, Clone, Default)]
pub struct RoomData {
    /// A Loro snapshot, or all earlier ops as one update.
    pub snapshot: Option<Vec<u8>>,
    /// The [`Edit::update`]s since the snapshot, in order.
    pub updates: Vec<Vec<u8>>,
    pub authors: Vec<(PeerID, String)>,
}

/// What a room took from a batch.
#[derive(Debug, Clone)]
pub struct Edit {
    /// The new ops alone, encoded by the room. The sender's own bytes go no further.
    pub update: Vec<u8>,
    pub kinds: OpKinds,
    /// What its text ops change. For an agent, a [`Tier`](crate::Tier) adds all other text that it brings or takes away.
    pub text: TextSize,
    pub spans: Vec<IdSpan>,
    /// Peer IDs that belong to the author from this edit on.
    pub new_peers: Vec<PeerID>,
    /// Every peer ID that it has ops under.
    pub peers: Vec<PeerID>,
    /// What it does to comments, in a room of comments.
    pub touches: Vec<TouchedComment>,
}

#[cfg(test)]
impl Edit {
    pub(crate) fn op_count(&self) -> u64 {
        self.spans.iter().map(|span| u64::from(span.counter.end.abs_diff(span.counter.start))).sum()
    }
}

/// What is known of a batch's sender. The answer is the same either way; only its cost differs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sender {
    /// Its last batch was accepted, so this one is imported at once. A refusal may spoil the room.
    InStep,
    /// The batch is surveyed first, which means decoding it twice.
    Unknown,
}

/// What a joining client lacks.
#[derive(Default)]
pub struct CatchUp {
    /// The room's version vector, encoded.
    pub version: Vec<u8>,
    /// What the client lacks, in updates that can each be imported by themselves.
    pub updates: Vec<Vec<u8>>,
    pub client_has_more: bool,
}

/// A document that takes a batch whole or not at all, and only from the authors of its peer IDs.
pub struct Room {
    /// Gone once it may hold something that was refused.
    replica: Option<Replica>,
    pub(crate) version: VersionVector,
    pub(crate) authors: HashMap<PeerID, String>,
    /// Where the texts that comments are about have gone. Its copies share it.
    pub(crate) anchors: Arc<AnchorCache>,
    /// It goes up with `version`, and is quicker to compare. A rollback or an erasure makes a new room.
    pub(crate) revision: u64,
    /// For a copy, the last revision of its original that it has all ops of.
    pub(crate) followed_revision: u64,
    /// The last hash of the state, with the revision that it is of.
    hashed: Option<(u64, [u8; 32])>,
}

/// Sees the new changes of a batch once they are in the document, and may still refuse them.
pub(crate) type Inspect<'a> = &'a mut dyn FnMut(Docs, &[JsonChange]) -> Result<(), RoomError>;

/// For ops that come from a client.
pub(crate) fn check_origin(_: Docs, changes: &[JsonChange]) -> Result<(), RoomError> {
    let is_forged =
        changes.iter().any(|change| change.msg.as_ref().is_some_and(|text| text.starts_with(SERVER_MESSAGE)));
    if is_forged { Err(RoomError::ForgedOrigin) } else { Ok(()) }
}

impl Room {
    pub fn load(stored: RoomData) -> Result<Self, RoomError> {
        let doc = LoroDoc::new();
        let mut updates = stored.updates;
        match stored.snapshot {
            Some(snapshot) if survey::may_be_snapshot(&snapshot) => {
                contain(|| doc.import(&snapshot).map_err(RoomError::broken)).unwrap_or_else(|| Err(loro_failed()))?;
            }
            Some(history) => updates.insert(0, history),
            None => {}
        }
        let mut room = Self { authors: stored.authors.into_iter().collect(), ..Self::holding(doc) };
        room.absorb(&updates)?;
        room.with_replica(|_| Ok(()))?;
        Ok(room)
    }

    /// A room with the ops of `doc`, and no authors.
    pub(crate) fn holding(doc: LoroDoc) -> Self {
        Self {
            version: doc.oplog_vv(),
            replica: Some(Replica::new(doc)),
            authors: HashMap::new(),
            anchors: Arc::default(),
            revision: 0,
            followed_revision: 0,
            hashed: None,
        }
    }

    /// A spoiled room refuses everything, and must be loaded again from what it accepted.
    pub fn is_spoiled(&self) -> bool {
        self.replica.is_none()
    }

    /// Takes all of `batch` or none of it. `None` means that it had no new op.
    pub fn apply(&mut self, author: &str, batch: &[Vec<u8>], sender: Sender) -> Result<Option<Edit>, RoomError> {
        if let Some((keystroke, update)) = Keystroke::in_batch(batch)
            && self.authors.get(&keystroke.id.peer).is_some_and(|owner| owner == author)
            && let Some(edit) = self.take_keystroke(&keystroke, update)
        {
            return Ok(Some(edit));
        }
        self.apply_inspected(author, batch, sender, &mut check_origin)
    }

    /// Takes a keystroke of a peer that has written here, if that needs no import. `None` leaves the room as it was.
    pub(crate) fn take_keystroke(&mut self, keystroke: &Keystroke, update: Vec<u8>) -> Option<Edit> {
        if keystroke.id.counter == 0 || !self.defer(keystroke, &update) {
            return None;
        }
        let (kind, text) = match keystroke.op {
            TextOp::Insert(_) => ("text:insert", TextSize { inserted: keystroke.length, deleted: 0 }),
            TextOp::Delete { .. } => ("text:delete", TextSize { inserted: 0, deleted: keystroke.length }),
        };
        Some(Edit {
            update,
            kinds: OpKinds::named(kind),
            text,
            spans: vec![keystroke.span()],
            new_peers: Vec::new(),
            peers: vec![keystroke.id.peer],
            touches: Vec::new(),
        })
    }

    fn defer(&mut self, keystroke: &Keystroke, update: &[u8]) -> bool {
        let is_next = self.version.get(&keystroke.id.peer).copied().unwrap_or(0) == keystroke.id.counter;
        let deletes_known_text = match keystroke.op {
            TextOp::Insert(_) => true,
            TextOp::Delete { first, .. } => self.version.includes_id(first.inc(keystroke.length as i32 - 1)),
        };
        if !is_next || !deletes_known_text {
            return false;
        }
        match self.replica.as_mut().and_then(|replica| contain(|| replica.defer(keystroke, update))) {
            Some(Ok(true)) => {
                self.advance(&[keystroke.span()]);
                true
            }
            Some(Ok(false)) => false,
            Some(Err(_)) | None => {
                self.spoil();
                false
            }
        }
    }

    fn advance(&mut self, spans: &[IdSpan]) {
        self.version.extend(spans.iter().map(|span| (span.peer, span.counter.end)));
        self.revision += u64::from(!spans.is_empty());
    }

    pub(crate) fn apply_inspected(
        &mut self,
        author: &str,
        batch: &[Vec<u8>],
        sender: Sender,
        inspect: Inspect,
    ) -> Result<Option<Edit>, RoomError> {
        if self.is_spoiled() {
            return Err(RoomError::broken("it is spoiled"));
        }
        contain(|| memory_cost::check(batch)).unwrap_or_else(|| Err(RoomError::invalid("Loro cannot decode it")))?;
        let is_keystroke =
            matches!(batch, [blob] if blob.len() <= MAX_KEYSTROKE_BYTES && !survey::may_be_snapshot(blob));
        if sender == Sender::Unknown || !is_keystroke {
            let writers = contain(|| survey::new_writers(batch, &self.version));
            let writers = writers.unwrap_or_else(|| Err(RoomError::invalid("Loro cannot decode it")))?;
            self.check_peers(author, &writers)?;
            if writers.is_empty() {
                return Ok(None);
            }
            if writers.len() > MANY_PEERS {
                self.with_copy(|copy| concurrency::check(copy, batch))?;
            }
        }

        let outcome = self.import(author, batch, inspect);
        if outcome.is_err() && !self.is_untouched() {
            self.spoil();
        }
        // A panic during an import is the update's doing.
        outcome.map_err(|error| match error {
            RoomError::Broken(cause) => RoomError::invalid(cause),
            other => other,
        })
    }

    fn import(&mut self, author: &str, batch: &[Vec<u8>], inspect: Inspect) -> Result<Option<Edit>, RoomError> {
        let Added { spans, changes } = self.with_replica(|replica| replica.import(batch))?;
        let writers: Vec<_> = spans.iter().map(|span| span.peer).collect();
        self.check_peers(author, &writers)?;
        if spans.is_empty() {
            return Ok(None);
        }

        let mut kinds = OpKinds::default();
        let mut text = TextSize::default();
        for op in changes.iter().flat_map(|change| &change.ops) {
            kinds.add(&op.content);
            text.add(&op.content);
        }
        let update = self.with_docs(|docs| {
            inspect(docs, &changes)?;
            docs.history.export(ExportMode::updates_in_range(spans.as_slice())).map_err(RoomError::invalid)
        })?;

        let new_peers: Vec<_> = writers.iter().copied().filter(|peer| !self.authors.contains_key(peer)).collect();
        self.authors.extend(new_peers.iter().map(|peer| (*peer, author.to_owned())));
        self.advance(&spans);
        Ok(Some(Edit { update, kinds, text, spans, new_peers, peers: writers, touches: Vec::new() }))
    }

    /// What a client at `version` needs. No bytes at all mean an empty version.
    pub fn catch_up(&mut self, version: &[u8]) -> Result<CatchUp, RoomError> {
        let client = decode_version(version)?;
        let own = &self.version;
        let held = |peer: &PeerID, end: i32| client.get(peer).map_or(0, |has| end.min(*has).max(0));
        let lacking = own.iter().map(|(peer, end)| IdSpan::new(*peer, held(peer, *end), *end));
        let lacking: Vec<_> = lacking.filter(|span| span.counter.start < span.counter.end).collect();
        let version = own.encode();
        let client_has_more = !own.includes_vv(&client);
        let updates =
            self.with_docs(|docs| chunks::export(docs.history, lacking, MAX_PIECE_BYTES).map_err(RoomError::broken))?;
        Ok(CatchUp { version, updates, client_has_more })
    }

    /// The state with all of its history.
    pub fn snapshot(&mut self) -> Result<Vec<u8>, RoomError> {
        self.with_replica(|replica| replica.snapshot())
    }

    /// All ops and no state. It can be stored in place of a [`Self::snapshot`], and is slower to load.
    pub(crate) fn history(&mut self) -> Result<Vec<u8>, RoomError> {
        self.with_docs(|docs| docs.history.export(ExportMode::all_updates()).map_err(RoomError::broken))
    }

    pub(crate) fn is_slow_to_load(&self) -> bool {
        self.replica.as_ref().is_some_and(Replica::is_slow_to_load)
    }

    pub fn value(&mut self) -> Result<serde_json::Value, RoomError> {
        self.with_state(|doc| depth::check_containers(doc).map(|()| state::json(doc)))
    }

    pub(crate) fn state_hash(&mut self) -> Result<[u8; 32], RoomError> {
        if let Some((_, hash)) = self.hashed.filter(|(revision, _)| *revision == self.revision) {
            return Ok(hash);
        }
        let hash = self.with_copy(|doc| Ok(state::hash(doc)))?;
        self.hashed = Some((self.revision, hash));
        Ok(hash)
    }

    fn check_peers(&self, author: &str, writers: &[PeerID]) -> Result<(), RoomError> {
        let new = writers.iter().filter(|peer| !self.version.contains_key(peer)).count();
        if new > 0 && self.version.len() + new > MAX_PEERS {
            return Err(RoomError::TooManyPeers);
        }
        let foreign = writers.iter().find(|peer| self.authors.get(peer).is_some_and(|owner| owner != author));
        foreign.map_or(Ok(()), |peer| Err(RoomError::ForeignPeer(*peer)))
    }

    /// Whether the document holds no op beyond those accepted, applied or pending.
    fn is_untouched(&mut self) -> bool {
        let held = self.with_docs(|Docs { history, .. }| Ok((history.oplog_vv(), history.export_pending_updates())));
        matches!(held, Ok((version, Ok(None))) if version == self.version)
    }

    pub(crate) fn with_replica<T>(
        &mut self,
        work: impl FnOnce(&mut Replica) -> Result<T, RoomError>,
    ) -> Result<T, RoomError> {
        let replica = self.replica.as_mut().ok_or_else(|| RoomError::broken("it is spoiled"))?;
        let worked = contain(|| replica.flush().map(|()| work(replica)));
        worked.unwrap_or_else(|| Err(loro_failed())).inspect_err(|_| self.spoil()).map_err(|error| match error {
            RoomError::Broken(_) => error,
            other => RoomError::broken(other),
        })?
    }

    /// For work that reads both ops and containers of one LoroDoc. In an old room, that costs about as much as a copy.
    pub(crate) fn with_doc<T>(&mut self, work: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        self.with_replica(|replica| work(replica.whole()?))
    }

    pub(crate) fn with_docs<T>(&mut self, work: impl FnOnce(Docs) -> Result<T, RoomError>) -> Result<T, RoomError> {
        self.with_replica(|replica| work(replica.docs()))
    }

    /// For work that reads containers, and no ops.
    pub(crate) fn with_state<T>(
        &mut self,
        work: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<T, RoomError> {
        self.with_docs(|docs| work(docs.state))
    }

    /// Works on a copy, so that neither a half-made edit nor a panic can harm the room.
    pub(crate) fn with_copy<T>(&mut self, work: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        let copy = self.with_replica(|replica| replica.copy())?;
        contain(move || work(&copy)).unwrap_or_else(|| Err(RoomError::misfit("Loro cannot do this with the document")))
    }

    /// A room with the same ops, and no authors.
    pub(crate) fn fork(&mut self) -> Result<Self, RoomError> {
        let copy = self.with_replica(|replica| replica.copy())?;
        Ok(Self { anchors: Arc::clone(&self.anchors), followed_revision: self.revision, ..Self::holding(copy) })
    }

    /// Takes ops that were checked when they first came. A room that cannot is spoiled.
    pub(crate) fn absorb(&mut self, updates: &[Vec<u8>]) -> Result<(), RoomError> {
        // One by one, as they first came. `import_batch` takes quadratic time over a long paste.
        for batch in updates.chunks(1) {
            if !Keystroke::in_batch(batch).is_some_and(|(keystroke, update)| self.defer(&keystroke, &update)) {
                let spans = self.with_replica(|replica| replica.absorb(batch).map_err(RoomError::broken));
                let spans = spans.inspect_err(|_| self.spoil())?;
                self.advance(&spans);
            }
        }
        Ok(())
    }

    /// The spans of its ops that `other` lacks, in the order of their peer IDs.
    pub(crate) fn beyond(&self, other: &VersionVector) -> Vec<IdSpan> {
        let mut spans: Vec<_> = self.version.sub_iter(other).collect();
        spans.sort_by_key(|span| span.peer);
        spans
    }

    pub(crate) fn export(&mut self, spans: &[IdSpan]) -> Result<Vec<u8>, RoomError> {
        self.with_docs(|docs| docs.history.export(ExportMode::updates_in_range(spans)).map_err(RoomError::broken))
    }

    /// For an edit that the room took but that will not be stored.
    pub fn spoil(&mut self) {
        // Its locks may be poisoned, and then dropping it panics too.
        let replica = self.replica.take();
        contain(|| drop(replica));
    }
}

fn loro_failed() -> RoomError {
    RoomError::broken("Loro failed on it")
}

pub(crate) fn decode_version(version: &[u8]) -> Result<VersionVector, RoomError> {
    match version {
        [] => Ok(VersionVector::new()),
        _ => VersionVector::decode(version).map_err(|_| RoomError::InvalidVersion),
    }
}
