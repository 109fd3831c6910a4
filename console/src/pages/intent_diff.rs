//! What an intent would change, as a person reads it.

use maud::{Markup, html};
use serde_json::Value;

use super::invisible::spelled_out;
use crate::request::JsonFields;

/// The gateway gives so much text on each side of a change. Where there is that much, there may be more.
const CONTEXT_CHARS: usize = 60;

/// Each of the intent's `changes`.
pub fn changes(intent: &Value) -> Markup {
    spelled_out(&html! {
        @for room in intent.list("changes") {
            section.change {
                h3 { (place(room)) }
                @for group in room.list("diff").chunk_by(belong_together) {
                    @if group.iter().all(is_new_block) { (new_blocks(group)) } @else { (line_of_changes(group)) }
                }
                @for comment in room.list("comments") { (comment_change(comment)) }
                @if room.flag("diffIncomplete") { (other_data(room)) }
                @else if room.list("diff").is_empty() && room.list("comments").is_empty() { p.muted { "Nothing that a reader sees would change." } }
                @if !room.list("historyOnly").is_empty() { (history_only(room)) }
            }
        }
        @if intent.flag("changesHidden") { p.notice.bad { "It also changes something that you may not read, so you cannot confirm it." } }
        @else if intent.list("changes").is_empty() { p.muted { "The gateway sees no change of the document in this call." } }
    })
}

/// Changes of content that come without the text around them. Only words that touch can then share a line.
pub fn bare_changes(changes: &[Value]) -> Markup {
    let touch =
        |first: &Value, second: &Value| is_of_words(first) && is_of_words(second) && gap(first, second) == Some(0);
    html! { @for line in changes.chunk_by(touch) { (line_of_changes(line)) } }
}

fn place(room: &Value) -> Markup {
    let tier = html! { span.badge { (room.text("tier")) } };
    html! {
        @match room.text("room") {
            "comments" => { "Comments on " (tier) }
            "suggestion" if room.flag("rejected") => { "This suggestion for " (tier) " is thrown away" }
            "suggestion" => { "A suggestion for " (tier) }
            _ => { "The text of " (tier) }
        }
    }
}

fn is_of_words(change: &Value) -> bool {
    matches!(change.text("type"), "textInserted" | "textDeleted")
}

/// The number of characters between two changes in the same text.
fn gap(first: &Value, second: &Value) -> Option<usize> {
    let (first, second) = (first.at("before"), second.at("before"));
    let gap = second.number("start").saturating_sub(first.number("end"));
    let is_same_text = !first.text("container").is_empty() && first.at("container") == second.at("container");
    usize::try_from(gap).ok().filter(|_| is_same_text)
}

fn is_new_block(change: &Value) -> bool {
    change.text("type") == "blockInserted"
}

/// Words that change close to each other, or blocks that are added in one place.
fn belong_together(first: &Value, second: &Value) -> bool {
    let are_close = gap(first, second).is_some_and(|gap| gap <= CONTEXT_CHARS);
    (is_of_words(first) && is_of_words(second) && are_close)
        || (is_new_block(first) && is_new_block(second) && first.at("before") == second.at("before"))
}

fn new_blocks(blocks: &[Value]) -> Markup {
    let before = blocks.first().map_or("", |first| first.text("textBefore"));
    html! {
        div.passage {
            @for (at, block) in blocks.iter().enumerate() {
                span.muted { (label(block)) @if at == 0 && !before.is_empty() { ", after " q { bdi { @if is_cut(before) { "…" } (before) } } } }
                p dir="auto" { (changed_words(block)) }
            }
        }
    }
}

fn is_cut(context: &str) -> bool {
    context.chars().count() >= CONTEXT_CHARS
}

fn line_of_changes(line: &[Value]) -> Markup {
    let (Some(first), Some(last)) = (line.first(), line.last()) else { return html! {} };
    let between = |at: usize, change: &Value| {
        let length = line.get(at + 1).and_then(|next| gap(change, next)).unwrap_or(0);
        change.text("textAfter").chars().take(length).collect::<String>()
    };
    html! {
        div.passage {
            span.muted { (label(first)) }
            p dir="auto" {
                @if is_cut(first.text("textBefore")) { "…" } (first.text("textBefore"))
                @for (at, change) in line.iter().enumerate() { (changed_words(change)) (between(at, change)) }
                (last.text("textAfter")) @if is_cut(last.text("textAfter")) { "…" }
            }
        }
    }
}

fn label(change: &Value) -> String {
    let mark = change.at("mark");
    let mark = with_attributes(mark.text("name"), mark.at("attributes"));
    match change.text("type") {
        "textInserted" | "textDeleted" => "Changes words".to_owned(),
        "markAdded" => format!("Adds {mark}"),
        "markRemoved" => format!("Removes {mark}"),
        "blockInserted" => format!("Adds {}", block(change.at("to"))),
        "blockDeleted" => format!("Deletes {}", block(change.at("from"))),
        "blockSplit" => "Starts a new block".to_owned(),
        "blockJoined" => "Joins two blocks".to_owned(),
        "blockRegrouped" => "Moves a block into another group".to_owned(),
        _ => format!("Turns {} into {}", block(change.at("from")), block(change.at("to"))),
    }
}

fn block(block: &Value) -> String {
    let named = |block: &Value| with_attributes(&in_words(block.text("kind")), block.at("attributes"));
    let outer = block.list("within").iter().rev().map(named);
    std::iter::once(named(block)).chain(outer).collect::<Vec<_>>().join(" in ")
}

/// `bulletList` is "bullet list".
fn in_words(kind: &str) -> String {
    let mut words = String::new();
    for letter in kind.chars() {
        if letter.is_ascii_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.push(letter.to_ascii_lowercase());
    }
    words
}

/// What an editor puts on every link or cell. Only these very values are left out, so no text can hide in them.
fn is_default(name: &str, value: &Value) -> bool {
    match name {
        "colspan" | "rowspan" => value == 1,
        "target" => value == "_blank",
        "rel" => value == "noopener noreferrer nofollow",
        _ => false,
    }
}

/// An attribute can hold text too, such as a link's address, so all but the defaults are shown.
fn with_attributes(name: &str, attributes: &Value) -> String {
    let given = attributes.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let given = given.filter(|(name, value)| !is_default(name, value));
    let given: Vec<_> = given.map(|(name, value)| format!("{name}: {value}")).collect();
    if given.is_empty() { name.to_owned() } else { format!("{name} ({})", given.join(", ")) }
}

fn changed_words(change: &Value) -> Markup {
    let words = html! {
        @if change.list("spans").is_empty() { (change.text("text")) }
        @for span in change.list("spans") {
            (span.text("text"))
            @for (name, attributes) in span.at("marks").as_object().into_iter().flatten() { " " small { "[" (with_attributes(name, attributes)) "]" } }
        }
    };
    html! {
        @match change.text("type") {
            "textInserted" | "blockInserted" => { ins { (words) } }
            "textDeleted" | "blockDeleted" => { del { (words) } }
            "blockSplit" => { ins { "¶" } }
            "blockJoined" => { del { "¶" } }
            _ => { mark { (words) } }
        }
    }
}

fn comment_change(comment: &Value) -> Markup {
    let what = if comment.at("replyTo").is_null() { "comment" } else { "reply" };
    let body = comment.text("body");
    let (verb, words) = match comment.text("type") {
        "created" => ("Adds", html! { ins { (body) } }),
        "edited" => ("Edits", html! { del { (comment.text("previousBody")) } " " ins { (body) } }),
        "deleted" => ("Deletes", html! { del { (body) } }),
        "resolved" => ("Resolves", html! { (body) }),
        _ => ("Reopens", html! { (body) }),
    };
    html! {
        div.passage {
            span.muted {
                (verb) " a " (what)
                @if let Some(thread) = comment.at("threadBody").as_str() { " to " q { bdi { (thread) } } }
                @else if let Some(quote) = comment.at("quote").as_str() { " on " q { bdi { (quote) } } }
            }
            p dir="auto" { (words) }
        }
    }
}

fn other_data(room: &Value) -> Markup {
    html! {
        p.notice.warn { "It also changes data that cannot be shown as text." }
        @if !room.list("containers").is_empty() { pre.data { (format!("{:#}", room.at("containers"))) } }
    }
}

fn history_only(room: &Value) -> Markup {
    html! {
        p.notice.warn { "It also writes the following into the document's history. No editor shows it, but everyone who reads the tier receives it." }
        pre.data dir="auto" { @for text in room.list("historyOnly") { (text.as_str().unwrap_or_default()) "\n" } }
    }
}
