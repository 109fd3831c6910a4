//! How far a follower has read the log.

use std::{fmt, str::FromStr};

use tiergate_policies::Timestamp;
use tiergate_store::{AuditLogView, StoreError};

/// A row's ID, and a time by which that row had been written.
///
/// A database that was restored from a backup uses row IDs again. The time shows that: the row with this ID is then
/// missing or newer. It is the time of the reading, because the row's own time may be none of the follower's business.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LogPosition {
    row_id: u64,
    read_at: Timestamp,
}

impl LogPosition {
    /// Before the first row. It is written `start`.
    pub const START: Self = Self { row_id: 0, read_at: Timestamp::from_millis(0) };

    /// The position after the row with this ID, or after the whole log.
    pub async fn after(log: &mut AuditLogView, row_id: Option<u64>) -> Result<Self, StoreError> {
        let row_id = match row_id {
            Some(id) => id,
            None => log.last_id().await?,
        };
        let now = Timestamp::now();
        // The node that wrote the row may have a clock that is ahead.
        let read_at = log.row(row_id).await?.map_or(now, |row| row.time.max(now));
        Ok(Self { row_id, read_at })
    }

    /// The ID after which the rows are new to the follower.
    pub async fn cursor(self, log: &mut AuditLogView) -> Result<u64, StoreError> {
        if self.row_id == 0 || log.row(self.row_id).await?.is_some_and(|row| row.time <= self.read_at) {
            return Ok(self.row_id);
        }
        let last_old_row = match log.first_since(self.read_at).await? {
            Some(first_new_row) => first_new_row - 1,
            None => log.last_id().await?,
        };
        Ok(last_old_row.min(self.row_id))
    }

    pub fn row_id(self) -> u64 {
        self.row_id
    }
}

impl fmt::Display for LogPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.row_id, self.read_at.millis())
    }
}

impl FromStr for LogPosition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "start" {
            return Ok(Self::START);
        }
        let parsed =
            text.split_once('-').and_then(|(id, millis)| Some((id.parse::<i64>().ok()?, millis.parse().ok()?)));
        let (row_id, millis) = parsed.ok_or("it is neither `start` nor a position that the gateway gave")?;
        Ok(Self { row_id: row_id.cast_unsigned(), read_at: Timestamp::from_millis(millis) })
    }
}
