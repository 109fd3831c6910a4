//! A room with a trimmed working copy ends as a plain document does.

use loro::{ContainerTrait, IdSpan, LoroDoc, LoroMap, LoroText, TreeParentId, VersionVector};

use super::{Dice, Pair, edit, seeds, type_in};
use crate::{replica::working_copy::MAX_YOUNG_PEERS, state};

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
        pair.compact_to_history();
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
