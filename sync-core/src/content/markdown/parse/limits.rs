//! Refuses the Markdown whose cost in time or memory is out of proportion to its size.

use crate::error::RoomError;

/// Each node takes two of Loro's 200 levels, and the innermost block may be a table, whose nodes nest five deep.
pub(super) const MAX_DEPTH: usize = 90;

/// Blocks, cells, marks, breaks and images.
const MAX_ELEMENTS: usize = 500_000;

/// The parser fills up short rows, so a wide header multiplies the size of a table.
const MAX_MISSING_CELLS: usize = 100_000;

pub(super) fn too_deep() -> RoomError {
    invalid(format!("nests quotes and lists more than {MAX_DEPTH} deep, where a list counts twice; flatten them"))
}

pub(super) fn too_many_addresses() -> RoomError {
    invalid("repeats long link addresses too often; shorten them, or split the document".to_owned())
}

fn invalid(problem: String) -> RoomError {
    RoomError::InvalidContent(format!("the Markdown {problem}"))
}

/// What the document that is being built may still take.
pub(super) struct Budget {
    elements: usize,
    address_bytes: usize,
}

impl Budget {
    pub fn new(source: &str) -> Self {
        Self { elements: MAX_ELEMENTS, address_bytes: source.len() * 8 + (4 << 20) }
    }

    pub fn spend_element(&mut self) -> Result<(), RoomError> {
        let problem = || invalid(format!("has more than {MAX_ELEMENTS} blocks, marks and breaks; split the document"));
        self.elements = self.elements.checked_sub(1).ok_or_else(problem)?;
        Ok(())
    }

    /// Every span within a link has its own copy of the address.
    pub fn spend_address(&mut self, bytes: usize) -> Result<(), RoomError> {
        self.address_bytes = self.address_bytes.checked_sub(bytes).ok_or_else(too_many_addresses)?;
        Ok(())
    }
}

/// The parser reads all blocks before it reports the first, so these costs are estimated from the lines.
pub(super) fn check_before_parsing(source: &str) -> Result<(), RoomError> {
    check_nesting(source)?;
    check_missing_cells(source)
}

/// The parser visits every open container for every line, even for an empty one.
fn check_nesting(source: &str) -> Result<(), RoomError> {
    let mut visits_left = source.len() * 16 + (16 << 20);
    let mut deepest = 0;
    let mut follows_blank = false;
    for line in source.lines() {
        if follows_blank && !line.is_empty() && !line.starts_with([' ', '\t']) {
            deepest = 0;
        }
        deepest = deepest.max(marker_columns(line));
        visits_left = visits_left.checked_sub(deepest).ok_or_else(too_deep)?;
        follows_blank = line.is_empty();
    }
    Ok(())
}

/// How far into `line` the markers of quotes, lists and footnotes may reach. Each container takes at least a column.
fn marker_columns(line: &str) -> usize {
    let mut rest = line;
    let mut columns = 0;
    loop {
        let text = rest.trim_start_matches([' ', '\t']);
        let after_bullet =
            text.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix(['-', '+', '*', '.', ')']);
        let after_marker = after_bullet
            .filter(|after| after.is_empty() || after.starts_with([' ', '\t']))
            .or_else(|| text.strip_prefix('>'))
            .or_else(|| Some(text.strip_prefix("[^")?.split_once("]:")?.1));
        let Some(after_marker) = after_marker else { return columns };
        let indent = rest.bytes().take(rest.len() - text.len());
        columns += 1 + indent.map(|byte| if byte == b'\t' { 4 } else { 1 }).sum::<usize>();
        rest = after_marker;
    }
}

fn check_missing_cells(source: &str) -> Result<(), RoomError> {
    let mut columns = 0;
    let mut missing = 0;
    for (index, line) in source.lines().enumerate() {
        let row = line.trim_start_matches([' ', '\t', '>']).trim_end_matches([' ', '\t']);
        if line.trim_matches([' ', '\t']).is_empty() {
            columns = 0;
            continue;
        }
        let is_delimiter_row = row.contains('-') && row.bytes().all(|byte| b"|-: ".contains(&byte));
        if is_delimiter_row {
            columns = count_cells(row).max(columns);
        }
        if columns > 0 {
            missing += columns.saturating_sub(count_cells(row));
        }
        if missing > MAX_MISSING_CELLS {
            let line = index + 1;
            return Err(invalid(format!(
                "has table rows that lack more than {MAX_MISSING_CELLS} cells by line {line}; give each row all its cells"
            )));
        }
    }
    Ok(())
}

fn count_cells(row: &str) -> usize {
    let inner = row.strip_prefix('|').unwrap_or(row);
    let inner = inner.strip_suffix('|').unwrap_or(inner);
    1 + inner.matches('|').count() - inner.matches("\\|").count()
}
