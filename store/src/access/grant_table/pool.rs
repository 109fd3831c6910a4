//! Keeps one copy of each value that many grants have.

use std::{collections::HashMap, hash::Hash};

/// Values whose clones share their memory, each with the number of its users.
pub(super) struct Pool<T>(HashMap<T, usize>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: Clone + Eq + Hash> Pool<T> {
    /// The pool's own copy of `value`.
    pub fn share(&mut self, value: T) -> T {
        let entry = self.0.entry(value);
        let shared = entry.key().clone();
        *entry.or_default() += 1;
        shared
    }

    /// Undoes one [`Self::share`]. The value goes with its last user, so an erasure leaves nothing here.
    pub fn release(&mut self, value: &T) {
        let Some(users) = self.0.get_mut(value) else { return };
        *users -= 1;
        if *users == 0 {
            self.0.remove(value);
        }
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.keys()
    }
}
