//! Merging and comparing texts line by line.

use std::collections::HashSet;

use similar::{Algorithm, DiffOp, TextDiff, TextMerge};

use super::Sides;

/// Writes conflict markers around the lines that both sides changed in different ways.
pub(super) fn merge(Sides { base, user, new }: Sides<&str>) -> String {
    let mut merged = TextMerge::configure().algorithm(Algorithm::Patience).merge_lines(base, user, new);
    merged.labels("the earlier default", "yours", "the new default").to_string()
}

/// Splits `edited` in two: what stands in the place of `base`, and the lines that were added at its end.
pub(super) fn split_appended<'a>(base: &str, edited: &'a str) -> (&'a str, &'a str) {
    if let Some(appended) = edited.strip_prefix(base) {
        return edited.split_at(edited.len() - appended.len());
    }
    let diff = TextDiff::configure().algorithm(Algorithm::Patience).diff_lines(base, edited);
    let Some(DiffOp::Insert { new_index, .. }) = diff.ops().last() else { return (edited, "") };
    edited.split_at(edited.split_inclusive('\n').take(*new_index).map(str::len).sum())
}

/// The different lines of a text, without their indentation.
pub(super) fn distinct(text: &str) -> HashSet<&str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty()).collect()
}

/// Whether `other` has at least half of the lines of `original`.
pub(super) fn resemble(original: &str, other: &str) -> bool {
    has_half(&distinct(other), &distinct(original))
}

pub(super) fn has_half(lines: &HashSet<&str>, wanted: &HashSet<&str>) -> bool {
    2 * wanted.intersection(lines).count() >= wanted.len()
}

pub(super) fn with_line_end(text: &str) -> String {
    if text.is_empty() || text.ends_with('\n') { text.to_owned() } else { format!("{text}\n") }
}
