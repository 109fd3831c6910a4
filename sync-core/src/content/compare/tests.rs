use proptest::prelude::*;

use super::{change::ChangeKind, compare};
use crate::content::{Marks, Node};

fn lines(lines: &[&str]) -> Node {
    Node::of_blocks("doc", lines.iter().map(|line| Node::paragraph(line)))
}

fn summary(before: &Node, after: &Node) -> Vec<String> {
    let changes = compare(before, after).into_iter();
    changes.map(|change| format!("{:?} {}", change.kind, change.text.unwrap_or_default()).trim().to_owned()).collect()
}

#[test]
fn a_break_is_not_a_change_of_words() {
    assert_eq!(summary(&lines(&["one two"]), &lines(&["one ", "two"])), ["BlockSplit"]);
    assert_eq!(summary(&lines(&["spring"]), &lines(&["spr", "ing"])), ["BlockSplit"]);
    assert_eq!(summary(&lines(&["one ", "two"]), &lines(&["one two"])), ["BlockJoined"]);
    assert_eq!(
        summary(&lines(&["in spring we ship"]), &lines(&["in spr", "ing we ship it"])),
        ["BlockSplit", "TextInserted  it"]
    );
}

#[test]
fn a_new_line_before_a_changed_one_is_a_new_block() {
    assert_eq!(
        summary(&lines(&["body text"]), &lines(&["Title", "body text!"])),
        ["BlockInserted Title", "TextInserted !"]
    );
}

#[test]
fn an_outer_block_is_reported_once() {
    let list = |start: i64, items: &[&[&str]]| {
        let item = |lines: &&[&str]| Node::of_blocks("listItem", lines.iter().map(|line| Node::paragraph(line)));
        Node::of_blocks("doc", [Node::of_blocks("orderedList", items.iter().map(item)).with("start", start)])
    };
    let two = list(1, &[&["a"], &["b"]]);
    assert_eq!(summary(&two, &list(5, &[&["a"], &["b"]])), ["BlockChanged"]);
    assert_eq!(summary(&two, &list(1, &[&["a", "b"]])), ["BlockRegrouped"]);
    assert_eq!(summary(&two, &list(1, &[&["new"], &["a"], &["b"]])), ["BlockInserted new"]);
}

fn any_doc() -> impl Strategy<Value = Node> {
    let line = ("[ab \u{2029}\u{fffc}]{0,5}", any::<[bool; 4]>()).prop_map(|(text, [bold, heading, image, quoted])| {
        let mut line = Node::new(if heading { "heading" } else { "paragraph" }, Vec::new());
        line.push_text(&text, &Marks::from_iter(bold.then(|| ("bold".to_owned(), Default::default()))));
        line.children.extend(image.then(|| crate::content::Child::Node(Node::new("image", Vec::new()))));
        if quoted { Node::of_blocks("blockquote", [line]) } else { line }
    });
    prop::collection::vec(line, 0..4).prop_map(|blocks| Node::of_blocks("doc", blocks))
}

proptest! {
    #[test]
    fn every_difference_is_reported_and_the_words_add_up(before in any_doc(), after in any_doc()) {
        prop_assert!(compare(&before, &before).is_empty());
        let changes = compare(&before, &after);
        prop_assert_eq!(changes.is_empty(), before == after);
        let length = |doc: &Node| doc.descendants().flat_map(Node::spans).flat_map(|span| span.text.chars()).count();
        let sum = |kinds: [ChangeKind; 2]| {
            let texts = changes.iter().filter(|change| kinds.contains(&change.kind)).flat_map(|change| &change.text);
            texts.flat_map(|text| text.chars()).count()
        };
        prop_assert_eq!(
            length(&before) + sum([ChangeKind::TextInserted, ChangeKind::BlockInserted]),
            length(&after) + sum([ChangeKind::TextDeleted, ChangeKind::BlockDeleted])
        );
    }
}
