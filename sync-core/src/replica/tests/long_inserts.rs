//! Edits that are concurrent with long inserts merge as they do in a plain document.

use loro::{IdSpan, LoroDoc, LoroText, VersionVector};

use super::{Dice, Pair, edit, seeds, type_in};
use crate::{
    replica::{
        long_inserts::{self, LONG},
        working_copy::MAX_YOUNG_PEERS,
    },
    room::Sender,
};

fn paste(text: &LoroText, dice: &mut Dice) {
    let pasted = "ab🙂 ".repeat(LONG as usize / 4 + dice.below(60));
    text.insert(dice.below(text.len_unicode() + 1), &pasted).unwrap();
}

#[test]
fn pastes_among_lagging_typists_end_as_in_a_plain_document() {
    for seed in seeds(4) {
        eprintln!("seed {seed}");
        let mut dice = Dice::new(seed);
        let mut pair = Pair::aged(if seed % 2 == 0 { 1 } else { MAX_YOUNG_PEERS + 5 });
        pair.take(edit(&pair.client(9), |doc| drop(doc.get_map("map").insert_container("child", LoroText::new()))));
        let mut clients: Vec<_> = (2..5).map(|peer| (pair.client(peer), pair.log.len())).collect();
        for _ in 0..80 {
            let (client, received) = &mut clients[dice.below(3)];
            let lag = dice.below(8);
            while *received + lag < pair.log.len() {
                client.import(&pair.log[*received]).unwrap();
                *received += 1;
            }
            let child = client.get_map("map").get("child").unwrap().into_container().unwrap().into_text().unwrap();
            let text = if dice.below(3) == 0 { child } else { client.get_text("t") };
            let half = text.len_unicode() / 2;
            pair.take(edit(client, |_| match dice.below(12) {
                0 | 1 => paste(&text, &mut dice),
                2 if half > 0 => text.delete(dice.below(half), half).unwrap(),
                3 if half > 0 => text.mark(dice.below(half)..half, "bold", dice.below(2) == 0).unwrap(),
                _ => type_in(&text, &mut dice),
            }));
            match dice.below(25) {
                0 => pair.reload(),
                1 => pair.compact(),
                2 => pair.check(&VersionVector::new()),
                _ => {}
            }
        }
        pair.check(&VersionVector::new());
        assert_eq!(pair.room.with_state(|doc| Ok(doc.get_deep_value())).unwrap(), pair.plain.get_deep_value());
    }
}

#[test]
fn an_insert_is_long_only_where_its_characters_stand_side_by_side() {
    let count = |positions: [usize; 2]| {
        let doc = LoroDoc::new();
        for position in positions {
            doc.get_text("t").insert(position, &"x".repeat(LONG as usize / 2)).unwrap();
            doc.set_next_commit_message(&position.to_string());
            doc.commit();
        }
        long_inserts::find(&doc, &[IdSpan::new(doc.peer_id(), 0, LONG as i32)]).len()
    };
    assert_eq!([count([0, LONG as usize / 2]), count([0, 1])], [1, 0]);
}

#[test]
fn an_insert_past_the_end_is_still_refused_beside_a_long_one() {
    let mut pair = Pair::aged(1);
    let (paster, crafter) = (pair.client(2), pair.client(3));
    pair.take(edit(&paster, |doc| paste(&doc.get_text("t"), &mut Dice::new(1))));
    let before = crafter.oplog_vv();
    crafter.get_text("t").insert(0, "x").unwrap();
    let honest = serde_json::to_string(&crafter.export_json_updates(&before, &crafter.oplog_vv()).unwrap()).unwrap();
    let crafted = Pair::aged(1).client(4);
    crafted.detach();
    let update =
        edit(&crafted, |doc| drop(doc.import_json_updates(honest.replace("\"pos\":0", "\"pos\":5000")).unwrap()));
    assert!(pair.room.apply("a", &[update], Sender::InStep).is_err());
}
