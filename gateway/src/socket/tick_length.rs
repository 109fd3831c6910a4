//! How long a [tick](super::tick) lasts: the commit interval, unless the gateway is saturated.
//!
//! When edits fill a commit within the interval, they gather by themselves while the last commit is stored. To wait for
//! them as well would leave the processor idle.

use std::time::Duration;

use tiergate_store::FULL_COMMIT;
use tokio::time::Instant;

/// Clients that wait for their acks send in bursts, so the rate is measured over this many intervals.
const MEASURED_INTERVALS: u32 = 8;
/// The shortest time that the runtime's timers can wait.
const SATURATED_LENGTH: Duration = Duration::from_millis(1);

pub(super) struct TickLength {
    interval: Duration,
    is_saturated: bool,
    measured_since: Instant,
    jobs_before: u64,
}

impl TickLength {
    /// `jobs` counts all that the log has ever queued.
    pub fn new(interval: Duration, now: Instant, jobs: u64) -> Self {
        Self { interval, is_saturated: false, measured_since: now, jobs_before: jobs }
    }

    pub fn at(&mut self, now: Instant, jobs: u64) -> Duration {
        let elapsed = now - self.measured_since;
        if elapsed >= self.interval * MEASURED_INTERVALS {
            let commits_filled = (jobs - self.jobs_before) as f64 / FULL_COMMIT as f64;
            self.is_saturated = self.interval.mul_f64(commits_filled) > elapsed;
            self.measured_since = now;
            self.jobs_before = jobs;
        }
        if self.is_saturated { SATURATED_LENGTH.min(self.interval) } else { self.interval }
    }

    pub fn is_saturated(&self) -> bool {
        self.is_saturated
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_is_short_only_while_commits_fill_within_the_interval() {
        let (ms, start) = (Duration::from_millis, Instant::now());
        let mut length = TickLength::new(ms(8), start, 5000);
        let mut after = |time, commits: u64| length.at(start + ms(time), 5000 + commits * FULL_COMMIT as u64);
        assert_eq!(after(10, 4), ms(8), "one burst is no load");
        assert_eq!(after(100, 10), ms(8));
        assert_eq!(after(200, 60), ms(1));
        assert_eq!(after(202, 60), ms(1), "a gap between two bursts is no calm");
        assert_eq!(after(300, 60), ms(8));
    }
}
