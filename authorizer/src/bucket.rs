//! A budget that refills at a steady rate.

use std::{num::NonZeroU64, time::Duration};

use tokio::time::Instant;

const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);

/// How fast a [`Bucket`] refills, and how much it holds.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    seconds_each: f64,
    /// How much of its rate a full bucket holds.
    burst: Duration,
}

impl Pace {
    pub fn per(window: Duration, amount: NonZeroU64) -> Self {
        Self { seconds_each: window.as_secs_f64() / amount.get() as f64, burst: window }
    }

    pub fn per_second(amount: NonZeroU64, burst: Duration) -> Self {
        Self { burst, ..Self::per(SECOND, amount) }
    }

    pub fn each_second(self) -> u64 {
        self.seconds_each.recip() as u64
    }

    /// Unlike [`Self::each_second`], it is not rounded.
    pub fn rate(self) -> f64 {
        self.seconds_each.recip()
    }

    pub fn burst(self) -> Duration {
        self.burst
    }

    fn cost(self, amount: u64) -> Duration {
        Duration::try_from_secs_f64(amount as f64 * self.seconds_each).unwrap_or(Duration::MAX).min(24 * HOUR)
    }
}

/// What has been spent, as the instant at which the bucket would be full again, and the pace that gave it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Bucket(Option<(Instant, f64)>);

impl Bucket {
    /// A raised limit also pays off what was spent under the old one sooner.
    fn spent(self, pace: Pace, now: Instant) -> Duration {
        let Some((full_at, seconds_each)) = self.0 else { return Duration::ZERO };
        let spent = full_at.saturating_duration_since(now);
        if pace.seconds_each < seconds_each { spent.mul_f64(pace.seconds_each / seconds_each) } else { spent }
    }

    /// In seconds, with the pace that it was spent at.
    pub fn debt(self, now: Instant) -> (f64, f64) {
        self.0.map_or((0.0, 0.0), |(full_at, each)| (full_at.saturating_duration_since(now).as_secs_f64(), each))
    }

    /// Adds what another node has spent or given back.
    pub fn add_debt(&mut self, (seconds, seconds_each): (f64, f64), now: Instant) {
        let debt = Duration::try_from_secs_f64(self.debt(now).0 + seconds).unwrap_or_default();
        self.0 = Some((now + debt, seconds_each));
    }

    pub fn is_full(self, now: Instant) -> bool {
        self.0.is_none_or(|(full_at, _)| full_at <= now)
    }

    /// May overdraw: what was too large to pay for at once is paid off afterwards.
    pub fn charge(&mut self, amount: u64, pace: Pace, now: Instant) {
        self.0 = Some((now + self.spent(pace, now) + pace.cost(amount), pace.seconds_each));
    }

    /// Charges one, or says how long until it could.
    pub fn take(&mut self, pace: Pace, now: Instant) -> Result<(), Duration> {
        // Rounding must not cost the last of a full bucket.
        match (self.spent(pace, now) + pace.cost(1)).saturating_sub(pace.burst) {
            wait if wait > Duration::from_millis(1) => return Err(wait),
            _ => self.charge(1, pace, now),
        }
        Ok(())
    }

    pub fn give_back(&mut self, pace: Pace) {
        self.0 = self.0.and_then(|(full_at, seconds_each)| Some((full_at.checked_sub(pace.cost(1))?, seconds_each)));
    }

    /// How long until it holds a second's budget again. Less would be spent at once.
    pub fn rest(self, pace: Pace, now: Instant) -> Duration {
        self.spent(pace, now).saturating_sub(pace.burst.saturating_sub(SECOND))
    }

    /// That rest, if nothing is left.
    pub fn wait(self, pace: Pace, now: Instant) -> Option<Duration> {
        (self.spent(pace, now) >= pace.burst).then(|| self.rest(pace, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_limit_can_be_taken() {
        for limit in [1, 5, 7, 100, 999] {
            let (mut bucket, start) = (Bucket::default(), Instant::now());
            let pace = Pace::per(MINUTE, NonZeroU64::new(limit).unwrap());
            assert_eq!((0..2000).filter(|_| bucket.take(pace, start).is_ok()).count() as u64, limit);
            let wait = bucket.take(pace, start).unwrap_err();
            assert!(bucket.take(pace, start + wait / 2).is_err() && bucket.take(pace, start + wait).is_ok());
            bucket.give_back(pace);
            assert!(bucket.take(pace, start + wait).is_ok());
        }
    }
}
