//! Who has written in a tier's rooms, for telling whose text a reader is shown.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use parking_lot::Mutex;
use tiergate_policies::{Author, Subject, Target};
use tiergate_sync_core::{Part, Tier, author_of};

use super::{LiveTier, RoomChange};

/// The authors of the rooms that have been in memory. It has each author before any reader can have their text.
///
/// It only grows, and is kept beside the tier's lock. A keystroke under a known peer ID does not touch it.
#[derive(Default)]
pub struct Writers(Mutex<Authors>);

#[derive(Default)]
struct Authors {
    content: BTreeSet<Author>,
    comments: BTreeSet<Author>,
}

impl Writers {
    /// The authors of all that a reader of `part` is shown. A fork holds the content too.
    pub fn of(&self, part: &Part) -> BTreeSet<Author> {
        let authors = self.0.lock();
        match part {
            Part::Content => authors.content.clone(),
            Part::Comments => authors.comments.clone(),
            Part::Fork(owner) => authors.content.iter().cloned().chain([author_named(owner)]).collect(),
        }
    }

    /// It is the same for as long as no room gets a new author.
    pub fn count(&self) -> usize {
        let authors = self.0.lock();
        authors.content.len() + authors.comments.len()
    }

    pub(super) fn note_content(&self, tier: &Tier) {
        let has_unknown_author = tier.authors().count() < tier.version().len();
        let authors = authors_named(tier.authors().map(|(_, name)| name));
        self.0.lock().content.extend(authors.into_iter().chain(has_unknown_author.then(anyone)));
    }

    pub(super) fn note_comments<'a>(&self, names: impl Iterator<Item = &'a str>) {
        let authors = authors_named(names);
        self.0.lock().comments.extend(authors);
    }

    /// Call it before any of `changes` is relayed, or can be read.
    pub(super) fn note_changes(&self, changes: &[RoomChange]) {
        for change in changes {
            match change {
                RoomChange::Bind { part: Part::Comments, author, .. } => {
                    self.0.lock().comments.insert(author_named(author));
                }
                // A fork's peer IDs are in the content's register too, under a name with spaces. Its text joins the
                // content only when it is accepted.
                RoomChange::Bind { author, .. } if author.contains(' ') => {}
                RoomChange::Bind { author, .. }
                | RoomChange::CloseFork { fork: Part::Fork(author), was_accepted: true } => {
                    self.0.lock().content.insert(author_named(author));
                }
                _ => {}
            }
        }
    }
}

/// An old document has thousands of peer IDs, and few names.
fn authors_named<'a>(names: impl Iterator<Item = &'a str>) -> Vec<Author> {
    names.collect::<HashSet<_>>().into_iter().map(author_named).collect()
}

fn author_named(name: &str) -> Author {
    author_of(name).parse().unwrap_or_else(|_| anyone())
}

fn anyone() -> Author {
    Author::said_by(Subject::anonymous(), None)
}

/// The rooms that one [`Draft`](super::Draft) has opened. It outlives the tier's lock.
pub struct OpenedRooms {
    live: Arc<LiveTier>,
    parts: Mutex<HashSet<Part>>,
}

impl OpenedRooms {
    pub(super) fn new(live: &Arc<LiveTier>) -> Self {
        Self { live: Arc::clone(live), parts: Mutex::new([Part::Content].into()) }
    }

    pub(super) fn add(&self, part: &Part) {
        self.parts.lock().insert(part.clone());
    }

    pub fn target(&self) -> Target {
        Target::Tier(self.live.doc.clone(), self.live.tag.clone())
    }

    /// All who have by now written in those of the rooms that `counts` picks.
    pub fn authors(&self, counts: impl Fn(&Part) -> bool) -> BTreeSet<Author> {
        self.parts.lock().iter().filter(|part| counts(part)).flat_map(|part| self.live.writers.of(part)).collect()
    }
}
