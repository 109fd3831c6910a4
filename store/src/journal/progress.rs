//! What the writer and the gateway's readers tell each other about the rows that are not yet in the tables.

use std::collections::HashSet;

use parking_lot::Mutex;

use super::LogRows;

/// What a reader must find in the tables.
#[derive(Clone, Copy)]
pub(crate) enum Needed<'a> {
    Everything,
    /// The rooms of these chains, and when each was last edited.
    ContentOf(&'a [&'a str]),
}

/// The build that a reader waits for.
#[derive(Clone, Copy)]
pub(crate) struct BuildTicket(u64);

/// How far the tables are behind the journal.
#[derive(Default)]
pub(crate) struct BuildProgress(Mutex<State>);

#[derive(Default)]
struct State {
    builds: u64,
    has_unbuilt_rows: bool,
    /// The chains whose rooms those rows change.
    edited_chains: HashSet<String>,
    is_requested: bool,
}

impl BuildProgress {
    /// Has the next commit build the tables. `None` if they have what is `needed`.
    pub fn request(&self, needed: Needed<'_>) -> Option<BuildTicket> {
        let mut state = self.0.lock();
        let is_behind = match needed {
            Needed::Everything => state.has_unbuilt_rows,
            Needed::ContentOf(chains) => chains.iter().any(|chain| state.edited_chains.contains(*chain)),
        };
        state.is_requested |= is_behind;
        is_behind.then_some(BuildTicket(state.builds + 1))
    }

    pub fn has_built(&self, ticket: BuildTicket) -> bool {
        self.0.lock().builds >= ticket.0
    }

    pub(super) fn is_requested(&self) -> bool {
        self.0.lock().is_requested
    }

    /// It must come before anyone is told that `rows` are stored.
    pub(super) fn note_append(&self, rows: &LogRows) {
        let mut state = self.0.lock();
        state.has_unbuilt_rows = true;
        for chain in rows.edited_chains() {
            if !state.edited_chains.contains(chain) {
                state.edited_chains.insert(chain.to_owned());
            }
        }
    }

    pub(super) fn note_build(&self) {
        let mut state = self.0.lock();
        *state = State { builds: state.builds + 1, ..State::default() };
    }
}
