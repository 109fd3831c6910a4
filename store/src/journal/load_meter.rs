//! Says whether rows come fast enough for the journal to pay. Until they do, the tables are never behind.

use std::time::{Duration, Instant};

use super::LogRows;

/// The gateway is under load while either of these holds.
pub(super) struct LoadMeter {
    many_rows: ManyRows,
    steady_edits: SteadyEdits,
}

impl LoadMeter {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            many_rows: ManyRows { level: 0.0, measured_at: now, holds: false },
            steady_edits: SteadyEdits { period_began: now, edits: 0, busy_periods: 0 },
        }
    }

    /// Counts the rows of a commit, and returns whether it is made under load.
    pub fn count(&mut self, rows: &LogRows, now: Instant) -> bool {
        let has_many_rows = self.many_rows.count(rows.audit.len(), now);
        let has_steady_edits = self.steady_edits.count(rows.updates.len(), now);
        has_many_rows || has_steady_edits
    }

    pub fn is_heavy(&self) -> bool {
        self.many_rows.holds
    }

    /// Ends the load. It begins again soon if rows keep coming fast.
    pub fn pause(&mut self) {
        self.many_rows.pause();
        self.steady_edits.pause();
    }
}

/// A leaky bucket of audit rows.
struct ManyRows {
    level: f64,
    measured_at: Instant,
    holds: bool,
}

impl ManyRows {
    const CALM_ROWS_PER_SECOND: f64 = 250.0;
    /// The load begins with this many rows beyond that rate, so a short burst is none.
    const BEGINS_AT: f64 = 1000.0;
    /// The gap keeps a rate near the limit from creating and dropping the journal all the time.
    const ENDS_AT: f64 = 900.0;

    fn count(&mut self, rows: usize, now: Instant) -> bool {
        let leaked = now.duration_since(self.measured_at).as_secs_f64() * Self::CALM_ROWS_PER_SECOND;
        self.level = ((self.level - leaked).max(0.0) + rows as f64).min(Self::BEGINS_AT);
        self.measured_at = now;
        self.holds = if self.holds { self.level > Self::ENDS_AT } else { self.level >= Self::BEGINS_AT };
        self.holds
    }

    fn pause(&mut self) {
        self.level = self.level.min(Self::ENDS_AT);
        self.holds = false;
    }
}

/// Edits that come more slowly, but go on, as in a crowded room.
struct SteadyEdits {
    period_began: Instant,
    edits: usize,
    /// How many of the latest periods in a row had that rate.
    busy_periods: u32,
}

impl SteadyEdits {
    const EDITS_PER_SECOND: f64 = 100.0;
    const PERIOD: Duration = Duration::from_millis(500);
    const PERIODS: u32 = 4;

    fn count(&mut self, edits: usize, now: Instant) -> bool {
        let elapsed = now.duration_since(self.period_began);
        if elapsed >= Self::PERIOD {
            let was_busy = self.edits as f64 >= elapsed.as_secs_f64() * Self::EDITS_PER_SECOND;
            self.busy_periods = if was_busy { self.busy_periods.saturating_add(1) } else { 0 };
            self.period_began = now;
            self.edits = 0;
        }
        self.edits += edits;
        self.busy_periods >= Self::PERIODS
    }

    fn pause(&mut self) {
        self.busy_periods = self.busy_periods.min(Self::PERIODS - 1);
    }
}
