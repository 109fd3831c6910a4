//! The shared access index, and how to tell that a decision made from it still holds.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::atomic::{AtomicU64, Ordering},
};

use parking_lot::{RwLock, RwLockReadGuard};
use tiergate_policies::Timestamp;
use tokio::sync::watch;

use super::{Access, Change, change::POLICIES};

/// IDs share this many stamps. Two IDs on one stamp cost a needless decision, never a wrong one.
const STAMPS: usize = 1 << 16;

fn stamp_of(id: &str) -> u16 {
    let mut hasher = DefaultHasher::new();
    id.hash(&mut hasher);
    hasher.finish() as u16
}

/// What a decision rests on: the IDs whose facts it read, as of one access version, until an instant.
#[derive(Debug, Clone)]
pub struct Basis {
    version: u64,
    stamps: Vec<u16>,
    from: Timestamp,
    until: Timestamp,
}

impl Basis {
    pub(super) fn rests_on(&mut self, id: &str) {
        self.add(stamp_of(id));
    }

    pub fn ends_at(&mut self, instant: Option<Timestamp>) {
        self.until = self.until.min(instant.unwrap_or(Timestamp::NEVER));
    }

    /// Makes this hold only while `other` does too.
    pub fn include(&mut self, other: &Self) {
        other.stamps.iter().for_each(|stamp| self.add(*stamp));
        self.version = self.version.min(other.version);
        self.from = self.from.max(other.from);
        self.until = self.until.min(other.until);
    }

    /// Holds while every one of `bases` does.
    pub fn of_all<'a>(mut bases: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let mut all = bases.next()?.clone();
        bases.for_each(|basis| all.include(basis));
        Some(all)
    }

    fn add(&mut self, stamp: u16) {
        if let Err(place) = self.stamps.binary_search(&stamp) {
            self.stamps.insert(place, stamp);
        }
    }
}

pub struct Index {
    access: RwLock<Access>,
    version: AtomicU64,
    /// For each stamp, the last access version that changed one of its IDs.
    stamps: Box<[AtomicU64]>,
    changed: watch::Sender<()>,
}

impl Index {
    pub fn new(access: Access) -> Self {
        Self {
            version: AtomicU64::new(access.version),
            access: RwLock::new(access),
            stamps: (0..STAMPS).map(|_| AtomicU64::new(0)).collect(),
            changed: watch::Sender::new(()),
        }
    }

    /// Do not hold this across an await, or take it twice.
    pub fn read(&self) -> RwLockReadGuard<'_, Access> {
        self.access.read()
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// Fires after each change.
    pub fn watch(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Take this before reading any fact: a change that slips in between then only ends it early.
    pub fn basis(&self, now: Timestamp) -> Basis {
        let (stamps, from) = (vec![stamp_of(POLICIES)], now.whole_second());
        Basis { version: self.version(), stamps, from, until: Timestamp::NEVER }
    }

    pub fn still_holds(&self, basis: &Basis, now: Timestamp) -> bool {
        let is_unchanged = |stamp: &u16| {
            self.stamps.get(usize::from(*stamp)).is_some_and(|last| last.load(Ordering::Acquire) <= basis.version)
        };
        (basis.from..basis.until).contains(&now)
            && (basis.version == self.version() || basis.stamps.iter().all(is_unchanged))
    }

    /// Makes the changes of one commit visible, all at once. For a store's index, only its log
    /// calls this.
    pub fn apply(&self, changes: Vec<Change>) {
        if !Change::any_affects_access(&changes) {
            return;
        }
        let mut access = self.access.write();
        let version = access.version + 1;
        for change in changes {
            if let Some(stamp) = change.key().and_then(|id| self.stamps.get(usize::from(stamp_of(id)))) {
                stamp.store(version, Ordering::Release);
            }
            access.apply(change);
        }
        self.publish(&mut access, version);
    }

    /// Takes what the database holds in place of what memory held.
    pub(crate) fn replace(&self, stored: Access) {
        let (mut access, version) = (self.access.write(), stored.version);
        *access = stored;
        self.stamps.iter().for_each(|stamp| stamp.store(version, Ordering::Release));
        self.publish(&mut access, version);
    }

    fn publish(&self, access: &mut Access, version: u64) {
        access.version = version;
        self.version.store(version, Ordering::Release);
        self.changed.send_replace(());
    }
}
