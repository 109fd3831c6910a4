//! Holds a room against one plain LoroDoc that imports every update as it comes.

mod keystrokes;
mod long_inserts;
mod old_rooms;

use std::collections::{BTreeMap, BTreeSet};

use loro::{ContainerID, ExportMode, LoroDoc, LoroText, TextDelta, VersionVector, cursor::Side, event::Diff};

use super::{Keystroke, past};
use crate::{
    room::{Room, RoomData, Sender},
    shapes::living,
    state,
};

/// A seeded xorshift.
struct Dice(u64);

impl Dice {
    fn new(seed: u64) -> Self {
        Self((seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % limit.max(1)
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        items.get(self.below(items.len())).cloned()
    }
}

/// `TIERGATE_FUZZ_CASES` makes the run longer, and `TIERGATE_FUZZ_SEED` starts it elsewhere.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name, default| std::env::var(name).map_or(default, |number| number.parse().unwrap());
    let first = number("TIERGATE_FUZZ_SEED", 0);
    first..first + number("TIERGATE_FUZZ_CASES", usual)
}

fn edit(doc: &LoroDoc, change: impl FnOnce(&LoroDoc)) -> Vec<u8> {
    let before = doc.oplog_vv();
    change(doc);
    doc.export(ExportMode::updates(&before)).unwrap()
}

/// A room, what it has stored, and the plain document that it must agree with.
struct Pair {
    room: Room,
    stored: RoomData,
    plain: LoroDoc,
    /// Every update that it has taken.
    log: Vec<Vec<u8>>,
    deferred: usize,
}

impl Pair {
    fn new() -> Self {
        let room = Room::load(RoomData::default()).unwrap();
        Self { room, stored: RoomData::default(), plain: LoroDoc::new(), log: Vec::new(), deferred: 0 }
    }

    /// Its history has a text with marks, and `peers` peers.
    fn aged(peers: usize) -> Self {
        let mut pair = Self::new();
        let doc = pair.client(1);
        pair.take(edit(&doc, |doc| {
            doc.get_text("t").insert(0, "héllo wörld").unwrap();
            doc.get_text("t").mark(2..7, "bold", true).unwrap();
        }));
        for peer in 1..peers {
            doc.set_peer_id(1000 + peer as u64).unwrap();
            pair.take(edit(&doc, |doc| doc.get_text("t").insert(peer % 9, "x").unwrap()));
        }
        pair
    }

    fn client(&self, peer: u64) -> LoroDoc {
        let doc = self.plain.fork();
        doc.set_peer_id(peer).unwrap();
        doc
    }

    fn take(&mut self, update: Vec<u8>) {
        self.plain.import(&update).unwrap();
        let batch = [update];
        let taken = match Keystroke::in_batch(&batch).and_then(|(key, blob)| self.room.take_keystroke(&key, blob)) {
            Some(edit) => {
                self.deferred += 1;
                Some(edit)
            }
            None => self.room.apply("a", &batch, Sender::InStep).unwrap(),
        };
        if let Some(edit) = taken {
            self.stored.authors.extend(edit.new_peers.iter().map(|peer| (*peer, "a".to_owned())));
            self.stored.updates.push(edit.update.clone());
            self.log.push(edit.update);
        }
    }

    fn reload(&mut self) {
        self.room = Room::load(self.stored.clone()).unwrap();
    }

    fn compact(&mut self) {
        self.stored.snapshot = Some(self.room.snapshot().unwrap());
        self.stored.updates.clear();
    }

    fn compact_to_history(&mut self) {
        self.stored.snapshot = Some(self.room.history().unwrap());
        self.stored.updates.clear();
    }

    fn peers_in_working_copy(&mut self) -> usize {
        self.room.with_state(|doc| Ok(doc.oplog_vv().len())).unwrap()
    }

    /// The same content, the same op behind each character, and the same past.
    fn check(&mut self, earlier: &VersionVector) {
        let ops_of = |doc: &LoroDoc| {
            let text = doc.get_text("t");
            (0..text.len_unicode()).map(|at| text.get_cursor(at, Side::Middle).unwrap().id).collect::<Vec<_>>()
        };
        let past_of = |doc: &LoroDoc| state::hash(&doc.fork_at(&doc.vv_to_frontiers(earlier)).unwrap());
        let copy = self.room.with_copy(|doc| Ok(doc.clone())).unwrap();
        assert_eq!(self.room.version, self.plain.oplog_vv());
        assert_eq!(copy.oplog_vv(), self.plain.oplog_vv());
        assert_eq!(self.room.state_hash().unwrap(), state::hash(&self.plain.fork()));
        assert_eq!(ops_of(&copy), ops_of(&self.plain.fork()));
        if !earlier.is_empty() {
            let past = past_of(&self.plain.fork());
            assert_eq!(self.room.with_doc(|doc| Ok(past_of(doc))).unwrap(), past);
            assert_eq!(past::frontiers(&copy, earlier), self.plain.vv_to_frontiers(earlier));
            let (from, to) = (past::frontiers(&copy, earlier), copy.oplog_frontiers());
            assert_eq!(past::version(&copy, &from), *earlier);
            let diffs = [past::diff(&copy, &from, &to).unwrap(), self.plain.fork().diff(&from, &to).unwrap()];
            let is_living = |(container, _): &(&ContainerID, &Diff)| living(&copy, container).is_some();
            let [own, loros] =
                diffs.map(|diffs| diffs.iter().filter(is_living).map(comparable).collect::<BTreeMap<_, _>>());
            assert_eq!(own, loros);
            assert_eq!(state::hash(&past::copy_of(&copy, earlier).unwrap()), past);
        }
    }
}

fn comparable((container, diff): (&ContainerID, &Diff)) -> (String, String) {
    let shown = match diff {
        // Where Loro cuts an insert or a retain into pieces is of no account.
        Diff::Text(delta) => delta.iter().map(by_character).collect(),
        Diff::Map(map) => format!("{:?}", map.updated.keys().collect::<BTreeSet<_>>()),
        Diff::List(items) => items.len().to_string(),
        Diff::Tree(tree) => format!("{:?}", tree.diff.iter().map(|item| item.target).collect::<BTreeSet<_>>()),
        other => format!("{other:?}"),
    };
    (container.to_string(), shown)
}

fn by_character(step: &TextDelta) -> String {
    match step {
        TextDelta::Retain { retain, attributes } => format!("={attributes:?}").repeat(*retain),
        TextDelta::Insert { insert, attributes } => {
            insert.chars().map(|each| format!("+{each}{attributes:?}")).collect()
        }
        TextDelta::Delete { delete } => "-".repeat(*delete),
    }
}

fn type_in(text: &LoroText, dice: &mut Dice) {
    let length = text.len_unicode();
    let at = if dice.below(3) == 0 { length } else { dice.below(length + 1) };
    match dice.below(4) {
        0 if at > 0 => text.delete(at - 1, (1 + dice.below(3)).min(length + 1 - at)).unwrap(),
        _ => text.insert(at, dice.pick(&["a", "ü", "🙂", "word "]).unwrap()).unwrap(),
    }
}
