//! One LoroDoc, and who writes with each of its peer IDs.

use std::{collections::HashMap, sync::Arc};

use loro::{ExportMode, IdSpan, JsonChange, LoroDoc, PeerID, VersionVector};

use crate::{
    comments::{AnchorCache, TouchedComment},
    error::{RoomError, contain},
    import::{OpChecker, OpKinds, TextSize, batch, chunks, concurrency, depth, memory_cost, survey},
    limits::{MANY_PEERS, MAX_PEERS, SERVER_MESSAGE},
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

/// The document stays attached, which costs a few microseconds an edit. Only then does Loro try an
/// op against the state; a detached one would store an insert past the end of a text, and no client
/// could open the document again.
pub struct Room {
    /// Gone once it may hold something that was refused.
    doc: Option<LoroDoc>,
    pub(crate) version: VersionVector,
    pub(crate) authors: HashMap<PeerID, String>,
    /// Where the texts that comments are about have gone. Its copies share it.
    pub(crate) anchors: Arc<AnchorCache>,
    /// The last hash of the state, with the version that it is of. A rollback or an erasure makes a new room.
    hashed: Option<(VersionVector, [u8; 32])>,
}

/// Sees the new changes of a batch once they are in the document, and may still refuse them.
pub(crate) type Inspect<'a> = &'a mut dyn FnMut(&LoroDoc, &[JsonChange]) -> Result<(), RoomError>;

/// For ops that come from a client.
pub(crate) fn check_origin(_: &LoroDoc, changes: &[JsonChange]) -> Result<(), RoomError> {
    let is_forged =
        changes.iter().any(|change| change.msg.as_ref().is_some_and(|text| text.starts_with(SERVER_MESSAGE)));
    if is_forged { Err(RoomError::ForgedOrigin) } else { Ok(()) }
}

impl Room {
    pub fn load(stored: RoomData) -> Result<Self, RoomError> {
        let authors = stored.authors.into_iter().collect();
        let mut room = Self {
            doc: Some(LoroDoc::new()),
            version: VersionVector::new(),
            authors,
            anchors: Arc::default(),
            hashed: None,
        };
        if let Some(snapshot) = &stored.snapshot {
            room.with_doc(|doc| doc.import(snapshot).map_err(RoomError::broken))?;
        }
        room.absorb(&stored.updates)?;
        Ok(room)
    }

    /// A room with the ops of `doc`, and no authors.
    pub(crate) fn holding(doc: LoroDoc) -> Self {
        Self { version: doc.oplog_vv(), doc: Some(doc), authors: HashMap::new(), anchors: Arc::default(), hashed: None }
    }

    /// A spoiled room refuses everything, and must be loaded again from what it accepted.
    pub fn is_spoiled(&self) -> bool {
        self.doc.is_none()
    }

    /// Takes all of `batch` or none of it. `None` means that it had no new op.
    pub fn apply(&mut self, author: &str, batch: &[Vec<u8>], sender: Sender) -> Result<Option<Edit>, RoomError> {
        self.apply_inspected(author, batch, sender, &mut check_origin)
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
        let mut checker = OpChecker::default();
        let spans = self.with_doc(|doc| batch::batch(doc, batch, Some(&mut checker)))?;
        let writers: Vec<_> = spans.iter().map(|span| span.peer).collect();
        self.check_peers(author, &writers)?;
        if spans.is_empty() {
            return Ok(None);
        }

        let mut kinds = OpKinds::default();
        let mut text = TextSize::default();
        let update = self.with_doc(|doc| {
            let changes = checker.changes(doc, &spans)?;
            for op in changes.iter().flat_map(|change| &change.ops) {
                kinds.add(&op.content);
                text.add(&op.content);
            }
            inspect(doc, &changes)?;
            doc.export(ExportMode::updates_in_range(spans.as_slice())).map_err(RoomError::invalid)
        })?;

        let new_peers: Vec<_> = writers.iter().copied().filter(|peer| !self.authors.contains_key(peer)).collect();
        self.authors.extend(new_peers.iter().map(|peer| (*peer, author.to_owned())));
        self.version.extend(spans.iter().map(|span| (span.peer, span.counter.end)));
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
        let updates = self.with_doc(|doc| chunks::export(doc, lacking, MAX_PIECE_BYTES).map_err(RoomError::broken))?;
        Ok(CatchUp { version, updates, client_has_more })
    }

    /// The state with all of its history.
    pub fn snapshot(&mut self) -> Result<Vec<u8>, RoomError> {
        self.with_doc(state::snapshot)
    }

    pub fn value(&mut self) -> Result<serde_json::Value, RoomError> {
        self.with_doc(|doc| depth::check_containers(doc).map(|()| state::json(doc)))
    }

    pub(crate) fn state_hash(&mut self) -> Result<[u8; 32], RoomError> {
        if let Some((_, hash)) = self.hashed.as_ref().filter(|(version, _)| *version == self.version) {
            return Ok(*hash);
        }
        let hash = self.with_copy(|doc| Ok(state::hash(doc)))?;
        self.hashed = Some((self.version.clone(), hash));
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
        let held = self.with_doc(|doc| Ok((doc.oplog_vv(), doc.export_pending_updates())));
        matches!(held, Ok((version, Ok(None))) if version == self.version)
    }

    pub(crate) fn with_doc<T>(&mut self, work: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        let doc = self.doc.as_ref().ok_or_else(|| RoomError::broken("it is spoiled"))?;
        contain(|| work(doc)).unwrap_or_else(|| {
            self.spoil();
            Err(RoomError::broken("Loro failed on it"))
        })
    }

    /// Works on a copy, so that neither a half-made edit nor a panic can harm the room.
    pub(crate) fn with_copy<T>(&mut self, work: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        let copy = self.with_doc(|doc| Ok(doc.fork()))?;
        contain(move || work(&copy)).unwrap_or_else(|| Err(RoomError::misfit("Loro cannot do this with the document")))
    }

    /// A room with the same ops, and no authors.
    pub(crate) fn fork(&mut self) -> Result<Self, RoomError> {
        Ok(Self {
            doc: Some(self.with_doc(|doc| Ok(doc.fork()))?),
            version: self.version.clone(),
            authors: HashMap::new(),
            anchors: Arc::clone(&self.anchors),
            hashed: None,
        })
    }

    /// Takes ops that were checked when they first came.
    pub(crate) fn absorb(&mut self, updates: &[Vec<u8>]) -> Result<(), RoomError> {
        let version = self.with_doc(|doc| {
            // One by one, as they first came. `import_batch` takes quadratic time over a long paste.
            for update in updates {
                batch::batch(doc, std::slice::from_ref(update), None).map_err(RoomError::broken)?;
            }
            Ok(doc.oplog_vv())
        });
        self.version = version.inspect_err(|_| self.spoil())?;
        Ok(())
    }

    /// The spans of its ops that `other` lacks, in the order of their peer IDs.
    pub(crate) fn beyond(&self, other: &VersionVector) -> Vec<IdSpan> {
        let mut spans: Vec<_> = self.version.sub_iter(other).collect();
        spans.sort_by_key(|span| span.peer);
        spans
    }

    pub(crate) fn export(&mut self, spans: &[IdSpan]) -> Result<Vec<u8>, RoomError> {
        self.with_doc(|doc| doc.export(ExportMode::updates_in_range(spans)).map_err(RoomError::broken))
    }

    /// For an edit that the room took but that will not be stored.
    pub fn spoil(&mut self) {
        // Its locks may be poisoned, and then dropping it panics too.
        let doc = self.doc.take();
        contain(|| drop(doc));
    }
}

pub(crate) fn decode_version(version: &[u8]) -> Result<VersionVector, RoomError> {
    match version {
        [] => Ok(VersionVector::new()),
        _ => VersionVector::decode(version).map_err(|_| RoomError::InvalidVersion),
    }
}
