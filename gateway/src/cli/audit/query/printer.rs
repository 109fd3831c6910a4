//! Writes rows to standard output, up to `--limit`.

use std::io::{ErrorKind, Write};

use serde_json::Value;
use tiergate_admin_api::{ExtraFields, RowFormat};

use crate::failure::{Context, Failure};

const PAGE_ROWS: usize = 500;

pub struct Printer {
    format: RowFormat,
    fields: ExtraFields,
    rows_left: usize,
    needs_heading: bool,
    is_closed: bool,
}

impl Printer {
    pub fn new(format: RowFormat, fields: ExtraFields, limit: Option<usize>) -> Self {
        Self { format, fields, rows_left: limit.unwrap_or(usize::MAX), needs_heading: true, is_closed: false }
    }

    /// How many rows the next page may have. `None` when the output is complete.
    pub fn rows_wanted(&self) -> Option<usize> {
        (self.rows_left > 0 && !self.is_closed).then_some(self.rows_left.min(PAGE_ROWS))
    }

    /// Whether the reader has gone, as `head` does. It did not get all of the last page.
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub fn leave_out_heading(&mut self) {
        self.needs_heading = false;
    }

    pub fn print(&mut self, rows: &[Value]) -> Result<(), Failure> {
        let lines = self.format.lines(rows, self.fields, self.needs_heading).map_err(Failure::new)?;
        self.needs_heading = false;
        self.rows_left = self.rows_left.saturating_sub(rows.len());
        let mut out = std::io::stdout();
        match out.write_all(&lines).and_then(|()| out.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => self.is_closed = true,
            written => written.context(|| "cannot write the rows")?,
        }
        Ok(())
    }
}
