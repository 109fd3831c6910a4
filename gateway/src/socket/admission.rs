//! Whose limits a socket counts against, and what its misbehaviour costs.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tiergate_authorizer::{LimitStatus, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Reason, Target, Timestamp, capability::RateClass};
use tokio::time::{Instant, sleep};

use super::{Session, close::Close, recheck::RecordOnlyCall, wire, wire::Refusal};
use crate::limits::{Account, AccountKey, Budget, Penalty};

/// The longest that a join is held back for the limit on connections.
pub(super) const MAX_HOLD: Duration = Duration::from_secs(30);

impl Session {
    /// Counts this socket, once, against whoever `presented` stands for. That is known only at a
    /// join, so a socket that brings its token there is never taken for an anonymous one.
    ///
    /// It waits up to `patience` for its turn. A token that the gate will refuse has no account.
    pub(super) async fn admit(
        &mut self,
        presented: &Arc<PresentedToken>,
        patience: Duration,
    ) -> Result<Option<Arc<Account>>, LimitStatus> {
        let services = &self.services;
        let caller = self.caller(presented);
        let now = Instant::now();
        let Some(credential) = &services.gate.authorizer.valid_credential(&caller, Timestamp::now()) else {
            return Ok(None);
        };
        let account = services.accounts.of(AccountKey::of(credential, caller.origin.ip));
        if !self.accounts.iter().any(|known| Arc::ptr_eq(known, &account)) {
            if let ban @ Some(_) = account.ban(now) {
                return Err(LimitStatus { ban, ..LimitStatus::default() });
            }
            let pace =
                Budget::Connection.pace(credential, &services.settings.limits, &services.gate.authorizer.index.read());
            if let Some(pace) = pace
                && let Err(wait) = account.with(Budget::Connection, |bucket| bucket.take(pace, now))
            {
                if wait > patience {
                    return Err(LimitStatus::waiting(Some(wait)));
                }
                account.with(Budget::Connection, |bucket| bucket.charge(1, pace, now));
                sleep(wait).await;
            }
            self.accounts.push(Arc::clone(&account));
        }
        if credential.capability().is_some() {
            self.authenticate_by = None;
        }
        Ok(Some(account))
    }

    /// A join or a watch without a token counts against the socket's rate, as an update does.
    pub(super) fn charge_anonymous_frame(&mut self) {
        let settings = &self.services.settings;
        let rate = settings.limits.anonymous.rate(settings.rate(RateClass::Standard));
        let now = Instant::now();
        self.meter.charge(rate, 1, 0, now);
        self.paused_until = self.meter.wait(rate, now).map(|wait| now + wait);
    }

    /// Notes a refusal. One that an honest client can meet costs nothing until it `is_defiant`, or
    /// until there have been far more of them than a person could cause.
    pub(super) async fn penalise(&mut self, reason: Reason, is_defiant: bool) {
        let rules = self.services.settings.limits.penalty;
        let heals = matches!(reason, Reason::RateLimit | Reason::MissingDependencies);
        let points = match reason {
            Reason::MalformedFrame
            | Reason::TruncatedFrame
            | Reason::InvalidUpdate
            | Reason::ForeignPeer
            | Reason::ForgedOrigin
            | Reason::ForgedAuthor
            | Reason::BeyondTools => rules.invalid_frame_points,
            _ if self.penalty.refused(heals, &rules) || is_defiant => 1,
            _ => return,
        };
        match self.penalty.offend(points, self.accounts.last().map(Arc::as_ref), &rules, Instant::now()) {
            None => {}
            Some(Penalty::Slowed) => self.outbox.send([wire::text(json!({
                "type": "warning",
                "reason": Reason::ExcessiveViolations,
                "message": "too many frames were refused, so this socket's rate is halved",
                "retryAfter": rules.slow_seconds,
            }))]),
            Some(sanction) => {
                let ban = (sanction == Penalty::Banned).then(|| Duration::from_secs(rules.ban_seconds.into()));
                Box::pin(self.disconnect(LimitStatus { ban, has_too_many_violations: true, ..LimitStatus::default() }))
                    .await;
            }
        }
    }

    async fn disconnect(&mut self, limit_status: LimitStatus) {
        let caller = self.caller(&self.last_presented);
        let request = AccessRequest::new(Action::Write, Target::Unknown);
        if let Ok((denied, id)) =
            self.services.gate.pass(caller, request, RecordOnlyCall("disconnect", limit_status)).await
        {
            self.outbox.send([Refusal::of_read(denied.decision.denial(), limit_status).error(None, None, Some(id))]);
        }
        self.end(Close::VIOLATIONS);
    }
}
