//! What a batch costs its sender, and when a refused batch may be sent again.

use std::time::Duration;

use tiergate_authorizer::LimitStatus;
use tiergate_policies::Reason;
use tiergate_sync_core::Sender;
use tokio::time::Instant;

use super::{Session, edit::Outcome, resend::Resend, session::Subscription, update::Passage};
use crate::limits::{Budget, Rate};

/// Time for a compaction to make room, before an edit that was over a quota is tried once more.
const COMPACTION_TIME: Duration = Duration::from_secs(2);

impl Session {
    /// How a batch of this size stands against the budgets of the socket, its caller and the document.
    pub(super) fn limit_status(
        &self,
        subscription: &Subscription,
        bytes: u64,
        passage: Passage,
        now: Instant,
    ) -> LimitStatus {
        let socket_wait = match passage {
            Passage::Sent => self.meter.wait(subscription.rate, now),
            Passage::OverRate => Some(self.meter.rest(subscription.rate, now)),
            Passage::TakenBack => return LimitStatus { bytes, max_bytes: bytes, ..LimitStatus::default() },
        };
        let caller_budget = subscription.budget.as_ref();
        let caller_wait =
            caller_budget.and_then(|(account, pace)| account.with(Budget::Bytes, |bucket| bucket.wait(*pace, now)));
        let document_pace = self.services.settings.limits.document.pace();
        let document_wait = subscription.listening.tier.pace.lock().wait(document_pace, now);

        let max_bytes =
            if subscription.may_catch_up { subscription.max_batch_bytes } else { subscription.rate.max_update_bytes };
        LimitStatus {
            bytes,
            max_bytes,
            wait: socket_wait.max(caller_wait).max(document_wait),
            ..LimitStatus::default()
        }
    }

    /// Does what follows from the gate's answer to a batch.
    pub(super) fn apply_outcome(
        &mut self,
        room_id: &str,
        outcome: Outcome,
        mut resend: Option<Box<Resend>>,
        batch: LimitStatus,
        now: Instant,
    ) {
        // To cut a batch by author costs as much as to import it.
        let was_cut = resend.as_mut().is_some_and(|resend| resend.take_unpaid_cut());
        let is_only_cut = was_cut && matches!(outcome, Outcome::Refused(_));
        self.charge(room_id, if is_only_cut { Outcome::Known } else { outcome }, batch.bytes, now);

        let Some(subscription) = self.subscriptions.get_mut(room_id) else { return };
        if outcome == Outcome::Accepted {
            subscription.sender = Sender::InStep;
            subscription.rejoin.accepted();
            subscription.repeats_to_compare = 0;
            subscription.resend = resend.and_then(Resend::accepted);
            return;
        }
        subscription.sender = Sender::Unknown;
        subscription.repeats_to_compare =
            subscription.repeats_to_compare.saturating_sub((outcome == Outcome::Known).into());
        self.has_waits |= resend.as_ref().is_some_and(|resend| resend.wait.is_some());
        // Such a client is asked to rejoin when its wait is over.
        let keeps_a_batch = resend.as_ref().is_some_and(|resend| resend.keeps_a_batch());
        subscription.resend = resend;
        if let Some(reason) = outcome.refusal().filter(|_| !keeps_a_batch) {
            self.plan_resend(room_id, reason, batch, now);
        }
    }

    /// Does what follows from the gate's answer to a step from a kept batch.
    pub(super) fn apply_outcome_of_step(&mut self, room_id: &str, outcome: Outcome, now: Instant) {
        let Some(subscription) = self.subscriptions.get(room_id) else { return };
        subscription.listening.tier.pace.lock().charge(1, self.services.settings.limits.document.pace(), now);
        match outcome.refusal() {
            None => self.penalty.accepted(),
            Some(reason) => self.end_wait(room_id, Some(reason), now),
        }
    }

    /// Whether the client goes on sending, long after it has heard that it should rejoin.
    pub(super) fn is_ignoring_rejoin(&self, room_id: &str, now: Instant) -> bool {
        let grace = Duration::from_secs(self.services.settings.limits.penalty.grace_seconds.into());
        self.subscriptions.get(room_id).is_some_and(|subscription| subscription.rejoin.is_ignored(grace, now))
    }

    fn charge(&mut self, room_id: &str, outcome: Outcome, bytes: u64, now: Instant) {
        let Some(subscription) = self.subscriptions.get_mut(room_id) else { return };
        let rate = subscription.rate;
        let Some(cost) = cost_in_bytes(outcome, bytes, rate) else { return };

        let weight = if self.penalty.is_slowed(now) { 2 } else { 1 };
        self.meter.charge(rate, weight, weight * cost, now);
        let document_pace = self.services.settings.limits.document.pace();
        subscription.listening.tier.pace.lock().charge(1, document_pace, now);
        if let Some((account, pace)) = &subscription.budget {
            account.with(Budget::Bytes, |bucket| bucket.charge(cost, *pace, now));
        }

        subscription.may_catch_up = false;
        // A catch-up may overdraw the budget. The socket is not read until it has been paid off.
        if bytes > rate.max_update_bytes {
            self.paused_until = Some(now + self.meter.rest(rate, now));
        }
    }

    /// The stock client resends a refused batch only when it rejoins. This plans to ask it to, if that could help.
    fn plan_resend(&mut self, room_id: &str, reason: Reason, batch: LimitStatus, now: Instant) {
        let Some(subscription) = self.subscriptions.get_mut(room_id) else { return };
        if !subscription.rights.may_send() || batch.bytes > subscription.max_batch_bytes {
            return;
        }

        let rejoin = &mut subscription.rejoin;
        let usage = &subscription.listening.tier.usage;
        let is_over_quota = reason == Reason::QuotaExceeded;
        if is_over_quota {
            rejoin.note_over_quota(batch.bytes);
        } else if let Some(refused_bytes) = rejoin.over_quota
            && self.services.allowance_of(&usage.current_owner()).fits(usage, refused_bytes).is_ok()
        {
            // The batch that was over a quota would fit now, so a further rejoin is no loop.
            rejoin.accepted();
        }

        let limit_wait = if is_over_quota { COMPACTION_TIME } else { batch.wait.unwrap_or_default() };
        let socket_wait = self.meter.rest(subscription.rate, now);
        rejoin.refused(reason, now + socket_wait.max(limit_wait), self.updates_sent);
        self.has_pending_rejoins = true;
    }
}

/// `None` if the batch is free. Most refusals are, so that they leave the budget for the resend.
fn cost_in_bytes(outcome: Outcome, bytes: u64, rate: Rate) -> Option<u64> {
    match outcome {
        Outcome::Accepted | Outcome::Known => Some(bytes),
        Outcome::Refused(Reason::InvalidUpdate | Reason::ForeignPeer | Reason::TooManyPeers | Reason::PeerReused) => {
            Some(bytes)
        }
        // A reload costs the whole room, so it takes a second's budget at least.
        Outcome::RefusedAfterImport(_) => Some(bytes.max(rate.bytes.each_second())),
        Outcome::Refused(_) | Outcome::ToBeHeld => None,
    }
}
