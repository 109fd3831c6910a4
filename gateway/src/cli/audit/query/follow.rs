//! `tiergate audit query --follow`

use std::{
    fs,
    io::{ErrorKind, Write},
    path::Path,
    time::Duration,
};

use tempfile::NamedTempFile;
use tiergate_admin_api::LogPosition;
use tokio::time::sleep;

use super::{
    printer::Printer,
    source::{Place, Search},
};
use crate::{
    cli::remote::CallError,
    failure::{Context, Failure},
};

const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
/// A gateway records each query, so a quiet log is asked less often.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A page that has passed over this many rows has probably not reached the end of the log.
const MANY_ROWS: u64 = 10_000;

/// `saved` is the position that `cursor_file` has.
pub async fn run(
    mut search: Search,
    mut printer: Printer,
    saved: Option<LogPosition>,
    cursor_file: Option<&Path>,
) -> Result<(), Failure> {
    if saved.is_some() {
        // The output goes on from that of an earlier run.
        printer.leave_out_heading();
    }
    let mut position = saved.unwrap_or(LogPosition::START);
    // A file that cannot be written should fail the command before it prints anything.
    cursor_file.map(|file| write_position(file, position)).transpose()?;

    let mut pause = SHORTEST_PAUSE;
    // A source that has never answered is more likely mistyped than restarting.
    let mut has_answered = saved.is_some();
    let mut is_failing = false;
    while let Some(limit) = printer.rows_wanted() {
        let page = match search.page(Place::Following(position), limit).await {
            Ok(page) => page,
            Err(CallError::Temporary(error)) if has_answered => {
                if !is_failing {
                    eprintln!("warning: {error}; trying again");
                }
                is_failing = true;
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        has_answered = true;
        is_failing = false;

        let next: LogPosition =
            page.next_cursor.unwrap_or_default().parse().context(|| "the gateway cannot be followed")?;
        printer.print(&page.items)?;
        if printer.is_closed() {
            break;
        }
        if next.row_id() != position.row_id() || !page.items.is_empty() {
            cursor_file.map(|file| write_position(file, next)).transpose()?;
        }
        let is_behind = page.items.len() == limit || next.row_id() > position.row_id() + MANY_ROWS;
        position = next;
        pause = if page.items.is_empty() { LONGEST_PAUSE.min(2 * pause) } else { SHORTEST_PAUSE };
        if !is_behind {
            sleep(pause).await;
        }
    }
    Ok(())
}

/// `None` if no run has read anything yet.
pub fn read_position(file: &Path) -> Result<Option<LogPosition>, Failure> {
    let text = match fs::read_to_string(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        text => text.context(|| format!("cannot read {}", file.display()))?,
    };
    if text.trim().is_empty() {
        return Ok(None);
    }
    let position: LogPosition = text.trim().parse().context(|| format!("{} is not a cursor file", file.display()))?;
    Ok((position != LogPosition::START).then_some(position))
}

/// The file is replaced whole, so a crash leaves the old position or the new one.
fn write_position(file: &Path, position: LogPosition) -> Result<(), Failure> {
    let write = || {
        let mut draft = NamedTempFile::new_in(std::path::absolute(file)?.with_file_name(""))?;
        writeln!(draft, "{position}")?;
        draft.as_file().sync_data()?;
        draft.persist(file).map(drop).map_err(|failed| failed.error)
    };
    write().context(|| format!("cannot write {}", file.display()))
}
