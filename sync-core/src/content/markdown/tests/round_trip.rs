use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::{parse, render, round_trip_fault};
use crate::content::{Attributes, Marks, Node, plain};

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "a", "b", "x", "é", "中", "。", "😀", "1", " ", " ", "  ", "\t", "\u{A0}", "\n", "\n", "\n\n", "\n  ", "\n    ", "\\", "\\\n",
    "*", "**", "***", "_", "__", "~", "~~", "`", "``", "\n```", "\n~~~", "#", "\n# ", "> ", "\n> ", "-", "- ", "\n- ", "\n* ",
    "+", "\n1. ", "2) ", ".", "[ ] ", "\n- [x] ", "---", "\n===", "|", "\n|a|b|\n|-|:-:|\n", ":", "!", "\"", "(", ")", "[", "]",
    "](/u)", "](<u v> 't')", "](javascript:a)", "![", "[a]", "\n[a]: /u", "[^1]", "\n[^1]: ", "<", ">", "<b>", "<div>", "<!--",
    "<http://a>", "@", "&", ";", "&amp;", "&#32;", "&#10;", "&#13;", "&#42;",
];

fn text(most: usize) -> impl Strategy<Value = String> {
    vec(select(FRAGMENTS), 1..most).prop_map(|fragments| fragments.concat())
}

/// One bit for each mark, and two different links.
fn marks(bits: u8) -> Marks {
    let names = ["bold", "italic", "strike", "code", "link"].into_iter().enumerate();
    let link = || Attributes::from_iter([("href".to_owned(), if bits & 32 == 0 { "/a" } else { "/b (" }.into())]);
    let chosen = names.filter(|(bit, _)| bits & (1 << bit) != 0);
    chosen.map(|(_, name)| (name.to_owned(), if name == "link" { link() } else { Attributes::new() })).collect()
}

/// Each character that is no space, with its marks.
fn marked_characters(doc: &Node) -> Vec<(char, &Marks)> {
    let spans = doc.descendants().flat_map(Node::spans);
    spans.flat_map(|span| span.text.chars().filter(|c| !c.is_whitespace()).map(|c| (c, &span.marks))).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(19),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_was_parsed_survives_writing(markdown in text(30)) {
        prop_assert_eq!(round_trip_fault(&markdown), None);
    }

    #[test]
    fn an_editors_text_and_marks_survive_writing(spans in vec((text(4), 0..64u8, 0..64u8), 1..7), place in 0..4) {
        let mut line = Node::paragraph("");
        for (text, bits, mask) in spans {
            line.push_text(&text, &marks(bits & (mask | 3)));
        }
        let wrap = |inner, kind| Node::of_blocks(kind, [inner]);
        let doc = match place {
            0 => wrap(line, "doc"),
            1 => wrap(Node::new("heading", line.children), "doc"),
            2 => ["listItem", "bulletList", "blockquote", "doc"].into_iter().fold(line, wrap),
            _ => ["tableHeader", "tableRow", "table", "doc"].into_iter().fold(line, wrap),
        };
        let written = render(&doc);
        let again = parse(&written).unwrap();
        prop_assert_eq!(plain::render(&again), plain::render(&doc), "{}", written);
        prop_assert_eq!(marked_characters(&again), marked_characters(&doc), "{}", written);
    }
}
