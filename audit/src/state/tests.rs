use std::sync::Arc;

use tiergate_policies::Timestamp;

use super::*;
use crate::{EditSummary, FORMAT, Findings, RecordedDecision, Row};

const CHAIN: &str = "doc:a/public";

fn row(id: u64, update: Option<&[u8]>) -> Row {
    let verdict = RecordedDecision {
        subject: String::new(),
        delegator: None,
        token_id: None,
        operation: String::new(),
        action: String::new(),
        resource: String::new(),
        decision: "allow".into(),
        reason: None,
        policies: "[]".into(),
        policy_version: 0,
        policy_hash: [0; 32],
        inputs_hash: [0; 32],
    };
    let edit = update.map(|data| EditSummary::new(data, [].into_iter(), &[]));
    let time = Timestamp::from_millis(0);
    Row {
        format: FORMAT,
        id,
        chain: CHAIN.into(),
        seq: id,
        time,
        repeats: 1,
        verdict: Arc::new(verdict),
        edit,
        detail: None,
    }
}

fn write(name: &str, was: Option<&str>, is: Option<&str>) -> StateNote {
    let [was, is] = [was, is].map(|text| text.map(|text| Hash::of(text.as_bytes())));
    StateNote { table_rows: [(name.to_owned(), RowChange { was, is })].into(), ..StateNote::default() }
}

/// How many findings these rows give. They have the IDs 1, 2, 3 and so on.
fn problems(rows: Vec<(Option<&[u8]>, StateNote)>) -> u64 {
    let mut logged = LoggedState::new(State::default(), 0);
    let mut findings = Findings::default();
    for (id, (update, note)) in (1..).zip(rows) {
        logged.apply(&row(id, update), note, &mut findings);
    }
    findings.count
}

#[test]
fn a_load_of_access_is_held_against_the_state_of_its_own_time() {
    let with_load = |as_of, text: &str| {
        let hash = hash_of_access([(&"users/a".to_owned(), &Hash::of(text.as_bytes()))]);
        problems(vec![
            (None, write("users/a", None, Some("first"))),
            (None, write("users/a", Some("first"), Some("second"))),
            (None, write("grants/b", None, Some("grant"))),
            (None, StateNote { loaded_access: Some(LoadNote { as_of, hash }), ..StateNote::default() }),
        ])
    };
    assert_eq!([with_load(1, "first"), with_load(2, "second")], [0, 0]);
    assert_eq!([with_load(1, "second"), with_load(2, "first"), with_load(3, "second")], [1, 1, 1]);
}

#[test]
fn a_load_of_a_room_is_held_against_the_updates_of_its_own_time() {
    let with_load = |as_of, data: &[u8]| {
        let hash = RoomState { updates: vec![StoredBlob::of(1, data)], ..RoomState::default() }.hash();
        let note =
            StateNote { loaded_rooms: [(String::new(), LoadNote { as_of, hash })].into(), ..StateNote::default() };
        problems(vec![(Some(b"one"), StateNote::default()), (Some(b"two"), StateNote::default()), (None, note)])
    };
    assert_eq!([with_load(1, b"one"), with_load(1, b"forged"), with_load(2, b"one")], [0, 1, 1]);
}

#[test]
fn a_baseline_reads_back_as_it_was_written() {
    let mut state = State::default();
    state.table_rows.insert("role_members/w/role:a/user:b".into(), Hash([1; 32]));
    let room = state.room_mut(CHAIN, "/suggestions/user:b");
    room.snapshot = Some(StoredBlob::of(3, b"snapshot"));
    room.updates.push(StoredBlob::of(4, b"update"));
    room.peers.insert(u64::MAX, PeerOwner::new("suggestion of user:b".into()));
    let baseline =
        Baseline { as_of: 7, coverage: Coverage { from_row: 2, since: Timestamp::from_millis(1500) }, state };

    let read = baseline.entries().parse().unwrap();
    let mut findings = Findings::default();
    baseline.state.compare(&read.state, &mut findings);
    assert_eq!((findings.count, read.as_of, read.coverage), (0, 7, baseline.coverage));
    baseline.state.compare(&State::default(), &mut findings);
    assert_eq!(findings.count, 4);
}
