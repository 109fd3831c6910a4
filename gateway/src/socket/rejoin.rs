//! When to ask a client to rejoin. The stock client resends refused edits only then.

use std::time::Duration;

use tiergate_policies::Reason;
use tokio::time::Instant;

/// Spaces the attempts of a client whose resend is refused each time.
const PAUSE_AFTER_JOIN: Duration = Duration::from_millis(250);

/// Whether the client has read the answer to its join. If the stock client reads a request to rejoin together with
/// that answer, it ignores the answer to the next join, and so resends nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum JoinAnswer {
    Sent,
    /// A ping has followed it.
    Pinged,
    #[default]
    Read,
}

/// One subscription's state.
#[derive(Debug, Clone, Copy, Default)]
pub struct RejoinState {
    /// When to ask, and how many of the socket's updates must have been answered first.
    due: Option<(Instant, u64)>,
    not_before: Option<Instant>,
    join_answer: JoinAnswer,
    has_asked: bool,
    /// When the client is known to have had the request.
    heard_at: Option<Instant>,
    /// A rejoin was asked for, and nothing has been accepted since. Asking again would be a loop.
    is_stalled: bool,
    /// The size of the last batch that was over a quota. Once that would fit, it is no loop to ask again.
    pub over_quota: Option<u64>,
}

impl RejoinState {
    /// The state after a join, given the state before it.
    pub fn rejoined(self, client_has_more: bool, now: Instant) -> Self {
        Self {
            is_stalled: self.is_stalled && client_has_more,
            not_before: Some(now + PAUSE_AFTER_JOIN),
            join_answer: JoinAnswer::Sent,
            over_quota: self.over_quota,
            ..Self::default()
        }
    }

    pub fn accepted(&mut self) {
        (self.is_stalled, self.over_quota) = (false, None);
    }

    /// A compaction follows. So the first such batch is worth a rejoin, even if it was itself a resend.
    pub fn note_over_quota(&mut self, bytes: u64) {
        self.is_stalled &= self.over_quota.is_some();
        self.over_quota = self.over_quota.max(Some(bytes));
    }

    pub fn refused(&mut self, reason: Reason, can_succeed_at: Instant, updates_sent: u64) {
        let is_worth_it = match reason {
            // Time alone cures this one, and also spaces the attempts.
            Reason::RateLimit => true,
            Reason::TooLarge | Reason::QuotaExceeded | Reason::MissingDependencies | Reason::FragmentTimeout => {
                !self.is_stalled
            }
            _ => false,
        };
        if is_worth_it {
            self.plan(can_succeed_at, updates_sent);
        }
    }

    /// Plans to ask, even if the last rejoin achieved nothing. The caller knows that something has changed since.
    pub fn plan(&mut self, can_succeed_at: Instant, updates_sent: u64) {
        if !self.has_asked {
            let earliest = self.due.map(|(at, _)| at).or(self.not_before);
            let at = earliest.map_or(can_succeed_at, |at| at.max(can_succeed_at));
            self.due = Some((at, self.due.map_or(updates_sent, |(_, first)| first)));
        }
    }

    /// Whether a planned request needs a ping to go before it. It says so once.
    pub fn needs_ping(&mut self) -> bool {
        let is_needed = self.due.is_some() && self.join_answer == JoinAnswer::Sent;
        if is_needed {
            self.join_answer = JoinAnswer::Pinged;
        }
        is_needed
    }

    /// The client has answered a ping that was sent after the answer to its join.
    pub fn note_pong(&mut self) {
        self.join_answer = JoinAnswer::Read;
    }

    pub fn heard(&mut self, now: Instant) {
        self.heard_at = self.heard_at.or(self.has_asked.then_some(now));
        // A client may answer only the last of several pings.
        if self.join_answer == JoinAnswer::Pinged {
            self.join_answer = JoinAnswer::Sent;
        }
    }

    pub fn is_ignored(&self, grace: Duration, now: Instant) -> bool {
        self.heard_at.is_some_and(|at| at + grace <= now)
    }

    pub fn is_waiting(&self) -> bool {
        self.due.is_some()
    }

    /// Whether the client has been asked to rejoin, or is about to be.
    pub fn is_expected(&self) -> bool {
        self.has_asked || self.is_waiting()
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.due.map(|(at, _)| at).filter(|at| *at > now)
    }

    /// Whether to ask now. It says so once.
    pub fn ask(&mut self, now: Instant, answered: u64) -> bool {
        let may_ask = self.join_answer == JoinAnswer::Read;
        let is_due = self.due.take_if(|(at, needed)| may_ask && *at <= now && *needed <= answered).is_some();
        self.has_asked |= is_due;
        self.is_stalled |= is_due;
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_asks_once_after_the_ack_and_the_wait() {
        let (mut rejoin, now) = (RejoinState::default(), Instant::now());
        let later = now + Duration::from_secs(1);
        rejoin.refused(Reason::RateLimit, later, 7);
        assert!(!rejoin.ask(now, 7) && !rejoin.ask(later, 6));
        assert!(rejoin.ask(later, 7));
        rejoin.refused(Reason::MissingDependencies, later, 8);
        assert!(!rejoin.ask(later, 8));
    }

    #[test]
    fn it_does_not_ask_again_until_something_was_accepted() {
        let (mut rejoin, now) = (RejoinState::default(), Instant::now());
        for expected in [true, false] {
            rejoin.refused(Reason::MissingDependencies, now, 0);
            assert_eq!(rejoin.ask(now, 0), expected);
            rejoin = rejoin.rejoined(true, now);
            rejoin.note_pong();
        }
        rejoin.accepted();
        rejoin.refused(Reason::TooLarge, now, 0);
        assert!(!rejoin.ask(now, 0) && rejoin.ask(now + PAUSE_AFTER_JOIN, 0));
    }
}
