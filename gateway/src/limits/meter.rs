//! What one socket has spent of its rate.

use std::time::Duration;

use tiergate_authorizer::bucket::Bucket;
use tokio::time::Instant;

use super::Rate;

/// What a socket has spent. It is charged only after the gate, because a batch that is refused for
/// want of an earlier one must not use up the budget that its resend needs.
#[derive(Debug, Clone, Copy, Default)]
pub struct SocketMeter {
    updates: Bucket,
    bytes: Bucket,
}

impl SocketMeter {
    pub fn charge(&mut self, rate: Rate, updates: u64, bytes: u64, now: Instant) {
        self.updates.charge(updates, rate.updates, now);
        self.bytes.charge(bytes, rate.bytes, now);
    }

    pub fn updates(&self) -> Bucket {
        self.updates
    }

    pub fn rest(&self, rate: Rate, now: Instant) -> Duration {
        self.updates.rest(rate.updates, now).max(self.bytes.rest(rate.bytes, now))
    }

    pub fn wait(&self, rate: Rate, now: Instant) -> Option<Duration> {
        self.updates.wait(rate.updates, now).or(self.bytes.wait(rate.bytes, now)).map(|_| self.rest(rate, now))
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU64;

    use tiergate_authorizer::bucket::Pace;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn rate() -> Rate {
        let pace = |amount| Pace::per_second(NonZeroU64::new(amount).unwrap(), 5 * SECOND);
        Rate { updates: pace(10), bytes: pace(1000), max_update_bytes: 500 }
    }

    #[test]
    fn a_burst_passes_and_then_the_rate_holds() {
        let (mut meter, start) = (SocketMeter::default(), Instant::now());
        for _ in 0..50 {
            assert_eq!(meter.wait(rate(), start), None);
            meter.charge(rate(), 1, 10, start);
        }
        assert_eq!(meter.wait(rate(), start), Some(SECOND));
        assert_eq!(meter.wait(rate(), start + SECOND / 10), None);
    }

    #[test]
    fn a_large_batch_is_paid_off_at_the_byte_rate() {
        let (mut meter, start) = (SocketMeter::default(), Instant::now());
        meter.charge(rate(), 1, 20_000, start);
        assert_eq!(meter.rest(rate(), start), 16 * SECOND);
    }
}
