//! What changed between two versions of a document, as a person would say it.
//!
//! Editors delete a block and make it again to change its kind, so IDs say little. The text is compared across blocks.

pub(crate) mod align;
mod change;
mod outline;
mod report;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::change::Change;
use self::{
    align::{BREAK, align, part, shifted, unchanged},
    outline::Outline,
    report::Report,
};
use super::{Node, words};

/// Only what changed from `before` to `after`, in reading order.
pub fn compare(before: &Node, after: &Node) -> Vec<Change> {
    let old = Outline::of(before);
    let new = Outline::of(after);
    let changes = changed_items(&old, &new);
    let mut report = Report::new(&old, &new);
    for (at, stretch) in unchanged(&changes, old.items.len()).iter().enumerate() {
        report.add_kept(stretch);
        if let Some(change) = changes.get(at) {
            report.add_replaced(change);
        }
    }
    report.finish()
}

/// By lines first, so that the words of a line that stayed are not taken for another line's.
fn changed_items(old: &Outline<'_>, new: &Outline<'_>) -> Vec<words::Change> {
    let mut changes = Vec::new();
    for lines in words::between(&line_keys(old), &line_keys(new)) {
        let old_items = items_of(old, &lines.old);
        let new_items = items_of(new, &lines.new);
        let old_symbols = part(&old.symbols, &old_items);
        let new_symbols = part(&new.symbols, &new_items);
        let mut settled = 0;
        for change in align(old_symbols, new_symbols) {
            let is_free = change.old.start > settled;
            settled = change.old.end;
            let change = if is_free { as_whole_lines(change, old_symbols, new_symbols) } else { change };
            changes.push(shifted(change, old_items.start, new_items.start));
        }
    }
    changes
}

fn line_keys<'a>(outline: &'a Outline<'_>) -> Vec<(&'a str, &'a [char])> {
    outline.lines.iter().map(|line| (line.node.kind.as_str(), part(&outline.symbols, &line.items))).collect()
}

fn items_of(outline: &Outline<'_>, lines: &Range<usize>) -> Range<usize> {
    let start_of = |line: usize| outline.lines.get(line).map_or(outline.items.len(), |line| line.items.start);
    start_of(lines.start)..start_of(lines.end)
}

/// Words and a break that come or go right after a break are a whole line, which begins with that break.
fn as_whole_lines(change: words::Change, old: &[char], new: &[char]) -> words::Change {
    let (symbols, range) = match (change.old.is_empty(), change.new.is_empty()) {
        (true, false) => (new, &change.new),
        (false, true) => (old, &change.old),
        _ => return change,
    };
    let follows_a_break = |at: usize| at.checked_sub(1).and_then(|at| symbols.get(at)) == Some(&BREAK);
    if !follows_a_break(range.start) || !follows_a_break(range.end) {
        return change;
    }
    let earlier = |range: Range<usize>| range.start - 1..range.end - 1;
    words::Change { old: earlier(change.old), new: earlier(change.new) }
}
