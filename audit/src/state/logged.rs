//! Follows the log's rows to the state that the tables must have.

use std::collections::{HashMap, VecDeque};

use super::{Hash, LoadNote, PeerOwner, RoomState, RowChange, State, StateNote, StoredBlob, hash_of_access};
use crate::{
    finding::{Finding, Findings},
    row::Row,
};

/// A load is noted a moment after it was made. It can be checked unless more table rows than this changed in between.
const MAX_UNDO_STEPS: usize = 100_000;

/// What a table row's hash was before the audit row `row` changed it.
struct UndoStep {
    row: u64,
    name: String,
    hash: Option<Hash>,
}

/// The state that follows from a baseline and the rows after it.
pub struct LoggedState {
    state: State,
    /// The last row that the baseline includes.
    baseline_row: u64,
    undo: VecDeque<UndoStep>,
    /// The earliest row whose state `undo` still leads back to.
    undo_reaches: u64,
    /// For each tier, the last row that did more than add to it. Its earlier states are not kept.
    rewritten_in: HashMap<String, u64>,
}

impl LoggedState {
    /// `state` is that as of the row `baseline_row`.
    pub fn new(state: State, baseline_row: u64) -> Self {
        Self { state, baseline_row, undo: VecDeque::new(), undo_reaches: baseline_row, rewritten_in: HashMap::new() }
    }

    pub fn into_state(self) -> State {
        self.state
    }

    /// Takes the next row with its `note`. Reports where the gateway had found something that the log does not lead to.
    pub fn apply(&mut self, row: &Row, note: StateNote, findings: &mut Findings) {
        if row.id <= self.baseline_row {
            return;
        }
        self.check_loads(row, &note, findings);
        self.add_update(row, note.encrypted_update);
        for peer in note.peers {
            let Ok(id) = peer.peer.parse() else { continue };
            let owner = PeerOwner { author: peer.author, row: row.id };
            if self.state.room_mut(&row.chain, &peer.room).peers.insert(id, owner).is_some() {
                self.rewritten_in.insert(row.chain.to_string(), row.id);
            }
        }
        for snapshot in note.snapshots {
            let room = self.state.room_mut(&row.chain, &snapshot.room);
            room.snapshot = Some(StoredBlob { seq: snapshot.seq, hash: snapshot.hash, row: row.id });
            room.updates.retain(|update| update.seq > snapshot.seq);
            room.updates.shrink_to_fit();
            self.rewritten_in.insert(row.chain.to_string(), row.id);
        }
        for chain in note.emptied {
            self.state.tiers.remove(&chain);
            self.rewritten_in.insert(chain, row.id);
        }
        for (name, change) in note.table_rows {
            self.change_table_row(row, name, change, findings);
        }
    }

    /// An ephemeral document's edits are stored encrypted, or not at all.
    fn add_update(&mut self, row: &Row, encrypted: Option<Hash>) {
        let plain = row.edit.as_ref().filter(|_| !row.chain.starts_with("eph:")).map(|edit| Hash(edit.sha256));
        let Some(hash) = encrypted.or(plain) else { return };
        let update = StoredBlob { seq: row.seq, hash, row: row.id };
        let part = row.part();
        // Nearly every row comes here, so a room that is known costs no copy of its name.
        match self.state.tiers.get_mut(&*row.chain).and_then(|rooms| rooms.get_mut(&part)) {
            Some(room) => room.updates.push(update),
            None => self.state.room_mut(&row.chain, &part).updates.push(update),
        }
    }

    fn change_table_row(&mut self, row: &Row, name: String, change: RowChange, findings: &mut Findings) {
        let logged = match change.is {
            Some(hash) => self.state.table_rows.insert(name.clone(), hash),
            None => self.state.table_rows.remove(&name),
        };
        if logged != change.was {
            let what = match (logged, change.was) {
                (None, _) => "added",
                (_, None) => "deleted",
                _ => "changed",
            };
            findings.push(Finding::at(row, format!("it wrote over {name}, which had been {what} outside the gateway")));
        }
        self.undo.push_back(UndoStep { row: row.id, name, hash: logged });
        if self.undo.len() > MAX_UNDO_STEPS {
            self.undo_reaches = self.undo.pop_front().map_or(0, |step| step.row);
        }
    }

    fn check_loads(&self, row: &Row, note: &StateNote, findings: &mut Findings) {
        if note.loaded_access.is_some_and(|load| !self.access_agrees_with(load)) {
            let problem = "the gateway had loaded users, rights or policies that do not follow from the log";
            findings.push(Finding::at(row, problem));
        }
        for (part, load) in &note.loaded_rooms {
            if !self.room_agrees_with(&row.chain, part, *load) {
                let room = format!("{}{part}", row.chain);
                let problem = format!("the gateway had loaded content of {room} that does not follow from the log");
                findings.push(Finding::at(row, problem));
            }
        }
    }

    fn access_agrees_with(&self, load: LoadNote) -> bool {
        if load.as_of < self.undo_reaches {
            return true;
        }
        let mut later = self.undo.iter().rev().take_while(|step| step.row > load.as_of).peekable();
        if later.peek().is_none() {
            return hash_of_access(&self.state.table_rows) == load.hash;
        }
        let mut earlier = self.state.table_rows.clone();
        for step in later {
            match step.hash {
                Some(hash) => earlier.insert(step.name.clone(), hash),
                None => earlier.remove(&step.name),
            };
        }
        hash_of_access(&earlier) == load.hash
    }

    fn room_agrees_with(&self, chain: &str, part: &str, load: LoadNote) -> bool {
        let known_from = self.rewritten_in.get(chain).copied().unwrap_or(self.baseline_row);
        let empty = RoomState::default();
        load.as_of < known_from || self.state.room(chain, part).unwrap_or(&empty).hash_as_of(load.as_of) == load.hash
    }
}
