//! What a revert or a restore does where two people's work meets.

use loro::{IdSpan, LoroDoc, LoroText, PeerID, TreeParentId, cursor::Side};
use tiergate_sync_core::{
    RoomError,
    history::{self, SkipReason},
};

use crate::{
    GATEWAY, SUBJECT, now, on_server, ops_of, replica, restore, revert, send,
    shapes::{Block, Shape},
};

const OTHER: PeerID = 2;
const WITH_BLOCKS: [Shape; 2] = [Shape::Tree, Shape::ProseMirror];

/// Makes one edit under `peer`, and returns its ops.
fn by(doc: &LoroDoc, peer: PeerID, edit: impl FnOnce()) -> IdSpan {
    doc.set_peer_id(peer).unwrap();
    let start = ops_of(doc, peer).counter.end;
    edit();
    IdSpan::new(peer, start, ops_of(doc, peer).counter.end)
}

fn plain(words: &str) -> (LoroDoc, LoroText) {
    let doc = replica(OTHER);
    let text = doc.get_text("text");
    text.insert(0, words).unwrap();
    doc.commit();
    (doc, text)
}

fn shown(doc: &LoroDoc) -> String {
    Block::root(doc, Shape::Plain).show(doc)
}

#[test]
fn deleted_text_comes_back_around_what_was_typed_into_it_meanwhile() {
    let (doc, text) = plain("one two three");
    text.mark(4..7, "bold", true).unwrap();
    let offline = replica(3);
    send(&doc, &offline);
    let deletion = by(&doc, SUBJECT, || text.delete(3, 10).unwrap());
    offline.get_text("text").insert(8, "and ").unwrap();
    send(&offline, &doc);
    revert(&doc, deletion);
    assert_eq!(shown(&doc), "one <bold>two</> and three");
}

#[test]
fn text_that_came_back_is_still_its_writers_and_stays_away_once_someone_deletes_it() {
    let (doc, text) = plain("a");
    let insertion = by(&doc, SUBJECT, || text.insert(1, "bcd").unwrap());
    let deletion = by(&doc, 3, || text.delete(1, 3).unwrap());
    revert(&doc, deletion);
    by(&doc, OTHER, || text.delete(2, 1).unwrap());
    assert!(revert(&doc, deletion).is_nothing());
    assert_eq!(shown(&doc), "abd");
    revert(&doc, insertion);
    assert_eq!(shown(&doc), "a");
}

#[test]
fn reverting_ones_own_edits_together_with_their_revert_loses_nothing() {
    for shape in WITH_BLOCKS {
        let doc = replica(OTHER);
        let root = Block::start(&doc, shape);
        let first = root.insert(&doc, 0, "first");
        root.insert(&doc, 1, "second");
        let edit = by(&doc, SUBJECT, || {
            first.text(&doc).unwrap().delete(0, 2).unwrap();
            root.delete(&doc, 1);
        });
        for _ in 0..3 {
            let own_reverts = ops_of(&doc, GATEWAY);
            on_server(&doc, &[], |doc, how| history::revert(doc, &[edit, own_reverts], how));
            assert_eq!(root.show(&doc), "[first] [second]", "{shape:?}");
        }
    }
}

#[test]
fn a_mark_goes_back_except_where_someone_set_it_later() {
    let (doc, text) = plain("one two three");
    text.mark(8..13, "bold", true).unwrap();
    let edit = by(&doc, SUBJECT, || {
        text.mark(0..7, "link", "https://a.example").unwrap();
        text.unmark(8..13, "bold").unwrap();
    });
    by(&doc, OTHER, || text.mark(4..7, "link", "https://b.example").unwrap());
    assert_eq!(revert(&doc, edit).skipped, [SkipReason::ChangedLater]);
    assert_eq!(shown(&doc), "one <link>two</> <bold>three</>");
}

#[test]
fn text_that_comes_back_keeps_a_mark_that_the_same_edits_set_elsewhere() {
    let (doc, text) = plain("one two three");
    text.mark(4..7, "bold", true).unwrap();
    by(&doc, SUBJECT, || text.delete(3, 5).unwrap());
    by(&doc, OTHER, || text.push_str("!").unwrap());
    by(&doc, SUBJECT, || text.mark(0..2, "bold", true).unwrap());
    revert(&doc, ops_of(&doc, SUBJECT));
    assert_eq!(shown(&doc), "one <bold>two</> three!");
}

#[test]
fn an_attribute_goes_back_unless_someone_changed_it_later() {
    for shape in WITH_BLOCKS {
        let doc = replica(OTHER);
        let root = Block::start(&doc, shape);
        let attributes = root.insert(&doc, 0, "title").attributes(&doc).unwrap();
        let set = |keys: &[&str], value: i64| keys.iter().for_each(|key| attributes.insert(key, value).unwrap());
        set(&["a", "b", "c"], 1);
        let edit = by(&doc, SUBJECT, || {
            set(&["a", "b", "d"], 2);
            attributes.delete("c").unwrap();
        });
        by(&doc, OTHER, || set(&["b"], 3));
        assert_eq!(revert(&doc, edit).skipped, [SkipReason::ChangedLater]);
        assert_eq!(root.show(&doc), "[a=1 b=3 c=1 title]", "{shape:?}");
    }
}

#[test]
fn a_block_stays_for_the_work_of_others_in_it() {
    for shape in WITH_BLOCKS {
        let doc = replica(OTHER);
        let root = Block::start(&doc, shape);
        let edit = by(&doc, SUBJECT, || {
            let outer = root.insert(&doc, 0, "outer");
            outer.attributes(&doc).unwrap().insert("level", 2).unwrap();
            outer.insert(&doc, 0, "alone");
            outer.insert(&doc, 1, "inner");
        });
        by(&doc, OTHER, || root.all(&doc)[3].text(&doc).unwrap().insert(2, "mine").unwrap());
        assert_eq!(revert(&doc, edit).skipped, [SkipReason::HoldsLaterWork]);
        assert_eq!(root.show(&doc), "[level=2 [mine]]", "{shape:?}");
    }
}

#[test]
fn text_does_not_come_back_into_a_block_that_someone_else_deleted() {
    for shape in WITH_BLOCKS {
        let doc = replica(OTHER);
        let root = Block::start(&doc, shape);
        let text = root.insert(&doc, 0, "words").text(&doc).unwrap();
        let edit = by(&doc, SUBJECT, || text.delete(0, 2).unwrap());
        by(&doc, OTHER, || root.delete(&doc, 0));
        let done = revert(&doc, edit);
        assert!(done.is_nothing());
        assert_eq!(done.skipped, [SkipReason::BlockDeleted]);
    }
}

#[test]
fn a_moved_block_goes_back_unless_someone_moved_it_again() {
    let doc = replica(OTHER);
    let root = Block::start(&doc, Shape::Tree);
    let tree = doc.get_tree("blocks");
    ["a", "b", "c", "d"].into_iter().enumerate().for_each(|(at, words)| drop(root.insert(&doc, at, words)));
    let [a, b, c, d] = tree.roots()[..] else { panic!("there are four blocks") };
    let start = now(&doc);
    let edit = by(&doc, SUBJECT, || {
        tree.mov(b, d).unwrap();
        tree.mov_to(c, TreeParentId::Root, 0).unwrap();
    });
    by(&doc, OTHER, || tree.mov(c, a).unwrap());
    assert_eq!(revert(&doc, edit).skipped, [SkipReason::ChangedLater]);
    assert_eq!(root.show(&doc), "[a [c]] [b] [d]");
    restore(&doc, &start);
    assert_eq!(tree.roots(), [a, b, c, d]);
}

#[test]
fn erased_text_comes_back_neither_by_a_revert_nor_by_a_restore() {
    let (doc, text) = plain("kept ");
    by(&doc, 3, || text.insert(5, "erased").unwrap());
    let whole = now(&doc);
    let deletion = by(&doc, SUBJECT, || text.delete(0, 11).unwrap());
    let done = on_server(&doc, &[3], |doc, how| history::revert(doc, &[deletion], how));
    assert_eq!((shown(&doc).as_str(), done.skipped), ("kept ", vec![SkipReason::Erased]));
    assert!(on_server(&doc, &[3], |doc, how| history::restore(doc, &whole, how)).is_nothing());
}

#[test]
fn a_restore_keeps_the_cursors_of_unchanged_text_and_is_no_reason_to_bring_text_back_twice() {
    let (doc, text) = plain("one two three");
    let start = now(&doc);
    let cursor = text.get_cursor(8, Side::Middle).unwrap();
    let deletion = by(&doc, SUBJECT, || text.delete(0, 4).unwrap());
    restore(&doc, &start);
    assert_eq!(text.get_cursor(8, Side::Middle).unwrap().id, cursor.id);
    assert!(revert(&doc, deletion).is_nothing());
}

#[test]
fn a_restore_covers_the_containers_that_a_revert_reports() {
    let doc = replica(OTHER);
    let list = doc.get_movable_list("list");
    (0..3).for_each(|number| list.push(number).unwrap());
    doc.get_counter("count").increment(2.0).unwrap();
    let (start, value) = (now(&doc), doc.get_deep_value());
    let edit = by(&doc, SUBJECT, || {
        list.mov(0, 2).unwrap();
        list.set(0, "changed").unwrap();
        doc.get_counter("count").increment(5.0).unwrap();
    });
    let done = revert(&doc, edit);
    assert!(done.is_nothing());
    assert_eq!(done.skipped, [SkipReason::Unsupported]);
    restore(&doc, &start);
    assert_eq!(doc.get_deep_value(), value);
}

#[test]
fn many_deletions_between_the_keystrokes_of_others_all_come_back() {
    let (doc, text) = plain(&"ab".repeat(300));
    for at in 0..300 {
        by(&doc, SUBJECT, || text.delete(at, 1).unwrap());
        by(&doc, OTHER, || text.push_str("c").unwrap());
    }
    revert(&doc, ops_of(&doc, SUBJECT));
    assert_eq!(shown(&doc), "ab".repeat(300) + &"c".repeat(300));
}

#[test]
fn a_version_whose_mergeable_containers_nest_too_deep_is_refused() {
    let doc = replica(OTHER);
    (0..210).fold(doc.get_map("root"), |map, _| map.ensure_mergeable_map("child").unwrap());
    assert_eq!(now(&doc).of(&doc).err(), Some(RoomError::TooDeep));
}
