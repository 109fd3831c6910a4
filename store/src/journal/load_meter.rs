//! Says whether rows come fast enough for the journal to pay. Until they do, the tables are never behind.

use std::time::Instant;

/// At this rate, a commit that writes the tables at once costs little in all.
const CALM_ROWS_PER_SECOND: f64 = 250.0;
/// The load begins with this many rows beyond that rate, so a short burst is none.
const BEGINS_AT: f64 = 1000.0;
/// The gap keeps a rate near the limit from creating and dropping the journal all the time.
const ENDS_AT: f64 = 900.0;

/// A leaky bucket of audit rows.
pub(super) struct LoadMeter {
    level: f64,
    measured_at: Instant,
    is_under_load: bool,
}

impl LoadMeter {
    pub fn new() -> Self {
        Self { level: 0.0, measured_at: Instant::now(), is_under_load: false }
    }

    /// Counts the rows of a commit, and returns whether it is made under load.
    pub fn count(&mut self, rows: usize, now: Instant) -> bool {
        let leaked = now.duration_since(self.measured_at).as_secs_f64() * CALM_ROWS_PER_SECOND;
        self.level = ((self.level - leaked).max(0.0) + rows as f64).min(BEGINS_AT);
        self.measured_at = now;
        self.is_under_load = if self.is_under_load { self.level > ENDS_AT } else { self.level >= BEGINS_AT };
        self.is_under_load
    }

    /// Ends the load. It begins again soon if rows keep coming fast.
    pub fn pause(&mut self) {
        self.level = self.level.min(ENDS_AT);
        self.is_under_load = false;
    }
}
