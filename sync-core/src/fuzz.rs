//! Damaged updates with good checksums. `TIERGATE_FUZZ_CASES` makes the run longer.

use loro::{ExportMode, LoroDoc, LoroMap, LoroValue, ToJson};
use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use xxhash_rust::xxh32::xxh32;

use super::*;
use crate::import::memory_cost;

const HEADER_BYTES: usize = 22;

fn seal(mut blob: Vec<u8>) -> Vec<u8> {
    let checksum = xxh32(&blob[20..], u32::from_le_bytes(*b"LORO"));
    blob[16..20].copy_from_slice(&checksum.to_le_bytes());
    blob
}

/// A document, and updates on it with every kind of op.
fn samples() -> (Vec<u8>, Vec<Vec<u8>>) {
    let base = LoroDoc::new();
    base.set_peer_id(1).unwrap();
    base.get_text("t").insert(0, "héllo wörld").unwrap();
    let [first, second] = [(); 2].map(|()| base.get_tree("tree").create(None).unwrap());
    (0..3).for_each(|n| base.get_movable_list("moves").push(n).unwrap());
    (0..3).for_each(|n| base.get_list("list").push(n).unwrap());
    let changes: [&dyn Fn(&LoroDoc); 8] = [
        &|doc| doc.get_text("t").insert(3, "x").unwrap(),
        &|doc| drop(doc.get_text("t").splice(1, 4, "ü").unwrap()),
        &|doc| doc.get_text("t").mark(0..5, "bold", true).unwrap(),
        &|doc| doc.get_map("m").insert("k", LoroValue::from(serde_json::json!({ "a": [1, 2.5, "b", null] }))).unwrap(),
        &|doc| doc.get_map("m").insert_container("c", LoroMap::new()).unwrap().insert("k", 1).unwrap(),
        &|doc| doc.get_tree("tree").mov(first, doc.get_tree("tree").create(second).unwrap()).unwrap(),
        &|doc| {
            doc.get_movable_list("moves").mov(0, 2).and_then(|()| doc.get_movable_list("moves").set(0, "a")).unwrap()
        },
        &|doc| doc.get_list("list").delete(0, 1).and_then(|()| doc.get_list("list").insert(1, "a")).unwrap(),
    ];
    let first_update = base.export(ExportMode::all_updates()).unwrap();
    let update = |changes: &[&dyn Fn(&LoroDoc)], mode| {
        let doc = base.fork();
        doc.set_peer_id(2).unwrap();
        changes.iter().for_each(|change| change(&doc));
        doc.export(mode).unwrap()
    };
    let since = base.oplog_vv();
    let each = changes.chunks(1).chain([&changes[..]]).map(|some| update(some, ExportMode::updates(&since)));
    (first_update, each.chain([update(&changes, ExportMode::Snapshot)]).collect())
}

fn cases() -> u32 {
    std::env::var("TIERGATE_FUZZ_CASES").map_or(3000, |cases| cases.parse().unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: cases(), rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_update_is_refused_or_leaves_a_document_that_everyone_can_open(
        sample in any::<Index>(),
        damage in vec((any::<Index>(), prop_oneof![0..17_u8, any::<u8>()]), 1..3),
        is_in_step in any::<bool>(),
    ) {
        static SAMPLES: std::sync::LazyLock<(Vec<u8>, Vec<Vec<u8>>)> = std::sync::LazyLock::new(samples);
        let mut blob = sample.get(&SAMPLES.1).clone();
        let body = &mut blob[HEADER_BYTES..];
        damage.iter().for_each(|(at, byte)| *at.get_mut(body) = *byte);
        let mut stored = RoomData { updates: vec![SAMPLES.0.clone()], authors: vec![(1, "a".into())], snapshot: None };
        let mut room = Room::load(stored.clone()).unwrap();
        match room.apply("b", &[seal(blob)], if is_in_step { Sender::InStep } else { Sender::Unknown }) {
            Err(_) if room.is_spoiled() => return Ok(()),
            Ok(Some(edit)) => stored.updates.push(edit.update),
            Ok(None) | Err(_) => {}
        }
        let value = room.value().unwrap();
        let compacted = RoomData { snapshot: Some(room.snapshot().unwrap()), ..RoomData::default() };
        for stored in [stored, compacted] {
            let mut again = Room::load(stored).unwrap();
            prop_assert_eq!(&again.value().unwrap(), &value);
            let joiner = LoroDoc::new();
            again.catch_up(&[]).unwrap().updates.iter().for_each(|update| drop(joiner.import(update).unwrap()));
            prop_assert_eq!(&joiner.get_deep_value().to_json_value(), &value);
        }
    }
}

/// An update of one block, from the four parts of it that can announce more than they hold.
fn crafted(changes: u32, header: &[u8], [positions, ops, deletions]: [&[&[u8]]; 3], values: &[u8]) -> Vec<u8> {
    let table =
        |columns: &[&[u8]]| if columns.is_empty() { Vec::new() } else { postcard::to_stdvec(&vec![columns]).unwrap() };
    let (header, none) = ([&[1, 2, 0, 0, 0, 0, 0, 0, 0], header].concat(), &[0_u8; 0][..]);
    let parts = (header, none, none, none, table(positions), table(ops), table(deletions), values);
    let block = postcard::to_stdvec(&([0, 1, 0, 1, changes], parts)).unwrap();
    seal([&b"loro"[..], &[0; 17], &[4], &postcard::to_stdvec(&block).unwrap()].concat())
}

#[test]
fn a_small_update_that_expands_to_a_huge_one_is_refused_unread() {
    let run = |times: i64, value: u64| postcard::to_stdvec(&(times, value)).unwrap();
    let (billion, plain) = (run(1_000_000_000, 8), [1, 2, 0]);
    let list = [&[7][..], &postcard::to_stdvec(&(1_u32 << 28)).unwrap()].concat();
    let compressed = LoroDoc::new();
    compressed.get_text("t").insert(0, &"a".repeat(40 << 20)).unwrap();
    for blob in [
        crafted(u32::MAX, &plain, [&[], &[], &[]], &[]),
        crafted(1, &[&[1][..], &run(1, 1 << 40)].concat(), [&[], &[], &[]], &[]),
        crafted(1, &plain, [&[&run(100_000, 100_000), &[0]], &[], &[]], &[]),
        crafted(1, &plain, [&[], &[&[], &[], &billion, &[]], &[]], &[]),
        crafted(1, &plain, [&[], &[], &[&billion[..]; 3]], &[]),
        crafted(1, &plain, [&[], &[&[], &[], &run(1, 11), &[]], &[]], &list),
        compressed.export(ExportMode::Snapshot).unwrap(),
    ] {
        let (mut room, bytes) = (Room::load(RoomData::default()).unwrap(), blob.len());
        let refusal = room.apply("a", &[blob], Sender::InStep).unwrap_err().to_string();
        assert!(refusal.contains("expand to over") && !room.is_spoiled(), "{bytes} bytes: {refusal}");
    }
}

#[test]
fn every_kind_of_op_is_weighed_and_taken() {
    let (base, updates) = samples();
    for update in updates {
        let mut room = Room::load(RoomData { updates: vec![base.clone()], ..RoomData::default() }).unwrap();
        assert!(room.apply("b", &[update], Sender::Unknown).unwrap().is_some());
    }
}

#[test]
fn a_move_into_a_cycle_is_refused_unless_a_concurrent_move_closes_it() {
    let base = LoroDoc::new();
    base.set_peer_id(1).unwrap();
    let [a, b] = [(); 2].map(|()| base.get_tree("tree").create(None).unwrap());
    let stored = RoomData { updates: vec![base.export(ExportMode::all_updates()).unwrap()], ..RoomData::default() };
    let edited = |peer, edit: &dyn Fn(loro::LoroTree)| {
        let doc = base.fork();
        doc.set_peer_id(peer).unwrap();
        edit(doc.get_tree("tree"));
        doc.commit();
        doc
    };
    let since = |doc: &LoroDoc| [doc.export(ExportMode::updates(&base.oplog_vv())).unwrap()];

    let mut room = Room::load(stored.clone()).unwrap();
    for (peer, node, parent) in [(2, a, b), (3, b, a)] {
        let doc = edited(peer, &|tree| tree.mov(node, parent).unwrap());
        assert!(room.apply("honest", &since(&doc), Sender::InStep).unwrap().is_some());
    }

    // With the author of the base or another, Loro takes each of its two ways to import.
    for peer in [1, 2] {
        let doc = edited(peer, &|tree| tree.create(a).and_then(|_| tree.mov(a, b)).unwrap());
        let mut json = doc.export_json_updates_without_peer_compression(&base.oplog_vv(), &doc.oplog_vv()).unwrap();
        let change = json.changes.last_mut().unwrap();
        let child = loro::TreeID::from_id(change.id);
        match &mut change.ops.last_mut().unwrap().content {
            loro::JsonOpContent::Tree(loro::JsonTreeOp::Move { parent, .. }) => *parent = Some(child),
            other => panic!("{other:?}"),
        }
        let forged = base.fork();
        forged.detach();
        forged.import_json_updates(json).unwrap();
        let refusal = Room::load(stored.clone()).unwrap().apply("a", &since(&forged), Sender::InStep).unwrap_err();
        assert!(refusal.to_string().contains("under itself"), "{refusal}");
    }
}

#[test]
fn what_each_piece_would_repeat_is_bounded_and_a_bulk_delete_is_not() {
    let outcome = |name: &str, message: &str, length: usize| {
        let doc = LoroDoc::new();
        doc.get_text(name).insert(0, &"a".repeat(length)).unwrap();
        doc.commit_with(loro::CommitOptions::new().commit_msg(message));
        let update = doc.export(ExportMode::all_updates()).unwrap();
        Room::load(RoomData::default())
            .unwrap()
            .apply("a", &[update], Sender::InStep)
            .map(drop)
            .map_err(|e| e.to_string())
    };
    for length in [1, 60_000] {
        assert_eq!(outcome(&"n".repeat(8192), &"m".repeat(8192), length), Ok(()));
        assert!(outcome("t", &"m".repeat(8193), length).unwrap_err().contains("commit message is longer"));
        assert!(outcome(&"n".repeat(8193), "", length).unwrap_err().contains("name is longer"));
    }

    let doc = LoroDoc::new();
    let texts: Vec<_> = (0..50).map(|number| doc.get_text(format!("t{number}"))).collect();
    texts.iter().for_each(|text| text.insert(0, &"a,".repeat(3000)).unwrap());
    doc.commit();
    let before = doc.oplog_vv();
    texts.iter().for_each(|text| (1..=3000).for_each(|at| text.delete(at, 1).unwrap()));
    assert_eq!(memory_cost::check(&[doc.export(ExportMode::updates(&before)).unwrap()]), Ok(()));
}
