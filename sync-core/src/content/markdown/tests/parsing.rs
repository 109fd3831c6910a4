use super::{parse, round_trip_fault, sketch_children};
use crate::content::markdown::is_safe_address;

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let fault = |(markdown, expected): &(&str, &str)| {
        let found = sketch_children(&parse(markdown).unwrap()).replace("paragraph", "p");
        if found == *expected { round_trip_fault(markdown) } else { Some(format!("{markdown:?} gave {found}")) }
    };
    let faults: Vec<String> = cases.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn blocks_and_marks_get_the_names_that_tiptap_has() {
    check(&[
        ("", "p"),
        ("\u{FEFF}## a\r\n\r\nb\r\nc  \r\nd", "heading{level=2}('a') p('b c' hardBreak 'd')"),
        ("> a\n\n***\n\n>", "blockquote(p('a')) horizontalRule blockquote(p)"),
        ("```js\na\n\n```\n\n    b\n", "codeBlock{language=js}('a\n') codeBlock('b')"),
        ("3. a\n   - b\n4.", "orderedList{start=3}(listItem(p('a') bulletList(listItem(p('b')))) listItem(p))"),
        ("- [x] a\n- [ ]", "taskList(taskItem{checked=true}(p('a')) taskItem{checked=false}(p))"),
        ("***a** b* ~~`c`~~", "p(bold:italic:'a' italic:' b' ' ' code:strike:'c')"),
        ("[a](/b 'c') <d@e.f>", "p(link{href=/b title=c}:'a' ' ' link{href=mailto:d@e.f}:'d@e.f')"),
        ("a ![*b*](c.png)", "p('a ' image{alt=b src=c.png})"),
        (
            "a|b\n-|-:\nc",
            "table(tableRow(tableHeader(p('a')) tableHeader{align=right}(p('b'))) \
             tableRow(tableCell(p('c')) tableCell{align=right}(p)))",
        ),
        ("| |\n|-|\n|a&#10;b|", "table(tableRow(tableCell(p('a' hardBreak 'b'))))"),
    ]);
}

#[test]
fn html_stays_text() {
    check(&[
        ("<script>\n  a(*b*)\n</script>\n", "p('<script>' hardBreak '  a(*b*)' hardBreak '</script>')"),
        ("a <b>c</b><br> <!-- d -->", "p('a <b>c</b><br> <!-- d -->')"),
        ("> - <div>\n>   a\n> - b", "blockquote(bulletList(listItem(p('<div>' hardBreak 'a')) listItem(p('b'))))"),
    ]);
}

#[test]
fn a_script_address_stays_text() {
    check(&[
        ("[*a*](javascript:b() 'c')", "p('[' italic:'a' '](javascript:b() \"c\")')"),
        ("[a](JaVa&#9;Script&colon;b)", "p('[a](JaVa\tScript:b)')"),
        ("[a](data:b&#10;c)", "p('[a](data:b c)')"),
        ("<vbscript:a>", "p('<vbscript:a>')"),
        ("![a](data:image/svg+xml,b)", "p('![a](data:image/svg+xml,b)')"),
        ("[a]\n\n[a]: < javascript:b>", "p('[a]( javascript:b)')"),
    ]);
    for address in
        ["\u{1}javascript:a", "java\nscript:a", "\u{200B}data:a", "javascript&#58;a", "javascript&colon;a", "file:///a"]
    {
        assert!(!is_safe_address(address), "{address:?}");
    }
    for address in ["", "HTTPS://a/b:c", "mailto:a@b", "a/b:c", "#a:b", "?a:b", "//a", "Q&A.md", "../a"] {
        assert!(is_safe_address(address), "{address:?}");
    }
}

#[test]
fn nothing_is_dropped() {
    check(&[
        ("---\ntitle: a\n---\nb", "codeBlock{language=yaml front-matter}('title: a') p('b')"),
        ("+++\ntitle = 'a'\n+++", "codeBlock{language=toml front-matter}('title = 'a'')"),
        ("---\na\n---", "horizontalRule heading{level=2}('a')"),
        (
            "[a]\n\n[b]: /1\n[a]: /2\n[A]: /3\n  'c'",
            "p(link{href=/2}:'a') p('[b]: /1' hardBreak '[A]: /3' hardBreak ''c'')",
        ),
        ("> [a]: /1\n> b\n\n- [c]: /2", "blockquote(p('[a]: /1') p('b')) bulletList(listItem(p('[c]: /2')))"),
        ("- [a][]\n\n[b]: /1\n[a]: /2", "bulletList(listItem(p(link{href=/2}:'a'))) p('[b]: /1')"),
        ("a[^1] [^2]\n\n[^1]: Ibid.\n\n    *b*", "p('a[^1] [^2]') p('[^1]: Ibid.') p(italic:'b')"),
        ("|a|\n|-|\n|b|c|d|", "table(tableRow(tableHeader(p('a'))) tableRow(tableCell(p('b |c|d'))))"),
        ("```js title=\"a\" {1}\n```", "codeBlock{language=js title=\"a\" {1}}"),
        ("[](/a) [b]()", "p(link{href=/a}:'/a' ' ' link{href=}:'b')"),
        ("[![a](b.png)](/c)", "p(image{alt=a src=b.png} link{href=/c}:'/c')"),
        ("![a [b](/c)](d.png)", "p(image{alt=a [b](/c) src=d.png})"),
        ("- a\n- [x] b", "bulletList(listItem(p('a'))) taskList(taskItem{checked=true}(p('b')))"),
        ("1. [x] a", "orderedList{start=1}(listItem(p('[x] a')))"),
        ("- # a", "bulletList(listItem(p heading{level=1}('a')))"),
        ("a\0b", "p('a\u{FFFD}b')"),
    ]);
}

#[test]
fn what_would_cost_too_much_is_refused() {
    let wide_table = format!("{}\n{}\n{}", "|a".repeat(500), "|-".repeat(500), "b\n".repeat(500));
    let cases = [
        (">".repeat(91), "more than 90 deep"),
        ("- ".repeat(46) + "a", "more than 90 deep"),
        (">".repeat(100_000), "more than 90 deep"),
        ("- ".repeat(50_000) + "a" + &"\n".repeat(100_000), "more than 90 deep"),
        ("a\\\n".repeat(500_001), "more than 500000 blocks, marks and breaks"),
        (wide_table, "lack more than 100000 cells by line 203"),
        (format!("[{}](/{})", "*a* ".repeat(1000), "b".repeat(100_000)), "long link addresses"),
        (format!("{}\n\n[a]: /{}", "[a] ".repeat(200), "b".repeat(1000)), "long link addresses"),
    ];
    for (markdown, expected) in cases {
        let message = parse(&markdown).map(drop).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    for markdown in [">".repeat(90), "- ".repeat(45) + "a", format!("{0}a{0}", "**".repeat(10_000))] {
        assert_eq!(round_trip_fault(&markdown), None);
    }
}
