use loro::{LoroDoc, LoroText};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use super::{Source, integrity::Schema, keeping_fit, put, read, spans};
use crate::content::{markdown, plain};

fn schema(declared: Value) -> Result<Schema, String> {
    let schema: Schema = serde_json::from_value(declared).map_err(|error| error.to_string())?;
    schema.check_itself().map(|()| schema)
}

fn put_checked(doc: &LoroDoc, schema: Option<&Schema>, source: Source<'_>) -> Vec<String> {
    let notes = keeping_fit(doc, schema, true, |doc| put(doc, None, schema, source)).unwrap();
    doc.commit();
    notes
}

fn as_markdown(doc: &LoroDoc) -> String {
    markdown::render(&read(doc, None, None).unwrap())
}

#[test]
fn a_plain_text_keeps_its_blank_lines_and_unknown_marks() {
    let doc = LoroDoc::new();
    spans::allow_any_mark(&doc);
    let text = doc.get_text("notes");
    text.insert(0, "Plan\n\nThe first step\n").unwrap();
    text.mark(10..15, "colour", "red").unwrap();
    put_checked(&doc, None, Source::Markdown("# Plan\n\nThe next **step**\n\n- [x] [done](https://example.com)"));
    let expected = json!([
        { "insert": "Plan" },
        { "insert": "\n", "attributes": { "header": 1 } },
        { "insert": "\nThe " },
        { "insert": "next", "attributes": { "colour": "red" } },
        { "insert": " " },
        { "insert": "step", "attributes": { "bold": true } },
        { "insert": "\n" },
        { "insert": "done", "attributes": { "link": "https://example.com" } },
        { "insert": "\n", "attributes": { "list": "checked" } },
    ]);
    assert_eq!(json!(super::read_delta(&doc, None, None).unwrap()), expected);
    for (source, named) in [("| a |\n|-|", "a table"), ("![a](b.png)", "an image")] {
        assert!(put(&doc, None, None, Source::Markdown(source)).unwrap_err().to_string().contains(named));
    }
    assert_eq!(put_checked(&doc, None, Source::Markdown("7. seven")).len(), 1);
}

#[test]
fn new_blocks_of_a_tree_follow_its_conventions() {
    let doc = LoroDoc::new();
    let tree = doc.get_tree("blocks");
    let add = |parent, kind: &str, text: Option<&str>| {
        let node = tree.create(parent).unwrap();
        let fields = tree.get_meta(node).unwrap();
        fields.insert("kind", kind).unwrap();
        text.inspect(|text| fields.insert_container("body", LoroText::new()).unwrap().insert(0, text).unwrap());
        Some(node)
    };
    let heading = add(None, "heading", Some("Plan"));
    add(heading, "paragraph", Some("Intro"));
    let list = add(None, "list", None);
    let item = add(list, "item", Some("one"));
    tree.get_meta(item.unwrap()).unwrap().insert("owner", "ann").unwrap();
    assert_eq!(as_markdown(&doc), "# Plan\n\nIntro\n\n- one\n");

    let wanted = "## The plan\n\nIntro\n\n- one more\n- *two*\n\nEnd\n";
    assert_eq!(put_checked(&doc, None, Source::Markdown(wanted)), Vec::<String>::new());
    assert_eq!(as_markdown(&doc), wanted);
    let fields = |node| spans::json(&tree.get_meta(node).unwrap().get_deep_value());
    let items: Vec<_> = tree.children(list).unwrap().into_iter().map(fields).collect();
    assert_eq!(
        items,
        [json!({ "kind": "item", "body": "one more", "owner": "ann" }), json!({ "kind": "item", "body": "two" })]
    );
    assert_eq!(fields(heading.unwrap()), json!({ "kind": "heading", "level": 2, "body": "The plan" }));
}

#[test]
fn a_schema_names_its_own_mistakes() {
    let with_content =
        |content: &str| schema(json!({ "extends": "tiptap/gfm", "nodes": { "pair": { "content": content } } }));
    assert!(with_content("(heading | paragraph){1, 2} list?").is_ok());
    assert!(with_content("pargraph+").unwrap_err().contains("\"pargraph\" is neither"));
    assert!(with_content("(paragraph").unwrap_err().contains("not well formed"));
    assert!(with_content("paragraph.").unwrap_err().contains("no meaning"));
    assert!(schema(json!({ "extends": "tiptap" })).unwrap_err().contains("tiptap/starter-kit"));
    assert!(schema(json!({ "nodes": { "paragraph": {} } })).unwrap_err().contains("no `doc`"));
}

#[test]
fn markdown_takes_the_names_of_the_declared_schema() {
    let nodes = json!({
        "doc": { "content": "block+" },
        "paragraph": { "group": "block", "content": "text*" },
        "code_block": { "group": "block", "content": "text*", "marks": "" },
    });
    let basic = schema(json!({ "nodes": nodes, "marks": { "strong": {} } })).unwrap();
    let doc = LoroDoc::new();
    let notes = put_checked(&doc, Some(&basic), Source::Markdown("**a**\n\n```rust\nb\n```"));
    assert_eq!(notes, ["\"code_block\" has no attribute \"language\" in this schema, so it was left out"]);
    let content = read(&doc, None, None).unwrap();
    assert_eq!(content.nodes().map(|node| node.kind.as_str()).collect::<Vec<_>>(), ["paragraph", "code_block"]);
    assert!(content.nodes().flat_map(|node| node.spans()).any(|span| span.marks.contains_key("strong")));
}

fn some_markdown() -> impl Strategy<Value = String> {
    let words =
        ["one", "two", "naïve", "🚀", "日本", "**bold**", "*it*", "`code`", "[a](/b)", "[a](/c)", "![x](/y)", "x\\\ny"];
    let line = vec(prop::sample::select(words.to_vec()), 0..5).prop_map(|words| words.join(" "));
    let forms = [
        "@",
        "@",
        "# @",
        "## @",
        "> @",
        "- @\n- one",
        "- one\n  - @",
        "1. @",
        "- [ ] @",
        "- [x] @",
        "```\n@\n```",
        "---",
    ];
    let forms = [forms.as_slice(), &["| a | b |\n|-|-|\n| @ | two |", "> - @\n>\n> two"]].concat();
    let block = (prop::sample::select(forms), line).prop_map(|(form, line)| form.replace('@', &line));
    vec(block, 0..6).prop_map(|blocks| blocks.join("\n\n"))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_document_becomes_any_other_and_then_stays(sources in vec(some_markdown(), 1..4)) {
        let gfm = Schema::built_in().remove("tiptap/gfm");
        let doc = LoroDoc::new();
        for source in &sources {
            let notes = put_checked(&doc, gfm.as_ref(), Source::Markdown(source));
            if notes.iter().all(|note| !note.starts_with("text cannot be both")) {
                prop_assert_eq!(markdown::parse(&as_markdown(&doc)), markdown::parse(source));
            }
            let ops = doc.len_ops();
            put_checked(&doc, gfm.as_ref(), Source::Markdown(source));
            put_checked(&doc, gfm.as_ref(), Source::Markdown(&as_markdown(&doc)));
            put_checked(&doc, gfm.as_ref(), Source::Text(&plain::render(&read(&doc, None, None).unwrap())));
            prop_assert_eq!(doc.len_ops(), ops);
        }
    }

    #[test]
    fn any_document_takes_any_text(first in some_markdown(), second in some_markdown()) {
        prop_assume!(!first.contains('|'));
        let gfm = Schema::built_in().remove("tiptap/gfm");
        let doc = LoroDoc::new();
        put_checked(&doc, gfm.as_ref(), Source::Markdown(&first));
        let text = plain::render(&markdown::parse(&second).unwrap());
        put_checked(&doc, gfm.as_ref(), Source::Text(&text));
        // An item that is left with a sublist alone still needs its own line.
        let lines = |text: &str| text.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect::<Vec<_>>();
        prop_assert_eq!(lines(&plain::render(&read(&doc, None, None).unwrap())), lines(&text));
    }
}
