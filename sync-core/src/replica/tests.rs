//! Holds a room against one plain LoroDoc that imports every update as it comes.

use std::collections::{BTreeMap, BTreeSet};

use loro::{
    ContainerID, ContainerTrait, ExportMode, IdSpan, JsonChange, JsonOpContent, JsonTextOp, LoroDoc, LoroMap, LoroText,
    TextDelta, TreeParentId, VersionVector,
    cursor::{PosType, Side},
    event::Diff,
};

use super::{Keystroke, envelope, past, working_copy::MAX_YOUNG_PEERS};
use crate::{Room, RoomData, Sender, error::contain, shapes::living, state};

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

/// One of the first `kinds` kinds of edit, and mostly typing.
fn random_edit(doc: &LoroDoc, dice: &mut Dice, kinds: usize) {
    let tree = doc.get_tree("tree");
    let nodes: Vec<_> = tree.nodes().into_iter().filter(|node| tree.is_node_deleted(node) == Ok(false)).collect();
    let (text, list, movable) = (doc.get_text("t"), doc.get_list("list"), doc.get_movable_list("movable"));
    let mut texts = vec![text.clone()];
    let fields = nodes.iter().filter_map(|node| tree.get_meta(*node).ok()?.get("text"));
    texts.extend(
        fields.chain(doc.get_map("map").get("text")).filter_map(|field| field.into_container().ok()?.into_text().ok()),
    );
    texts.sort_by_key(|text| text.id().to_string());
    let mut nodes = nodes;
    nodes.sort();
    match dice.below(3 * kinds) {
        0 if text.len_unicode() > 1 => {
            let start = dice.below(text.len_unicode() - 1);
            text.mark(start..start + 1 + dice.below(text.len_unicode() - start), "bold", dice.below(3) > 0).unwrap();
        }
        1 => doc.get_map("map").insert(&dice.below(3).to_string(), dice.below(100) as i64).unwrap(),
        2 => doc.get_map("map").insert_container("text", LoroText::new()).unwrap().insert(0, "new").unwrap(),
        3 if list.is_empty() || dice.below(3) > 0 => {
            list.insert_container(dice.below(list.len() + 1), LoroMap::new()).unwrap().insert("k", 1).unwrap();
        }
        3 => list.delete(dice.below(list.len()), 1).unwrap(),
        4 if kinds > 4 => {
            let parent =
                dice.pick(&nodes).filter(|_| dice.below(2) == 0).map_or(TreeParentId::Root, TreeParentId::Node);
            let fields = tree.get_meta(tree.create(parent).unwrap()).unwrap();
            fields.insert_container("text", LoroText::new()).unwrap().insert(0, "block").unwrap();
        }
        5 if kinds > 5 && !nodes.is_empty() => drop(tree.mov(dice.pick(&nodes).unwrap(), dice.pick(&nodes).unwrap())),
        6 if kinds > 6 && nodes.len() > 3 => tree.delete(dice.pick(&nodes).unwrap()).unwrap(),
        7 if kinds > 7 => movable.insert(dice.below(movable.len() + 1), dice.below(100) as i64).unwrap(),
        8 if kinds > 8 && !movable.is_empty() => match dice.below(3) {
            0 => movable.mov(dice.below(movable.len()), dice.below(movable.len())).unwrap(),
            1 => movable.set(dice.below(movable.len()), "set").unwrap(),
            _ => movable.delete(dice.below(movable.len()), 1).unwrap(),
        },
        _ if dice.below(2) == 0 => type_in(&text, dice),
        _ => type_in(&dice.pick(&texts).unwrap(), dice),
    }
}

#[test]
fn a_room_of_any_age_ends_as_a_plain_document_does() {
    let (mut deferred, mut trimmed) = (0, 0);
    for seed in seeds(6) {
        eprintln!("seed {seed}");
        let mut dice = Dice::new(seed);
        let kinds = 4 + seed as usize % 6;
        let mut pair = Pair::aged(if seed % 4 == 0 { 1 } else { MAX_YOUNG_PEERS + 5 });
        // Each with how much of the log it has. The last is offline most of the time.
        let mut clients: Vec<_> = (2..6).map(|peer| (pair.client(peer), pair.log.len())).collect();
        let mut earlier = VersionVector::new();
        for round in 0..400 {
            let is_offline = dice.below(40) == 0;
            let (client, received) = &mut clients[if is_offline { 3 } else { dice.below(2 + round / 100 % 2) }];
            let lag = if is_offline { dice.below(200) } else { dice.below(6).saturating_sub(2) };
            while *received + lag < pair.log.len() {
                client.import(&pair.log[*received]).unwrap();
                *received += 1;
            }
            if dice.below(30) == 0 {
                client.set_peer_id(5000 + round as u64).unwrap();
            }
            let edits = if dice.below(8) == 0 { 3 } else { 1 };
            pair.take(edit(client, |doc| (0..edits).for_each(|_| random_edit(doc, &mut dice, kinds))));
            match dice.below(150) {
                0 => pair.reload(),
                1 => pair.compact(),
                2 | 3 => pair.check(&std::mem::replace(&mut earlier, pair.plain.oplog_vv())),
                4 => {
                    let stranger = LoroDoc::new();
                    stranger.set_peer_id(9000 + round as u64).unwrap();
                    pair.take(edit(&stranger, |doc| doc.get_text("t").insert(0, "unsynced").unwrap()));
                }
                5..10 => trimmed += usize::from(pair.peers_in_working_copy() < pair.room.version.len()),
                _ => {}
            }
        }
        pair.check(&earlier);
        pair.reload();
        pair.check(&earlier);
        let joiner = LoroDoc::new();
        pair.room.catch_up(&[]).unwrap().updates.iter().for_each(|update| drop(joiner.import(update).unwrap()));
        assert_eq!(state::hash(&joiner), state::hash(&pair.plain.fork()));
        deferred += pair.deferred;
    }
    assert!(deferred > 200 && trimmed > 20, "{deferred} keystrokes deferred, {trimmed} times trimmed");
}

#[test]
fn the_working_copy_stays_small_as_peers_pile_up_and_after_an_offline_edit() {
    let mut pair = Pair::aged(5);
    let offline = pair.client(2);
    let doc = pair.client(3);
    for peer in 10..400 {
        doc.set_peer_id(peer).unwrap();
        pair.take(edit(&doc, |doc| doc.get_text("t").insert(0, "x").unwrap()));
        assert!(pair.peers_in_working_copy() <= MAX_YOUNG_PEERS + 1);
    }
    // A load imports a whole backlog of such edits at once.
    pair.reload();
    assert!(pair.peers_in_working_copy() < 150);

    pair.take(edit(&offline, |doc| doc.get_text("t").insert(3, "offline").unwrap()));
    assert!(pair.peers_in_working_copy() > 390 && pair.room.is_slow_to_load());
    pair.compact();
    assert!(!pair.room.is_slow_to_load());
    let doc = pair.client(4);
    for _ in 0..2 {
        pair.take(edit(&doc, |doc| doc.get_text("t").mark(0..3, "bold", true).unwrap()));
    }
    assert!(pair.peers_in_working_copy() <= MAX_YOUNG_PEERS);
    pair.check(&offline.oplog_vv());
}

#[test]
fn typists_who_never_catch_up_with_each_other_need_no_import() {
    let mut pair = Pair::aged(MAX_YOUNG_PEERS + 5);
    let typists = [pair.client(2), pair.client(3)];
    typists[0].set_record_timestamp(true);
    let start = pair.log.len();
    for round in 0..300 {
        let typist = &typists[round % 2];
        if round >= 3 {
            typist.import(&pair.log[start + round - 3]).unwrap();
        }
        let text = typist.get_text("t");
        pair.take(edit(typist, |_| match round % 7 {
            6 => text.delete(text.len_unicode() - 1, 1).unwrap(),
            _ => text.insert(text.len_unicode(), "é").unwrap(),
        }));
    }
    assert!(pair.deferred > 250, "{}", pair.deferred);
    pair.check(&VersionVector::new());
}

/// `update` of `author`, with its one op moved to `position`.
fn moved_to(position: u32, author: &LoroDoc, before: &LoroDoc) -> Vec<u8> {
    forged(author, before, &|change| match &mut change.ops[0].content {
        JsonOpContent::Text(JsonTextOp::Insert { pos, .. }) => *pos = position,
        JsonOpContent::Text(JsonTextOp::Delete { pos, .. }) => *pos = position as i32,
        other => panic!("{other:?}"),
    })
}

/// The one change that `author` has made since `before`, as `forge` changes it.
fn forged(author: &LoroDoc, before: &LoroDoc, forge: &dyn Fn(&mut JsonChange)) -> Vec<u8> {
    let mut json = author.export_json_updates_without_peer_compression(&before.oplog_vv(), &author.oplog_vv()).unwrap();
    forge(&mut json.changes[0]);
    let forged = before.fork();
    forged.detach();
    forged.import_json_updates(json).unwrap();
    forged.export(ExportMode::updates(&before.oplog_vv())).unwrap()
}

/// Loro's answer to `update` must be the room's, and the room must still work afterwards.
fn assert_answered_as_by_loro(pair: &mut Pair, update: Vec<u8>) -> bool {
    let plain = pair.plain.fork();
    let is_imported = contain(|| plain.import(&update).is_ok_and(|status| status.pending.is_none())) == Some(true);
    if !is_imported {
        // A panic poisons its locks.
        std::mem::forget(plain);
        assert!(pair.room.apply("a", &[update], Sender::InStep).is_err());
        return false;
    }
    pair.room.apply("a", &[update], Sender::InStep).unwrap();
    assert_eq!(pair.room.value().unwrap()["t"], plain.get_text("t").to_string());
    true
}

#[test]
fn a_keystroke_is_taken_at_just_the_positions_where_loro_takes_it() {
    for peers in [1, MAX_YOUNG_PEERS + 5] {
        let mut pair = Pair::aged(peers);
        let (typist, other) = (pair.client(2), pair.client(3));
        pair.take(edit(&typist, |doc| doc.get_text("t").insert(0, "ab").unwrap()));
        other.import(pair.log.last().unwrap()).unwrap();
        pair.take(edit(&other, |doc| doc.get_text("t").insert(0, "c").unwrap()));
        // The typist sees none of the other's edits, and both delete the same character.
        pair.take(edit(&other, |doc| doc.get_text("t").insert(0, "long").unwrap()));
        pair.take(edit(&other, |doc| doc.get_text("t").delete(5, 1).unwrap()));
        pair.take(edit(&typist, |doc| doc.get_text("t").delete(0, 1).unwrap()));

        let end = typist.get_text("t").len_unicode() as u32 + 2;
        for deletes in [false, true] {
            let author = typist.fork();
            author.set_peer_id(2).unwrap();
            let text = author.get_text("t");
            if deletes { text.delete(0, 1) } else { text.insert(0, "!") }.unwrap();
            author.commit();
            let is_anchor = |at: u32| {
                let part = typist.inner().get_text("t").slice(at as usize, at as usize + 1, PosType::Entity);
                part.is_ok_and(|characters| characters.is_empty())
            };
            let positions = (0..end + 8).filter(|position| peers == 1 || position + 4 > end);
            for position in positions.filter(|position| !(deletes && is_anchor(*position))) {
                pair.reload();
                let is_taken = assert_answered_as_by_loro(&mut pair, moved_to(position, &author, &typist));
                assert_eq!(is_taken, position + u32::from(deletes) <= end, "{position} of {end}");
            }
        }
    }
}

#[test]
fn a_delete_is_taken_at_just_the_positions_where_its_author_saw_a_character() {
    let (mut deferred, mut refused) = (0, 0);
    for seed in seeds(60) {
        let mut dice = Dice::new(seed);
        let mut pair = Pair::aged(if seed % 8 == 0 { MAX_YOUNG_PEERS + 5 } else { 1 });
        let mut typists = [2, 3].map(|peer| (pair.client(peer), pair.log.len()));
        for _ in 0..4 + dice.below(20) {
            let (typist, received) = &mut typists[dice.below(2)];
            let lag = dice.below(4);
            while *received + lag < pair.log.len() {
                typist.import(&pair.log[*received]).unwrap();
                *received += 1;
            }
            pair.take(edit(typist, |doc| type_in(&doc.get_text("t"), &mut dice)));
        }

        let [(typist, _), _] = &typists;
        let text = typist.inner().get_text("t");
        let author = typist.fork();
        author.set_peer_id(2).unwrap();
        edit(&author, |doc| doc.get_text("t").delete(0, 1).unwrap());
        for position in 0..text.len_unicode() + 2 {
            let is_character = !text.slice(position, position + 1, PosType::Entity).unwrap().is_empty();
            let batch = [moved_to(position as u32, &author, typist)];
            // A load would flush the backlog.
            let mut room = Room::load(RoomData { updates: Vec::new(), ..pair.stored.clone() }).unwrap();
            room.absorb(&pair.stored.updates).unwrap();
            if Keystroke::in_batch(&batch).and_then(|(key, blob)| room.take_keystroke(&key, blob)).is_some() {
                assert!(is_character, "seed {seed}, position {position}");
                deferred += 1;
            } else {
                assert_eq!(room.apply("a", &batch, Sender::InStep).is_ok(), is_character, "seed {seed}, {position}");
                refused += usize::from(!is_character);
            }
        }
    }
    assert!(deferred > 300 && refused >= 120, "{deferred} deferred, {refused} refused");
}

#[test]
fn a_mark_does_not_end_in_another_text() {
    for peers in [1, MAX_YOUNG_PEERS + 5] {
        let mut pair = Pair::aged(peers);
        pair.take(edit(&pair.client(2), |doc| doc.get_text("other").insert(0, "ab").unwrap()));
        let author = pair.client(3);
        edit(&author, |doc| doc.get_text("t").mark(0..1, "bold", true).unwrap());
        let update = forged(&author, &pair.plain, &|change| change.ops[1].container = author.get_text("other").id());
        let refusal = pair.room.apply("a", &[update], Sender::InStep).unwrap_err().to_string();
        assert!(refusal.contains("a mark ends without having started"), "{refusal}");
    }
}

#[test]
fn a_change_does_not_depend_on_an_older_op_of_its_own_peer() {
    let (own, other) = (u64::MAX / 3, u64::MAX / 5);
    let mut pair = Pair::aged(1);
    let insert = |doc: &LoroDoc| doc.get_text("t").insert(0, "a").unwrap();
    for peer in [own, own, other] {
        pair.take(edit(&pair.client(peer), insert));
    }
    // Loro cannot encode it.
    let mut update = edit(&pair.client(own), insert);
    let at = update.windows(8).position(|bytes| bytes == other.to_le_bytes()).unwrap();
    update[at..at + 8].copy_from_slice(&own.to_le_bytes());
    assert!(pair.room.apply("a", &[envelope::seal(update)], Sender::InStep).is_err());
}

#[test]
fn a_damaged_keystroke_is_deferred_only_if_loro_takes_it_and_encodes_it_the_same() {
    let mut pair = Pair::aged(1);
    let (typist, other) = (pair.client(2), pair.client(3));
    pair.take(edit(&typist, |doc| doc.get_text("t").insert(0, "ab").unwrap()));
    other.import(pair.log.last().unwrap()).unwrap();
    pair.take(edit(&other, |doc| {
        doc.get_map("m").insert_container("t", LoroText::new()).unwrap().insert(0, "nested").unwrap();
    }));
    typist.import(pair.log.last().unwrap()).unwrap();
    let nested = |doc: &LoroDoc| doc.get_map("m").get("t").unwrap().into_container().unwrap().into_text().unwrap();
    let keystrokes: [&dyn Fn(&LoroDoc); 4] = [
        &|doc| doc.get_text("t").insert(3, "é").unwrap(),
        &|doc| doc.get_text("t").delete(2, 2).unwrap(),
        &|doc| nested(doc).insert(6, "x").unwrap(),
        &|doc| nested(doc).delete(1, 1).unwrap(),
    ];
    let mut deferred = 0;
    for keystroke in keystrokes {
        let author = typist.fork();
        author.set_peer_id(2).unwrap();
        let honest = edit(&author, keystroke);
        assert!(Keystroke::in_batch(std::slice::from_ref(&honest)).is_some());
        for (at, step) in (0..honest.len()).flat_map(|at| [1, 2, 8, 128, 254, 255].map(|step| (at, step))) {
            let mut damaged = honest.clone();
            damaged[at] = damaged[at].wrapping_add(step);
            let batch = [envelope::seal(damaged)];
            let Some((keystroke, update)) = Keystroke::in_batch(&batch) else { continue };
            pair.reload();
            let Some(taken) = pair.room.take_keystroke(&keystroke, update) else { continue };
            deferred += 1;
            let plain = pair.plain.fork();
            assert!(plain.import(&batch[0]).unwrap().pending.is_none());
            assert_eq!(plain.export(ExportMode::updates(&pair.plain.oplog_vv())).unwrap(), taken.update);
            assert_eq!(pair.room.value().unwrap(), state::json(&plain));
        }
    }
    assert!(deferred > 50, "{deferred}");
}

#[test]
fn a_peer_writes_again_after_only_its_oldest_ops_were_read() {
    let mut pair = Pair::aged(1);
    let early = pair.client(2);
    for number in 0..600 {
        pair.take(edit(&early, |doc| doc.get_map("m").insert(&format!("key {number}"), number).unwrap()));
    }
    pair.take(edit(&pair.client(3), |doc| doc.get_text("t").insert(0, "later").unwrap()));
    early.import(pair.log.last().unwrap()).unwrap();
    pair.compact();
    pair.reload();
    pair.room.export(&[IdSpan::new(2, 0, 1)]).unwrap();
    pair.take(edit(&early, |doc| doc.get_map("m").insert("again", true).unwrap()));
    pair.check(&VersionVector::new());
}

#[test]
fn every_key_of_one_typist_but_the_first_is_deferred() {
    let mut pair = Pair::new();
    let typist = pair.client(1);
    let text = typist.get_text("t");
    let keys = format!("{}<<<<<>>>{}<<", "long ".repeat(60), "é🙂");
    for key in keys.chars() {
        let end = text.len_unicode();
        pair.take(edit(&typist, |_| match key {
            '<' => text.delete(end - 1, 1).unwrap(),
            '>' => text.delete(7, 1).unwrap(),
            _ => text.insert(end, &key.to_string()).unwrap(),
        }));
    }
    assert_eq!(pair.deferred, keys.chars().count() - 1);
    let changes = pair.room.with_docs(|docs| Ok(docs.history.export_json_in_id_span(IdSpan::new(1, 0, 300)))).unwrap();
    assert!(changes.iter().flat_map(|change| &change.ops).count() <= 2, "{changes:?}");
    pair.check(&VersionVector::new());
}

#[test]
fn moves_in_a_movable_list_do_not_trim_and_untrim_the_working_copy_in_turn() {
    let mut pair = Pair::aged(200);
    let doc = pair.client(2);
    pair.take(edit(&doc, |doc| (0..3).for_each(|item| doc.get_movable_list("movable").push(item).unwrap())));
    assert!(pair.peers_in_working_copy() < 150);
    for round in 0..3 {
        pair.take(edit(&doc, |doc| doc.get_movable_list("movable").mov(0, 2).unwrap()));
        pair.take(edit(&doc, |doc| doc.get_map("map").insert("key", round).unwrap()));
        assert_eq!(pair.peers_in_working_copy(), 201);
    }
    let other = pair.client(3);
    for typist in [&doc, &other] {
        pair.take(edit(typist, |doc| doc.get_text("t").mark(0..3, "bold", true).unwrap()));
    }
    assert!(pair.peers_in_working_copy() <= MAX_YOUNG_PEERS);
    pair.check(&VersionVector::new());
}
