//! Writes a table. Markdown has one header row, one line in a cell, and no merged cells.

use super::{
    escape::{self, Position},
    number, outline, string,
};
use crate::content::Node;

/// A merged cell leaves empty cells only within this many columns, so that a stored span cannot inflate the answer.
const MAX_MERGED_COLUMNS: usize = 64;

/// Whether it has cells, and no text outside them.
pub(super) fn is_regular(table: &Node) -> bool {
    !table.is_textblock()
        && table.nodes().all(|row| row.standard_kind() == "tableRow" && !row.is_textblock())
        && table.nodes().any(|row| !row.children.is_empty())
}

pub(super) fn write(table: &Node) -> String {
    let mut rows = grid(table);
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    let first = rows.first().cloned().unwrap_or_default();
    let has_header = first.iter().flatten().all(|cell| cell.standard_kind() == "tableHeader");
    let mut header = if has_header && !rows.is_empty() { rows.remove(0) } else { Vec::new() };
    header.resize(width, None);

    let delimiters = (0..width).map(|column| delimiter(first.get(column).copied().flatten()).to_owned());
    let mut lines = vec![write_row(header.into_iter().map(write_cell)), write_row(delimiters)];
    for mut row in rows {
        row.resize(row.len().max(width.min(MAX_MERGED_COLUMNS)), None);
        lines.push(write_row(row.into_iter().map(write_cell)));
    }
    lines.join("\n")
}

/// The cells by row and column. `None` is a place that a merged cell covers.
fn grid(table: &Node) -> Vec<Vec<Option<&Node>>> {
    // For each column, the first row that no cell from above covers.
    let mut free_from = [0; MAX_MERGED_COLUMNS];
    let mut rows = Vec::new();
    for (index, row) in (0u64..).zip(table.nodes()) {
        let mut places = Vec::new();
        for cell in row.nodes() {
            while free_from.get(places.len()).is_some_and(|free| *free > index) {
                places.push(None);
            }
            let span = |key| number(&cell.attributes, key).unwrap_or(1);
            let column = places.len();
            places.push(Some(cell));
            for (covered, free) in free_from.iter_mut().enumerate().skip(column).take(span("colspan") as usize) {
                *free = index.saturating_add(span("rowspan"));
                places.resize(covered + 1, None);
            }
        }
        rows.push(places);
    }
    rows
}

fn delimiter(cell: Option<&Node>) -> &'static str {
    match cell.map(|cell| string(&cell.attributes, "align")) {
        Some("left") => ":---",
        Some("center") => ":---:",
        Some("right") => "---:",
        _ => "---",
    }
}

fn write_cell(cell: Option<&Node>) -> String {
    cell.map(|cell| escape::write_line(outline::flattened(cell), Position::Cell)).unwrap_or_default()
}

fn write_row(cells: impl Iterator<Item = String>) -> String {
    format!("| {} |", cells.collect::<Vec<_>>().join(" | "))
}
