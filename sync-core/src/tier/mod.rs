//! The rooms of one tier: its content, its comments, and a fork for each suggester.
//!
//! The content and the forks share one register of peer IDs. An ID that has written in a fork belongs
//! to that fork, so nobody can carry its ops into the content but by accepting them.

mod block_structure;
mod comment_activity;
mod foreign_snapshot;
mod keystroke;
mod past;
mod preview;
mod redaction;
mod resends;
mod rollback;
mod taking_back;
mod threads;
mod whole_size;

use std::collections::HashMap;

use loro::{ExportMode, LoroDoc, PeerID};
use sha2::{Digest, Sha256};

use self::whole_size::BatchSize;
pub use self::{
    redaction::Contribution, resends::is_retired, rollback::RolledBack, taking_back::Withdrawal, threads::ThreadPage,
};
use crate::{
    comments::CommentIndex,
    error::RoomError,
    import::{batch, depth},
    limits::SERVER_MESSAGE,
    replica::Docs,
    room::{CatchUp, Edit, Room, RoomData, Sender, check_origin},
    shapes::{blocks, integrity::Schema, keeping_fit},
    suggestions,
    suggestions::Review,
};

/// With the content's own, a fork's version must still fit a frame.
const MAX_PENDING_PEERS: usize = 500;

/// Which of a tier's rooms: its content, its comments, or one author's fork of suggestions.
#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Part {
    Content,
    Comments,
    /// By its author's name.
    Fork(String),
}

impl Part {
    /// The name under which the peer IDs of a rejected fork stand, so that no client brings it back.
    pub fn rejected(owner: &str) -> String {
        format!("rejected suggestion of {owner}")
    }

    /// What follows `{docId}/{tier}` in its room's ID.
    pub fn suffix(&self) -> String {
        match self {
            Self::Content => String::new(),
            Self::Comments => "/comments".to_owned(),
            Self::Fork(author) => format!("/suggestions/{author}"),
        }
    }

    pub fn from_suffix(suffix: &str) -> Option<Self> {
        match suffix {
            "" => Some(Self::Content),
            "/comments" => Some(Self::Comments),
            _ => suffix.strip_prefix("/suggestions/").map(|author| Self::Fork(author.to_owned())),
        }
    }

    /// The part whose register has its peer IDs, and the name under which `author`'s stand there.
    pub fn binding(&self, author: &str) -> (Self, String) {
        match self {
            Self::Fork(owner) => (Self::Content, format!("suggestion of {owner}")),
            other => (other.clone(), author.to_owned()),
        }
    }
}

/// The LoroDocs of one tier's rooms.
pub struct Tier {
    content: Room,
    comments: Option<(Room, CommentIndex)>,
    forks: HashMap<String, Room>,
    last_restore: Option<u64>,
}

/// A copy of a tier's content, which can be read without the tier's lock.
pub struct ContentCopy(Room);

impl ContentCopy {
    pub fn read<T>(mut self, look: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        self.0.with_doc(|doc| depth::check_containers(doc).and_then(|()| look(doc)))
    }
}

/// Who is behind a name in the register of peer IDs: a subject, or `agent:NAME@user:ID`.
pub fn author_of(name: &str) -> String {
    let name = name.rsplit(' ').next().unwrap_or(name);
    match name.split_once('/') {
        Some((user, agent)) if agent.starts_with("agent:") => format!("{agent}@{user}"),
        Some((_, link)) => link.to_owned(),
        None => name.to_owned(),
    }
}

/// Whether that is `user`, or an agent of theirs.
pub fn is_work_of(name: &str, user: &str) -> bool {
    author_of(name).rsplit('@').next() == Some(user)
}

const NONE_WAITING: RoomError = RoomError::NotFound("that subject has no suggestion waiting");

/// Whether the op before `op`, of the same peer, waits in a fork of content that is at `accepted`.
fn waits_already(op: loro::ID, accepted: &loro::VersionVector) -> bool {
    op.counter > accepted.get(&op.peer).copied().unwrap_or(0)
}

fn not_loaded() -> RoomError {
    RoomError::broken("the room is not loaded")
}

impl Tier {
    pub fn load(content: RoomData) -> Result<Self, RoomError> {
        Ok(Self { content: Room::load(content)?, comments: None, forks: HashMap::new(), last_restore: None })
    }

    /// Whether `part` is in memory and sound.
    pub fn has(&self, part: &Part) -> bool {
        let room = match part {
            Part::Content => Some(&self.content),
            Part::Comments => self.comments.as_ref().map(|(room, _)| room),
            Part::Fork(author) => self.forks.get(author),
        };
        room.is_some_and(|room| !room.is_spoiled())
    }

    pub fn load_part(&mut self, part: &Part, stored: RoomData) -> Result<(), RoomError> {
        match part {
            Part::Content => *self = Self::load(stored)?,
            Part::Comments => {
                let mut room = Room::load(stored)?;
                let comment_index = room.with_state(|doc| Ok(CommentIndex::of(doc)))?;
                self.comments = Some((room, comment_index));
            }
            Part::Fork(author) => {
                let mut fork = self.content.fork()?;
                fork.absorb(&stored.snapshot.into_iter().chain(stored.updates).collect::<Vec<_>>())?;
                self.forks.insert(author.clone(), fork);
            }
        }
        Ok(())
    }

    /// Each is a whole copy of the content.
    pub fn unload_forks(&mut self, mut is_unused: impl FnMut(&str) -> bool) {
        self.forks.retain(|author, _| !is_unused(author));
    }

    /// For an edit that `part` took but that will not be stored.
    pub fn spoil(&mut self, part: &Part) {
        match (part, &mut self.comments) {
            (Part::Comments, Some((room, _))) => room.spoil(),
            // A fork's edit may have changed the register that it shares with the content.
            _ => self.content.spoil(),
        }
    }

    /// A fork catches up with the content only when it is used.
    fn room(&mut self, part: &Part) -> Result<&mut Room, RoomError> {
        match part {
            Part::Content => Ok(&mut self.content),
            Part::Comments => self.comments.as_mut().map(|(room, _)| room).ok_or_else(not_loaded),
            Part::Fork(author) => {
                let fork = self.forks.get_mut(author).ok_or_else(not_loaded)?;
                if fork.followed_revision != self.content.revision {
                    let news = self.content.beyond(&fork.version);
                    fork.absorb(&[self.content.export(&news)?])?;
                    fork.followed_revision = self.content.revision;
                }
                Ok(fork)
            }
        }
    }

    /// Takes an update that another process has checked and stored. A room that cannot is spoiled.
    pub fn follow(&mut self, part: &Part, update: &[u8]) -> Result<(), RoomError> {
        self.room(part)?.absorb(&[update.to_vec()])?;
        if let (Part::Comments, Some((room, comment_index))) = (part, &mut self.comments) {
            *comment_index = room.with_state(|doc| Ok(CommentIndex::of(doc)))?;
        }
        Ok(())
    }

    /// Takes note of peer IDs that another process has given to `author`.
    pub fn bind(&mut self, part: &Part, peers: &[PeerID], author: &str) -> Result<(), RoomError> {
        self.room(part).map(|room| room.authors.extend(peers.iter().map(|peer| (*peer, author.to_owned()))))
    }

    /// Takes all of a client's `batch` or none of it. `None` means that it had no new op.
    pub fn apply(
        &mut self,
        part: &Part,
        author: &str,
        batch: &[Vec<u8>],
        sender: Sender,
    ) -> Result<Option<Edit>, RoomError> {
        if let Some(edit) = self.take_keystroke(part, author, batch) {
            return Ok(Some(edit));
        }
        self.sized_for(author, part, BatchSize::of(batch), |tier| tier.take(part, author, batch, sender, true))
    }

    /// Like [`Self::apply`] to the content, for an author who may not delete, and so may not hide a root either.
    pub fn apply_narrowly(
        &mut self,
        author: &str,
        batch: &[Vec<u8>],
        sender: Sender,
    ) -> Result<Option<Edit>, RoomError> {
        let shown = self.content.with_state(|doc| Ok(blocks::shown_roots(doc)))?;
        self.sized_for(author, &Part::Content, BatchSize::of(batch), |tier| {
            tier.content.apply_inspected(author, batch, sender, &mut |docs, changes| {
                check_origin(docs, changes).and_then(|()| blocks::check_still_shown(docs.state, &shown))
            })
        })
    }

    fn take(
        &mut self,
        part: &Part,
        author: &str,
        batch: &[Vec<u8>],
        sender: Sender,
        is_clients: bool,
    ) -> Result<Option<Edit>, RoomError> {
        let mut origin = |docs: Docs, changes: &[_]| if is_clients { check_origin(docs, changes) } else { Ok(()) };
        match part {
            Part::Content => self.content.apply_inspected(author, batch, sender, &mut origin),
            Part::Comments => {
                let (room, comment_index) = self.comments.as_mut().ok_or_else(not_loaded)?;
                let mut touches = Vec::new();
                let edit = room.apply_inspected(author, batch, sender, &mut |docs, changes| {
                    origin(docs, changes)?;
                    comment_index.note(docs.history, changes).map(|found| touches = found)
                })?;
                Ok(edit.map(|edit| Edit { touches, ..edit }))
            }
            Part::Fork(owner) => {
                let shown = self.room(part)?.with_state(|doc| Ok(blocks::shown_roots(doc)))?;
                let fork = self.forks.get_mut(owner).ok_or_else(not_loaded)?;
                let accepted = &self.content.version;
                std::mem::swap(&mut fork.authors, &mut self.content.authors);
                let edit = fork.apply_inspected(&part.binding(author).1, batch, sender, &mut |docs, changes| {
                    origin(docs, changes)?;
                    blocks::check_still_shown(docs.state, &shown)?;
                    let adds_a_peer = changes.iter().any(|change| !waits_already(change.id, accepted));
                    let is_full = adds_a_peer && docs.history.oplog_vv().sub_iter(accepted).count() > MAX_PENDING_PEERS;
                    if is_full { Err(RoomError::TooManyPeers) } else { Ok(()) }
                });
                std::mem::swap(&mut fork.authors, &mut self.content.authors);
                edit
            }
        }
    }

    /// Runs `edit` on a copy of `part`, and returns the update that [`Self::adopt`] would make of it.
    pub fn draft<T>(
        &mut self,
        part: &Part,
        author: &str,
        note: &str,
        edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<(Vec<u8>, T), RoomError> {
        let peer = self.server_peer(part, author)?;
        self.room(part)?.with_copy(|doc| {
            let before = doc.oplog_vv();
            batch::read_last_block(doc, peer);
            doc.set_peer_id(peer).map_err(RoomError::broken)?;
            doc.set_next_commit_message(&format!("{SERVER_MESSAGE}{note}"));
            let made = edit(doc)?;
            doc.commit();
            Ok((doc.export(ExportMode::updates(&before)).map_err(RoomError::broken)?, made))
        })
    }

    pub fn adopt(&mut self, part: &Part, author: &str, draft: Vec<u8>) -> Result<Option<Edit>, RoomError> {
        let batch = [draft];
        self.sized_for(author, part, BatchSize::of(&batch), |tier| {
            tier.take(part, author, &batch, Sender::Unknown, false)
        })
    }

    /// Gives edits that are made on the server other peer IDs than before the restore that `id` stands for. Clients may
    /// hold lost ops under the old ones, and would take new ops with the same IDs for those.
    pub fn set_last_restore(&mut self, id: Option<u64>) {
        self.last_restore = id;
    }

    /// The same one each time, since a room has only so many; or the next, if someone has taken it.
    fn server_peer(&mut self, part: &Part, author: &str) -> Result<PeerID, RoomError> {
        let (comment_index, name) = part.binding(author);
        let restore = self.last_restore.map(|id| format!(" {id}")).unwrap_or_default();
        let authors = &self.room(&comment_index)?.authors;
        let mut candidates = (0_u32..).filter_map(|attempt| {
            let hash = Sha256::digest(format!("{attempt} {} {name}{restore}", part.suffix()));
            hash.first_chunk().map(|bytes| PeerID::from_be_bytes(*bytes) >> 1)
        });
        candidates.find(|peer| authors.get(peer).is_none_or(|owner| *owner == name)).ok_or(RoomError::TooManyPeers)
    }

    /// Runs `look` on a copy of the content.
    pub fn read<T>(&mut self, look: impl FnOnce(&LoroDoc) -> Result<T, RoomError>) -> Result<T, RoomError> {
        self.content.with_copy(|doc| depth::check_containers(doc).and_then(|()| look(doc)))
    }

    /// That of the content.
    pub fn version(&self) -> loro::VersionVector {
        self.content.version.clone()
    }

    pub fn value(&mut self) -> Result<serde_json::Value, RoomError> {
        self.content.value()
    }

    /// That of the content. See [`crate::state::hash`].
    pub fn state_hash(&mut self) -> Result<[u8; 32], RoomError> {
        self.content.state_hash()
    }

    /// Who has written under each peer ID of the content.
    pub fn authors(&self) -> impl Iterator<Item = (PeerID, &str)> {
        self.content.version.keys().filter_map(|peer| Some((*peer, self.content.authors.get(peer)?.as_str())))
    }

    /// A copy of the content, to be looked at once the tier is unlocked.
    pub fn copy(&mut self) -> Result<ContentCopy, RoomError> {
        self.content.fork().map(ContentCopy)
    }

    pub fn catch_up(&mut self, part: &Part, version: &[u8]) -> Result<CatchUp, RoomError> {
        if *part != Part::Comments {
            self.refuse_rolled_back(version)?;
        }
        self.room(part)?.catch_up(version)
    }

    /// Whether the updates since the last [`Self::snapshot`] take far longer to import than their size suggests.
    pub fn is_slow_to_load(&self, part: &Part) -> bool {
        match part {
            Part::Content => self.content.is_slow_to_load(),
            Part::Comments => self.comments.as_ref().is_some_and(|(room, _)| room.is_slow_to_load()),
            // Its snapshot is an update too.
            Part::Fork(_) => false,
        }
    }

    /// What stands for all of `part`'s updates so far. For a fork, that is only the ops that wait.
    pub fn snapshot(&mut self, part: &Part) -> Result<Vec<u8>, RoomError> {
        let Part::Fork(_) = part else { return self.room(part)?.snapshot() };
        let accepted = self.content.version.clone();
        let fork = self.room(part)?;
        let pending = fork.beyond(&accepted);
        if pending.is_empty() { Ok(Vec::new()) } else { fork.export(&pending) }
    }

    /// Like [`Self::snapshot`], without the state. A large value is then stored once, not twice.
    pub fn history(&mut self, part: &Part) -> Result<Vec<u8>, RoomError> {
        if matches!(part, Part::Fork(_)) { self.snapshot(part) } else { self.room(part)?.history() }
    }

    /// What accepting the fork of `author` would do.
    pub fn review(&mut self, author: &str) -> Result<Review, RoomError> {
        let accepted = self.content.version.clone();
        let fork = self.room(&Part::Fork(author.to_owned()))?;
        let pending = fork.beyond(&accepted);
        if pending.is_empty() {
            return Err(NONE_WAITING);
        }
        fork.with_copy(|doc| depth::check_containers(doc).and_then(|()| suggestions::review(doc, &accepted, &pending)))
    }

    /// Refuses if the content would not fit `schema` once the fork of `author` is accepted.
    pub fn check_acceptance(&mut self, author: &str, schema: &Schema) -> Result<(), RoomError> {
        let pending = [self.snapshot(&Part::Fork(author.to_owned()))?];
        let merge = |doc: &LoroDoc| batch::import(doc, &pending, &mut |_| Ok(())).map(drop);
        self.content.with_copy(|doc| keeping_fit(doc, Some(schema), true, merge))
    }

    /// Merges the fork's waiting ops into the content. Their peer IDs stay the fork's.
    pub fn accept(&mut self, author: &str) -> Result<Edit, RoomError> {
        let fork = Part::Fork(author.to_owned());
        let pending = self.snapshot(&fork)?;
        let edit = self.take(&Part::Content, &fork.binding(author).1, &[pending], Sender::Unknown, false)?;
        edit.ok_or(NONE_WAITING)
    }

    /// [`Self::accept`], with the edit's size as it is counted for `acceptor`.
    pub fn accept_as(&mut self, acceptor: &str, author: &str) -> Result<Edit, RoomError> {
        // A suggestion can be of any size.
        self.sized_for(acceptor, &Part::Content, BatchSize::Large, |tier| tier.accept(author).map(Some))?
            .ok_or(NONE_WAITING)
    }

    /// Drops the fork, and returns the peer IDs that end with it.
    pub fn reject(&mut self, author: &str) -> Result<Vec<PeerID>, RoomError> {
        let fork = self.forks.get(author).ok_or_else(not_loaded)?;
        let peers: Vec<_> = fork.beyond(&self.content.version).iter().map(|span| span.peer).collect();
        self.forks.remove(author);
        self.content.authors.extend(peers.iter().map(|peer| (*peer, Part::rejected(author))));
        if peers.is_empty() { Err(NONE_WAITING) } else { Ok(peers) }
    }
}
