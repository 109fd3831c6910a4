//! Who is in a tier: the entries of a Loro EphemeralStore, each key bound to whoever first set it.
//!
//! Entries go out under the server's timestamps, so that no client's clock can outrank another's.

use std::{collections::BTreeMap, sync::Arc};

use loro::{LoroValue, awareness::EphemeralStore};
use serde::{Deserialize, Serialize};

use crate::error::contain;

const MAX_KEY_BYTES: usize = 256;
const MAX_KEYS: usize = 4096;
/// A key stays its owner's for this long after it was removed, which outlasts the copies in clients.
const KEEP_BINDING_MILLIS: i64 = 120_000;

/// As an EphemeralStore encodes it. No value is a removal.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    key: String,
    value: Option<LoroValue>,
    timestamp: i64,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PresenceError {
    #[error("this is not an update of a Loro EphemeralStore")]
    Invalid,
    #[error("a presence key is another subject's; use one of your own")]
    ForeignKey,
    #[error("presence is over its limit of {0}")]
    TooLarge(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub struct PresenceLimits {
    pub entry_bytes: usize,
    pub keys_each: usize,
}

/// Many people are `anonymous`, or hold one share link. Each of their sockets can be an author by itself, whose name is
/// the subject, this character, and a random word.
const VISITOR_SEPARATOR: char = '#';

/// The author that stands for one socket of a subject whom many people share.
pub fn visitor_author(subject: &str, visitor: &str) -> String {
    format!("{subject}{VISITOR_SEPARATOR}{visitor}")
}

/// An author's subject, and which of its visitors the author is, if any.
pub fn split_visitor(author: &str) -> (&str, Option<&str>) {
    author.split_once(VISITOR_SEPARATOR).map_or((author, None), |(subject, visitor)| (subject, Some(visitor)))
}

/// One client in the room.
pub struct PresenceClient<'a> {
    pub id: u64,
    pub author: &'a Arc<str>,
    /// Whether a key is of the form that only one subject may use, and is not this one's.
    pub is_anothers_name: &'a dyn Fn(&str) -> bool,
}

struct OwnedEntry {
    author: Arc<str>,
    visitor: u64,
    entry: Entry,
}

impl OwnedEntry {
    /// A visitor who connects again is a new author, and must be able to use the keys that went with the last socket.
    fn is_open_to(&self, author: &str) -> bool {
        *self.author == *author
            || (self.entry.value.is_none() && split_visitor(&self.author).0 == split_visitor(author).0)
    }
}

/// Entries of one author, ready to be sent.
pub struct PresenceUpdate {
    pub author: Arc<str>,
    /// The keys that the receiver has not been told the author of.
    pub new_keys: Vec<String>,
    pub update: Vec<u8>,
}

impl PresenceUpdate {
    fn new(author: &Arc<str>, new_keys: Vec<String>, entries: &[Entry]) -> Option<Self> {
        let update = postcard::to_stdvec(entries).ok().filter(|_| !entries.is_empty())?;
        Some(Self { author: Arc::clone(author), new_keys, update })
    }
}

/// The presence entries of one tier.
pub struct Presence {
    /// Bindings from before this instant were lost with the last process.
    known_since: i64,
    held: BTreeMap<String, OwnedEntry>,
}

impl Presence {
    pub fn new(known_since_millis: i64) -> Self {
        Self { known_since: known_since_millis, held: BTreeMap::new() }
    }

    /// Takes all of `batch` or none of it. What only repeats another client's entry is passed over: at each
    /// join, a client sends all that it has.
    pub fn apply(
        &mut self,
        from: &PresenceClient<'_>,
        batch: &[Vec<u8>],
        caps: PresenceLimits,
        now_millis: i64,
    ) -> Result<Option<PresenceUpdate>, PresenceError> {
        let mut taken = BTreeMap::new();
        for bytes in batch {
            // Loro's own decoder bounds the nesting.
            contain(|| EphemeralStore::new(i64::MAX).apply(bytes).ok()).flatten().ok_or(PresenceError::Invalid)?;
            for entry in postcard::from_bytes::<Vec<Entry>>(bytes).map_err(|_| PresenceError::Invalid)? {
                if self.is_news(from, &entry, caps)? {
                    taken.insert(entry.key.clone(), entry);
                } else if entry.value.is_none() {
                    // The batch may have set a key and removed it again.
                    taken.remove(&entry.key);
                }
            }
        }
        // Removed keys count too, but more loosely, or one client could fill the room with them.
        let others = || self.held.iter().filter(|(key, held)| held.visitor == from.id && !taken.contains_key(*key));
        let live = others().map(|(_, held)| &held.entry).chain(taken.values()).filter(|entry| entry.value.is_some());
        let added = taken.keys().filter(|key| !self.held.contains_key(*key)).count();
        if live.count() > caps.keys_each
            || others().count() + taken.len() > 4 * caps.keys_each
            || self.held.len() + added > MAX_KEYS
        {
            return Err(PresenceError::TooLarge("keys"));
        }
        let mut new_keys = Vec::new();
        for (key, entry) in &mut taken {
            let last = self.held.get(key).map(|held| &held.entry);
            new_keys.extend(last.is_none_or(|last| last.value.is_none()).then(|| key.clone()));
            entry.timestamp = last.map_or(now_millis, |last| now_millis.max(last.timestamp + 1));
            self.held.insert(
                key.clone(),
                OwnedEntry { author: Arc::clone(from.author), visitor: from.id, entry: entry.clone() },
            );
        }
        Ok(PresenceUpdate::new(from.author, new_keys, &taken.into_values().collect::<Vec<_>>()))
    }

    fn is_news(&self, from: &PresenceClient<'_>, entry: &Entry, caps: PresenceLimits) -> Result<bool, PresenceError> {
        let is_echo = |held: &OwnedEntry| entry.timestamp < held.entry.timestamp || *entry == held.entry;
        match self.held.get(&entry.key) {
            Some(held) if held.author != *from.author && is_echo(held) => Ok(false),
            Some(held) if !held.is_open_to(from.author) => Err(PresenceError::ForeignKey),
            Some(held) if held.visitor != from.id && *entry == held.entry => Ok(false),
            None if entry.value.is_none() || entry.timestamp < self.known_since => Ok(false),
            None if (from.is_anothers_name)(&entry.key) => Err(PresenceError::ForeignKey),
            _ if entry.key.len() > MAX_KEY_BYTES => Err(PresenceError::TooLarge("bytes in a key")),
            _ if postcard::to_stdvec(entry).map_or(true, |bytes| bytes.len() > caps.entry_bytes) => {
                Err(PresenceError::TooLarge("bytes in an entry"))
            }
            _ => Ok(true),
        }
    }

    /// Takes the [`PresenceUpdate`] of another process. A key stays with the author that it has here.
    pub fn adopt(&mut self, visitor: u64, author: &Arc<str>, update: &[u8]) -> Option<PresenceUpdate> {
        let mut entries = postcard::from_bytes::<Vec<Entry>>(update).ok()?;
        let mut new_keys = Vec::new();
        entries.retain(|entry| {
            let last = self.held.get(&entry.key);
            let is_news = last.is_none_or(|held| held.is_open_to(author) && held.entry.timestamp <= entry.timestamp);
            if is_news {
                new_keys.extend(last.is_none_or(|held| held.entry.value.is_none()).then(|| entry.key.clone()));
                self.held.insert(
                    entry.key.clone(),
                    OwnedEntry { author: Arc::clone(author), visitor, entry: entry.clone() },
                );
            }
            is_news
        });
        PresenceUpdate::new(author, new_keys, &entries)
    }

    /// Removes what this client set last.
    pub fn leave(&mut self, visitor: u64, now_millis: i64) -> Option<PresenceUpdate> {
        let own = self.held.values_mut().filter(|held| held.visitor == visitor && held.entry.value.is_some());
        let (authors, removals): (Vec<_>, Vec<_>) = own
            .map(|OwnedEntry { author, entry, .. }| {
                (entry.value, entry.timestamp) = (None, now_millis.max(entry.timestamp + 1));
                (Arc::clone(author), entry.clone())
            })
            .unzip();
        PresenceUpdate::new(authors.first()?, Vec::new(), &removals)
    }

    /// All that is there, an entry at a time, each with its visitor.
    pub fn current(&self) -> impl Iterator<Item = (u64, PresenceUpdate)> {
        let live = self.held.values().filter(|held| held.entry.value.is_some());
        live.filter_map(|OwnedEntry { author, visitor, entry }| {
            Some((*visitor, PresenceUpdate::new(author, vec![entry.key.clone()], std::slice::from_ref(entry))?))
        })
    }

    /// Drops old bindings, and says whether any is left.
    pub fn tidy(&mut self, now_millis: i64) -> bool {
        self.held
            .retain(|_, held| held.entry.value.is_some() || held.entry.timestamp + KEEP_BINDING_MILLIS > now_millis);
        !self.held.is_empty()
    }
}

#[allow(deprecated)]
pub use crate::compat::Caps;
#[allow(deprecated)]
pub use crate::compat::News;
#[allow(deprecated)]
pub use crate::compat::Visitor;
