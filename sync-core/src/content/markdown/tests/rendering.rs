use serde_json::json;

use super::{parse, render};
use crate::content::{Attributes, Child, Marks, Node};

/// A paragraph of spans, each with the names of its marks.
fn marked(spans: &[(&str, &str)]) -> Node {
    let mut paragraph = Node::paragraph("");
    for (text, names) in spans {
        paragraph.push_text(text, &names.split_whitespace().map(|name| (name.to_owned(), Attributes::new())).collect());
    }
    paragraph
}

fn with_text(kind: &str, text: &str) -> Node {
    Node::new(kind, Node::paragraph(text).children)
}

fn written<const N: usize>(blocks: [Node; N]) -> String {
    render(&Node::of_blocks("doc", blocks))
}

#[test]
fn ordinary_markdown_is_written_as_it_came() {
    let markdown = r#"---
title: Plan
---

# 1. Plan for C#

**Bold**, *italic*, ***both***, ~~gone~~, `a | b`, un*believ*able, [a **link**](https://a.example/b_(c) "Title").\
See <https://a.example/?b=1&c=2> and ![a chart](chart.png).

2 * 3 < 7 & snake_case_name [sic] costs ~5 $, in C:\Users! #1 - 3.5 > 2 | AT&T

- One
  1. Nested
  2. Again
- Two

* Another list

- [x] Done
- [ ] Open

7. First

   > Quoted
   >
   > ```rust
   > let a = 1;
   >
   > ```

8. Second

---

| Name | Price |
| :--- | ---: |
| a \| b | `1` |
"#;
    assert_eq!(render(&parse(markdown).unwrap()), markdown);
}

#[test]
fn text_that_looks_like_markdown_is_escaped() {
    for (text, expected) in [
        ("# a", r"\# a"),
        ("1. a", r"1\. a"),
        ("---", r"\---"),
        ("*a* `b`", r"\*a\* \`b\`"),
        ("[a](b)", r"[a]\(b)"),
        ("[a]: b", r"\[a]: b"),
        ("<b>&amp;", r"\<b>\&amp;"),
        ("    a ", "&#32;   a&#32;"),
        ("a\n- b\n", "a\\\n\\- b&#10;"),
    ] {
        assert_eq!(written([Node::paragraph(text)]), format!("{expected}\n"));
    }
}

#[test]
fn marks_are_written_wherever_an_editor_put_them() {
    let cases: [(&[_], _); 6] = [
        (&[("a", ""), (" b ", "bold"), ("c", "")], "a **b** c"),
        (&[("Note:", "strong"), ("a", "")], "**Note:**&#97;"),
        (&[("“", ""), ("a.", "em"), ("”", "")], "“*a.*”"),
        (&[("a ", "bold"), ("b", "bold italic"), (" c", "italic")], "**a *b***_&#32;c_"),
        (&[("a", "code underline"), ("`", "code")], "`` a` ``"),
        (&[("a", "underline"), (" ", "bold"), ("b", "link")], "a b"),
    ];
    for (spans, expected) in cases {
        assert_eq!(written([marked(spans)]), format!("{expected}\n"));
    }
}

#[test]
fn a_stored_script_address_is_no_link() {
    let mut paragraph = Node::paragraph("");
    let link = json!({ "href": " JavaScript:a()" }).as_object().cloned().unwrap();
    paragraph.push_text("b", &Marks::from([("link".to_owned(), link)]));
    let image = Node::new("image", Vec::new()).with("src", "data:c");
    assert_eq!(written([paragraph, image]), "b\n\n![]\\(data:c)\n");
}

#[test]
fn the_text_of_any_node_is_shown() {
    let mut greeting = Node::paragraph("Hello ");
    greeting.children.push(Child::Node(Node::new("mention", Vec::new()).with("id", "u1").with("label", "Ann")));
    let callout = Node::of_blocks("callout", [with_text("summary", "a"), Node::paragraph(""), greeting]);
    assert_eq!(written([callout]), "a\n\nHello Ann\n");

    let mut item = with_text("item", "a");
    item.children.push(Child::Node(Node::of_blocks("ordered_list", [with_text("list_item", "b")]).with("order", 1.0)));
    assert_eq!(written([item, with_text("item", "c")]), "- a\n  1. b\n- c\n");

    let heading = with_text("heading", "a\nb").with("level", 2.0);
    assert_eq!(written([heading, with_text("code_block", "```")]), "## a&#10;b\n\n````\n```\n````\n");
    for kind in ["doc", "bulletList", "table", "horizontalRule"] {
        assert_eq!(render(&with_text(kind, "a")), "a\n");
    }
    assert_eq!(written([Node::paragraph("")]), "");
}

#[test]
fn cells_stay_under_their_columns() {
    let cell = |text| Node::of_blocks("tableCell", [Node::paragraph(text)]);
    let two_blocks = Node::of_blocks("tableCell", [Node::paragraph("c"), with_text("heading", "d")]);
    let first = Node::of_blocks("tableRow", [cell("a").with("rowspan", 2), cell("b").with("colspan", 2)]);
    let table = Node::of_blocks("table", [first, Node::of_blocks("tableRow", [two_blocks, cell("e")])]);
    assert_eq!(written([table]), "|  |  |  |\n| --- | --- | --- |\n| a | b |  |\n|  | c&#10;d | e |\n");
}
