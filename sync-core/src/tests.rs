use loro::{ExportMode, LoroDoc, ToJson, VersionVector};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::json;

use super::*;

fn client(peer: u64) -> LoroDoc {
    let doc = LoroDoc::new();
    doc.set_peer_id(peer).unwrap();
    doc
}

fn edit(doc: &LoroDoc, change: impl FnOnce(&LoroDoc)) -> Vec<u8> {
    let before = doc.oplog_vv();
    change(doc);
    doc.export(ExportMode::updates(&before)).unwrap()
}

fn append(doc: &LoroDoc, text: &str) -> Vec<u8> {
    edit(doc, |doc| doc.get_text("t").insert(doc.get_text("t").len_unicode(), text).unwrap())
}

fn import_in_order(doc: &LoroDoc, updates: &[Vec<u8>]) {
    for update in updates {
        assert!(doc.import(update).unwrap().pending.is_none());
    }
}

/// A room with its store, reloaded when spoiled, as the gateway keeps it.
struct Kept {
    room: Room,
    /// Gets every batch too, unsurveyed, and must answer alike.
    twin: Room,
    stored: RoomData,
}

impl Kept {
    fn new() -> Self {
        let empty = || Room::load(RoomData::default()).unwrap();
        Self { room: empty(), twin: empty(), stored: RoomData::default() }
    }

    fn apply(&mut self, author: &str, batch: &[&Vec<u8>]) -> Result<Option<Edit>, RoomError> {
        let batch: Vec<_> = batch.iter().map(|blob| (*blob).clone()).collect();
        let outcome = self.room.apply(author, &batch, Sender::Unknown);
        let twins = self.twin.apply(author, &batch, Sender::InStep);
        let [ours, twins] = [&outcome, &twins].map(|outcome| {
            outcome.as_ref().map(|edit| edit.as_ref().map(|edit| edit.op_count())).map_err(std::mem::discriminant)
        });
        assert_eq!(ours, twins);
        if let Ok(Some(edit)) = &outcome {
            self.stored.updates.push(edit.update.clone());
            self.stored.authors.extend(edit.new_peers.iter().map(|peer| (*peer, author.to_owned())));
        }
        for room in [&mut self.room, &mut self.twin].into_iter().filter(|room| room.is_spoiled()) {
            *room = Room::load(self.stored.clone()).unwrap();
        }
        outcome
    }

    fn reload(&mut self) {
        [self.room, self.twin] = [(); 2].map(|()| Room::load(self.stored.clone()).unwrap());
    }

    /// The room's text, once it is seen to equal that of a client who got only the relayed updates.
    fn text(&mut self) -> String {
        let reader = LoroDoc::new();
        import_in_order(&reader, &self.stored.updates);
        let value = self.room.value().unwrap();
        assert_eq!(self.twin.value().unwrap(), value);
        let text = value.get("t").and_then(|text| text.as_str()).unwrap_or_default();
        assert_eq!(reader.get_text("t").to_string(), text);
        text.to_owned()
    }
}

#[test]
fn an_edit_reports_its_ops_and_its_new_peer() {
    let (mut kept, doc) = (Kept::new(), client(1));
    let update = edit(&doc, |doc| {
        doc.get_text("t").insert(0, "abc").unwrap();
        doc.get_text("t").delete(0, 1).unwrap();
        doc.get_map("m").insert("k", 1).unwrap();
    });
    let edit = kept.apply("a", &[&update]).unwrap().unwrap();
    assert_eq!(edit.kinds.names().collect::<Vec<_>>(), ["map:set", "text:delete", "text:insert"]);
    assert_eq!((edit.op_count(), edit.new_peers), (5, vec![1]));
    assert_eq!(kept.room.value().unwrap(), json!({ "t": "bc", "m": { "k": 1 } }));
}

#[test]
fn ops_with_missing_dependencies_never_surface_later() {
    let (mut kept, honest, other) = (Kept::new(), client(1), client(2));
    let first = append(&honest, "one");
    other.import(&first).unwrap();
    let early = append(&other, " smuggled");
    assert_eq!(kept.apply("b", &[&early]).err(), Some(RoomError::MissingDependencies));
    assert!(kept.room.apply("b", &[early], Sender::Unknown).is_err());
    assert!(!kept.room.is_spoiled(), "an ordinary refusal costs no reload");
    kept.apply("a", &[&first]).unwrap();
    assert_eq!(kept.text(), "one");
}

#[test]
fn a_gap_inside_one_update_leaves_nothing_behind() {
    let (mut kept, doc, between) = (Kept::new(), client(1), client(2));
    append(&doc, "a");
    between.import(&doc.export(ExportMode::all_updates()).unwrap()).unwrap();
    append(&between, "b");
    doc.import(&append(&between, "c")).unwrap();
    doc.import(&between.export(ExportMode::all_updates()).unwrap()).unwrap();
    append(&doc, "d");
    let spans = [loro::IdSpan::new(1, 0, 2), loro::IdSpan::new(2, 0, 1)];
    let gapped = doc.export(ExportMode::updates_in_range(&spans[..])).unwrap();
    assert_eq!(kept.apply("a", &[&gapped]).err(), Some(RoomError::MissingDependencies));
    assert_eq!(kept.text(), "");
    kept.apply("b", &[&between.export(ExportMode::all_updates()).unwrap()]).unwrap();
    assert_eq!(kept.text(), "abc");
}

#[test]
fn a_batch_lands_whole_or_not_at_all() {
    let (mut kept, doc) = (Kept::new(), client(1));
    let [a, b, c] = ["a", "b", "c"].map(|text| append(&doc, text));
    assert!(matches!(kept.apply("a", &[&a, &b"junk".to_vec()]), Err(RoomError::InvalidUpdate(_))));
    assert_eq!(kept.apply("a", &[&a, &c]).err(), Some(RoomError::MissingDependencies));
    assert_eq!(kept.text(), "");
    kept.apply("a", &[&c, &a, &b]).unwrap();
    assert_eq!(kept.text(), "abc");
}

#[test]
fn a_peer_id_stays_with_its_first_author_after_a_reload() {
    let (mut kept, doc) = (Kept::new(), client(7));
    kept.apply("a", &[&append(&doc, "mine")]).unwrap();
    kept.reload();
    let next = append(&doc, " too");
    assert_eq!(kept.apply("b", &[&next]).err(), Some(RoomError::ForeignPeer(7)));
    assert!(kept.apply("a", &[&next]).unwrap().unwrap().new_peers.is_empty());
}

#[test]
fn other_bytes_under_known_op_ids_go_nowhere() {
    let mut kept = Kept::new();
    kept.apply("a", &[&append(&client(1), "true")]).unwrap();
    assert!(kept.apply("a", &[&append(&client(1), "fake")]).unwrap().is_none());
    let longer = append(&client(1), "fake and more");
    assert!(matches!(kept.apply("a", &[&longer]), Err(RoomError::PeerReused(1))));
    assert_eq!(kept.text(), "true");
}

#[test]
fn a_snapshot_is_an_ordinary_update_of_which_only_the_new_part_is_kept() {
    let (mut kept, first, second) = (Kept::new(), client(1), client(2));
    append(&first, "one");
    let snapshot = first.export(ExportMode::Snapshot).unwrap();
    kept.apply("a", &[&snapshot]).unwrap();
    second.import(&snapshot).unwrap();
    append(&second, " two");
    let edit = kept.apply("b", &[&second.export(ExportMode::Snapshot).unwrap()]).unwrap().unwrap();
    assert_eq!((edit.op_count(), edit.new_peers), (4, vec![2]));
    assert_eq!(kept.text(), "one two");
}

#[test]
fn a_snapshot_without_its_history_is_refused() {
    let (mut kept, doc) = (Kept::new(), client(1));
    append(&doc, "hidden origin");
    append(&doc, "!");
    let shallow = doc.export(ExportMode::shallow_snapshot(&doc.oplog_frontiers())).unwrap();
    assert_eq!(kept.apply("a", &[&shallow]).err(), Some(RoomError::MissingDependencies));
    assert_eq!(kept.text(), "");
}

#[test]
fn an_op_that_fits_no_state_is_refused_and_the_room_goes_on() {
    let (mut kept, doc) = (Kept::new(), client(1));
    kept.apply("a", &[&append(&doc, "abc")]).unwrap();
    let before = doc.oplog_vv();
    let forger = doc.fork();
    forger.detach();
    let good = append(&doc, "d");
    let ops = doc.export_json_updates_without_peer_compression(&before, &doc.oplog_vv()).unwrap();
    let ops = serde_json::to_string(&ops).unwrap().replace(r#""pos":3"#, r#""pos":3000"#);
    forger.import_json_updates(ops.as_str()).unwrap();
    let past_the_end = forger.export(ExportMode::updates(&before)).unwrap();

    assert!(matches!(kept.apply("a", &[&past_the_end]), Err(RoomError::InvalidUpdate(_))));
    kept.apply("a", &[&good]).unwrap();
    assert_eq!(kept.text(), "abcd");
}

#[test]
fn a_deeply_nested_value_is_refused_without_overflowing_the_stack() {
    let nested = |levels: usize| {
        stacker::grow(1 << 30, || {
            let value = (0..levels).fold(loro::LoroValue::Null, |inner, _| vec![inner].into());
            edit(&client(1), |doc| doc.get_map("m").insert("k", value).unwrap())
        })
    };
    let mut kept = Kept::new();
    for levels in [101, 1_500, 300_000] {
        assert!(matches!(kept.apply("a", &[&nested(levels)]), Err(RoomError::InvalidUpdate(_))));
    }
    assert!(kept.apply("a", &[&nested(100)]).unwrap().is_some());
}

#[test]
fn deep_containers_and_trees_sync_but_are_not_rendered() {
    let maps = edit(&client(1), |doc| {
        (0..10_000).fold(doc.get_map("m"), |map, _| map.insert_container("k", loro::LoroMap::new()).unwrap());
    });
    let nodes = edit(&client(1), |doc| {
        let tree = doc.get_tree("t");
        (0..10_000).fold(tree.create(None).unwrap(), |parent, _| tree.create(parent).unwrap());
    });
    for update in [maps, nodes] {
        let mut kept = Kept::new();
        kept.apply("a", &[&update]).unwrap();
        assert_eq!(kept.room.value(), Err(RoomError::TooDeep));
        assert!(kept.room.snapshot().is_ok());
    }
}

#[test]
fn damaged_storage_fails_the_load() {
    let doc = client(1);
    let [_, second] = ["a", "b"].map(|text| append(&doc, text));
    let gap = RoomData { updates: vec![second], ..RoomData::default() };
    let junk = RoomData { snapshot: Some(b"junk".to_vec()), ..RoomData::default() };
    for stored in [gap, junk] {
        assert!(matches!(Room::load(stored), Err(RoomError::Broken(_))));
    }
}

#[test]
fn catch_up_sends_what_the_client_lacks_whatever_it_claims() {
    let (mut kept, doc, reader) = (Kept::new(), client(1), LoroDoc::new());
    let first = append(&doc, "old");
    kept.apply("a", &[&first, &append(&doc, "new")]).unwrap();
    reader.import(&first).unwrap();
    let update = kept.room.catch_up(&reader.oplog_vv().encode()).unwrap().updates.remove(0);
    assert!(!update.windows(3).any(|bytes| bytes == b"old"));
    reader.import(&update).unwrap();
    assert_eq!(reader.get_deep_value().to_json_value(), json!({ "t": "oldnew" }));

    let mut claim = |end: i32| {
        let mut version = VersionVector::new();
        version.insert(1, end);
        let answer = kept.room.catch_up(&version.encode()).unwrap();
        (!answer.updates.is_empty(), answer.client_has_more)
    };
    assert_eq!([-5, 6, i32::MAX].map(&mut claim), [(true, false), (false, false), (false, true)]);
    assert_eq!(kept.room.catch_up(&[0xff; 3]).err(), Some(RoomError::InvalidVersion));
}

#[test]
fn a_long_catch_up_comes_in_pieces_that_add_up() {
    let (mut room, clients, reader) = (Room::load(RoomData::default()).unwrap(), [1, 2].map(client), LoroDoc::new());
    for turn in 0..60 {
        let update = append(&clients[turn % 2], &format!("{turn}é").repeat(5_000));
        clients[1 - turn % 2].import(&update).unwrap();
        room.apply(&(turn % 2).to_string(), &[update], Sender::InStep).unwrap();
    }
    let updates = room.catch_up(&[]).unwrap().updates;
    assert!(updates.len() >= 3 && updates.iter().all(|update| update.len() <= room::MAX_PIECE_BYTES));
    reader.detach();
    import_in_order(&reader, &updates);
    assert_eq!(reader.oplog_vv(), clients[0].oplog_vv());
}

#[test]
fn a_long_paste_after_anothers_edit_is_one_edit() {
    let (mut room, first, second) = (Room::load(RoomData::default()).unwrap(), client(1), client(2));
    let start = append(&first, "start");
    second.import(&start).unwrap();
    room.apply("a", std::slice::from_ref(&start), Sender::Unknown).unwrap();
    let edit = room.apply("b", &[append(&second, &"x".repeat(2_000_000))], Sender::Unknown).unwrap().unwrap();
    assert_eq!(edit.op_count(), 2_000_000);
    let mut reloaded = Room::load(RoomData { updates: vec![start, edit.update], ..RoomData::default() }).unwrap();
    assert!(reloaded.value().unwrap() == second.get_deep_value().to_json_value());
}

#[test]
fn peer_ids_are_capped_while_their_version_still_fits_a_frame() {
    let authors = (100..16_100).map(|peer| (peer, "a".to_owned())).collect();
    let mut full = Room::load(RoomData { authors, ..RoomData::default() }).unwrap();
    // Stands for a document with that many writers, which would take long to make.
    full.version = (100..16_100).map(|peer| (peer, i32::from(peer != 100))).collect();
    full.version.insert(100, 0);
    assert_eq!(full.apply("a", &[append(&client(1), "x")], Sender::Unknown).err(), Some(RoomError::TooManyPeers));
    assert!(full.apply("a", &[append(&client(100), "x")], Sender::Unknown).is_ok());

    let crowd: Vec<_> = (0..1001).map(|peer| append(&client(peer), "x")).collect();
    assert_eq!(Kept::new().apply("a", &crowd.iter().collect::<Vec<_>>()).err(), Some(RoomError::TooManyPeers));
    let widest: VersionVector = (0..16_000).map(|n| (u64::MAX - 1 - n, i32::MAX)).collect();
    assert!(widest.encode().len() < 240 << 10);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn a_retry_is_idempotent(steps in vec((0..3usize, "[a-z]{1,4}", any::<bool>(), any::<prop::sample::Index>()), 1..25)) {
        let (mut kept, clients) = (Kept::new(), [1, 2, 3].map(client));
        let mut sent = Vec::new();
        for (who, text, syncs, retry) in steps {
            if syncs {
                clients[who].import_batch(&kept.stored.updates).unwrap();
            }
            let update = append(&clients[who], &text);
            let edit = kept.apply(&who.to_string(), &[&update]).unwrap().unwrap();
            prop_assert_eq!(edit.op_count(), text.len() as u64);
            sent.push((who, update));

            let (before, (who, again)) = (kept.text(), retry.get(&sent));
            prop_assert!(kept.apply(&who.to_string(), &[again]).unwrap().is_none());
            prop_assert_eq!(kept.text(), before);
        }
        let snapshot = Some(kept.room.snapshot().unwrap());
        let mut compacted = Room::load(RoomData { snapshot, ..RoomData::default() }).unwrap();
        prop_assert_eq!(compacted.value().unwrap(), kept.room.value().unwrap());
    }
}
