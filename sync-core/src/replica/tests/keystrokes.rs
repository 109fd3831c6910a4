//! A keystroke is deferred only where Loro would take it.

use loro::{
    ContainerTrait, ExportMode, IdSpan, JsonChange, JsonOpContent, JsonTextOp, LoroDoc, LoroText, VersionVector,
    cursor::PosType,
};

use super::{Dice, Pair, edit, seeds, type_in};
use crate::{
    error::contain,
    replica::{Keystroke, envelope, working_copy::MAX_YOUNG_PEERS},
    room::{Room, RoomData, Sender},
    state,
};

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
fn an_insert_is_deferred_whether_its_fields_have_short_or_long_lengths() {
    let mut pair = Pair::aged(1);
    let typist = pair.client(2);
    for length in 1..=200 {
        pair.take(edit(&typist, |doc| doc.get_text("t").insert(0, &"x".repeat(length)).unwrap()));
        assert_eq!(pair.deferred, length - 1, "all but the typist's first");
    }
    pair.check(&VersionVector::new());
}
