//! Holds a socket's updates to the rate class of their token.

use std::time::Duration;

use tiergate_policies::Limit;
use tokio::time::Instant;

use super::{Judge, check::Check, judge::Case};
use crate::settings::Rate;

/// What a socket has spent, as the instants at which each budget would be whole again. The gate only
/// reads it. The socket charges it afterwards, because a batch that is refused for want of an earlier
/// one must not use up the budget that its resend needs.
#[derive(Debug, Clone, Copy)]
pub struct Meter {
    updates_whole_at: Instant,
    bytes_whole_at: Instant,
}

impl Meter {
    pub fn new(now: Instant) -> Self {
        Self { updates_whole_at: now, bytes_whole_at: now }
    }

    pub fn charge(&mut self, rate: Rate, bytes: u64, now: Instant) {
        let cost = |amount: u64, per_second: u64| Duration::from_secs_f64(amount as f64 / per_second as f64);
        self.updates_whole_at = self.updates_whole_at.max(now) + cost(1, rate.updates_per_second.get());
        self.bytes_whole_at = self.bytes_whole_at.max(now) + cost(bytes, rate.bytes_per_second.get());
    }

    /// How long until the socket has a second's budget again. Less would be spent at once.
    pub fn wait(&self, rate: Rate, now: Instant) -> Duration {
        self.spent(now).saturating_sub(rate.burst().saturating_sub(Duration::from_secs(1)))
    }

    fn spent(&self, now: Instant) -> Duration {
        self.updates_whole_at.max(self.bytes_whole_at).saturating_duration_since(now)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Load {
    pub meter: Meter,
    pub rate: Rate,
    pub at: Instant,
    pub bytes: u64,
    pub max_bytes: u64,
}

impl Load {
    fn exceeds(&self) -> Option<Limit> {
        if self.bytes > self.max_bytes {
            Some(Limit::Size)
        } else {
            (self.meter.spent(self.at) >= self.rate.burst()).then_some(Limit::Rate)
        }
    }
}

#[derive(Clone, Copy)]
pub struct RateLimit;

impl Check for RateLimit {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        let Some(limit) = case.load.and_then(|load| load.exceeds()) else { return true };
        case.open_unmemorable(judge).inquiry.note_over_limit(limit);
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_the_rate_holds() {
        let (rate, start) = (Rate::new(10, 1000, 500), Instant::now());
        let load = |meter, at, bytes| Load { meter, rate, at, bytes, max_bytes: 500 }.exceeds();
        let mut meter = Meter::new(start);
        for _ in 0..50 {
            assert_eq!(load(meter, start, 10), None);
            meter.charge(rate, 10, start);
        }
        assert_eq!(load(meter, start, 10), Some(Limit::Rate));
        assert_eq!(meter.wait(rate, start), Duration::from_secs(1));
        assert_eq!(load(meter, start + Duration::from_millis(100), 10), None);
        assert_eq!(load(Meter::new(start), start, 501), Some(Limit::Size));
    }

    #[test]
    fn a_large_batch_is_paid_off_at_the_byte_rate() {
        let (rate, start) = (Rate::new(10, 1000, 500), Instant::now());
        let mut meter = Meter::new(start);
        meter.charge(rate, 20_000, start);
        assert_eq!(meter.wait(rate, start), Duration::from_secs(16));
    }
}
