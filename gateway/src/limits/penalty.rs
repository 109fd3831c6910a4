//! Penalty scores. A socket's own score slows and closes it; the sum over a caller's sockets bans.

use std::time::Duration;

use tokio::time::Instant;

use super::{Account, config::Penalties};

/// Penalty points, which decay with time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Score(Option<(f64, Instant)>);

impl Score {
    pub fn at(self, rules: &Penalties, now: Instant) -> f64 {
        let decayed = |since| now.saturating_duration_since(since).as_secs_f64() * f64::from(rules.decay_per_second);
        self.0.map_or(0.0, |(points, since)| (points - decayed(since)).max(0.0))
    }

    /// Returns the new score, rounded up.
    pub fn add(&mut self, points: u32, rules: &Penalties, now: Instant) -> u32 {
        let score = self.at(rules, now) + f64::from(points);
        self.0 = Some((score, now));
        score.ceil() as u32
    }
}

/// What happens to a socket whose score has become too high.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Penalty {
    Slowed,
    Closed,
    Banned,
}

/// How one socket has behaved.
#[derive(Debug, Default)]
pub struct PenaltyState {
    score: Score,
    slowed_until: Option<Instant>,
    /// In tenths.
    refused_in_a_row: u64,
}

impl PenaltyState {
    /// Returns what these points newly bring about.
    pub fn offend(
        &mut self,
        points: u32,
        account: Option<&Account>,
        rules: &Penalties,
        now: Instant,
    ) -> Option<Penalty> {
        let was_slowed = self.is_slowed(now);
        let score = self.score.add(points, rules, now);
        if account.is_some_and(|account| account.offend(points, rules, now)) {
            Some(Penalty::Banned)
        } else if score >= rules.close_at {
            Some(Penalty::Closed)
        } else if score >= rules.slow_at {
            self.slowed_until = Some(now + Duration::from_secs(rules.slow_seconds.into()));
            (!was_slowed).then_some(Penalty::Slowed)
        } else {
            None
        }
    }

    pub fn is_slowed(&self, now: Instant) -> bool {
        self.slowed_until.is_some_and(|until| now < until)
    }

    pub fn accepted(&mut self) {
        self.refused_in_a_row = 0;
    }

    /// Notes a refusal that an honest client can meet, and says whether there have been too many.
    ///
    /// One that a rejoin heals counts a tenth, since the rejoin has to wait behind all that the client has sent.
    pub fn refused(&mut self, is_healed_by_rejoining: bool, rules: &Penalties) -> bool {
        self.refused_in_a_row += if is_healed_by_rejoining { 1 } else { 10 };
        self.refused_in_a_row > 10 * u64::from(rules.free_refusals)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_trace_that_outran_its_rejoin_is_free_and_as_many_denials_are_not() {
        let free = |heals| {
            let mut conduct = PenaltyState::default();
            (0..).take_while(|_| !conduct.refused(heals, &Penalties::default())).count()
        };
        assert_eq!([true, false].map(free), [200_000, 20_000]);
    }

    #[test]
    fn points_slow_then_close_and_wear_off() {
        let (mut conduct, rules, start) = (PenaltyState::default(), Penalties::default(), Instant::now());
        let mut offend = |points, seconds| conduct.offend(points, None, &rules, start + Duration::from_secs(seconds));
        assert_eq!([offend(99, 0), offend(50, 50), offend(1, 50)], [None, None, Some(Penalty::Slowed)]);
        assert_eq!([offend(399, 50), offend(1, 50)], [None, Some(Penalty::Closed)]);
        assert!(
            conduct.is_slowed(start + Duration::from_secs(109)) && !conduct.is_slowed(start + Duration::from_secs(110))
        );
    }
}
