//! Live access: a socket's decisions are taken again whenever what they rest on has changed.

use std::{sync::Arc, time::Duration};

use loro_protocol::RoomErrorCode;
use serde_json::json;
use tiergate_authorizer::{Authorization, LimitStatus, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Reason, Subject, Target, Timestamp};
use tiergate_rooms::RoomKind;
use tiergate_store::{CommitFailed, DecisionId, Entry, ReadSet, Record, Turn};

use super::{
    Session, TokenUse, close::Close, rejoin::RejoinState, rights::RoomRights, session::Subscription, wire,
    wire::Refusal,
};
use crate::{
    gate::{CallKind, Permitted},
    limits::Budget,
};

impl Session {
    /// Makes `presented` the socket's own token, if it is in good standing.
    ///
    /// Holding a socket allows nothing, so there is no policy to ask. The token is tried on no
    /// resource at all, which fails later than any check of the token itself.
    pub async fn authenticate(
        &mut self,
        presented: Arc<PresentedToken>,
    ) -> Result<Subject, (Refusal, Option<DecisionId>)> {
        let caller = self.caller(&presented);
        let request = AccessRequest::new(Action::Read, Target::Unknown);
        let limit_status = self.admit(&presented, Duration::ZERO).await.err().unwrap_or_default();
        let authorization = self.services.gate.authorizer.probe(&caller, request.clone(), Timestamp::now());
        if limit_status.exceeds().is_some()
            || authorization.decision.denial().is_some_and(|denial| denial.reason.is_about_the_token())
        {
            return Err(
                match self.services.gate.pass(caller, request, RecordOnlyCall("connect", limit_status)).await {
                    Ok((denied, id)) => (Refusal::of_read(denied.decision.denial(), limit_status), Some(id)),
                    Err(error) => (Refusal::new(Reason::Unavailable, error), None),
                },
            );
        }
        self.last_presented = Arc::clone(&presented);
        self.token = Some((presented, Some(authorization.read_set.clone())));
        self.refresh_read_set();
        Ok(authorization.decision.credential().subject())
    }

    /// On return, every subscription has a `read` decision that held at some time during the call.
    pub(super) async fn recheck(&mut self) {
        if self.read_set.as_ref().is_some_and(|read_set| !self.holds(read_set)) {
            let index = Arc::clone(&self.services.gate.authorizer.index);
            let changed_at =
                self.read_set.as_ref().filter(|read_set| !index.is_unchanged(read_set)).map(|_| index.changed_at());
            let rooms = self.subscriptions.len();
            if let Err(CommitFailed) = Box::pin(self.decide_again()).await {
                self.end(Close::UNAVAILABLE);
            } else if let Some(at) = changed_at.filter(|_| self.subscriptions.len() < rooms) {
                let millis = Timestamp::now().millis().abs_diff(at.millis());
                metrics::histogram!("tiergate_revocation_seconds").record(Duration::from_millis(millis));
            }
            self.refresh_read_set();
        }
    }

    pub(super) fn refresh_read_set(&mut self) {
        let own = self.token.iter().filter_map(|(_, read_set)| read_set.as_ref());
        let joined = self.subscriptions.values().map(|subscription| &subscription.read_set);
        let watched = self.watches.values().map(|watch| &watch.read_set);
        self.read_set = ReadSet::of_all(own.chain(joined).chain(watched)).map(Arc::new);

        let own = self.token.iter().map(|(token, _)| TokenUse { token: Arc::clone(token), room: None });
        let joined = self.subscriptions.values().map(|joined| TokenUse {
            token: Arc::clone(&joined.caller.presented),
            room: Some(Arc::clone(&joined.room.name)),
        });
        let watches = self.watches.values().filter(|watch| watch.was_asked_for);
        let watching = watches.map(|watch| TokenUse { token: Arc::clone(&watch.caller.presented), room: None });
        let uses = own.chain(joined).chain(watching).collect();
        self.services.sockets.note(self.id, uses, self.read_set.clone());
        // A change since these decisions may have looked for this socket too early.
        if self.read_set.as_ref().is_some_and(|read_set| !self.holds(read_set)) {
            self.outbox.ask_for_recheck(None);
        }
    }

    fn holds(&self, read_set: &ReadSet) -> bool {
        self.services.gate.authorizer.index.still_holds(read_set, Timestamp::now())
    }

    pub(super) fn end(&mut self, close: Close) {
        self.leave_all();
        self.outbox.close(close);
    }

    async fn decide_again(&mut self) -> Result<(), CommitFailed> {
        if let Some((presented, Some(read_set))) = self.token.clone()
            && !self.holds(&read_set)
        {
            match self.authenticate(Arc::clone(&presented)).await {
                Ok(_) => {}
                Err((refusal, _)) if refusal.reason == Reason::Unavailable => return Err(CommitFailed),
                Err((refusal, _)) if refusal.reason.asks_for_a_new_token() => self.token = Some((presented, None)),
                Err((refusal, id)) => {
                    self.tell_revoked(None, &refusal, id);
                    self.end(Close::AUTH_FAILED);
                }
            }
        }

        let stale = self.subscriptions.iter().filter(|(_, subscription)| !self.holds(&subscription.read_set));
        let mut lost_subject = false;
        for key in stale.map(|(key, _)| Arc::clone(key)).collect::<Vec<_>>() {
            let Some(mut subscription) = self.subscriptions.remove(&key) else { continue };
            match self.decide_room_again(&mut subscription).await? {
                None => drop(self.subscriptions.insert(key, subscription)),
                Some(reason) => lost_subject |= reason.ends_the_caller(),
            }
        }
        if lost_subject && self.subscriptions.is_empty() && self.token.is_none() {
            self.end(Close::AUTH_FAILED);
        }
        self.recheck_watches().await
    }

    /// Returns why the subscription has ended, if it has.
    async fn decide_room_again(&self, subscription: &mut Subscription) -> Result<Option<Reason>, CommitFailed> {
        let gate = &self.services.gate;
        let caller = &subscription.caller;
        let now = Timestamp::now();
        let request = subscription.room.to_read();
        let crdt = subscription.room.crdt;
        let room = &*subscription.room.name;
        let mut read = gate.authorizer.probe(caller, request.clone(), now);
        let mut id = None;
        // A decision that says the same as the recorded one is covered by that record. A run grows with each join,
        // so its growth would otherwise cost a row for every room that was joined before.
        if read.decision.digest_without_unread_run() != subscription.read {
            (read, id) = gate
                .pass(caller.clone(), request, RecordOnlyCall("recheck", LimitStatus::default()))
                .await
                .map(|(read, id)| (read, Some(id)))?;
        }
        if !read.decision.is_allow() {
            let refusal = Refusal::of_read(read.decision.denial(), LimitStatus::default());
            if refusal.reason.asks_for_a_new_token() {
                let rejoin = wire::room_error(crdt, room, RoomErrorCode::RejoinSuggested, refusal.reason.as_str());
                self.outbox.send([refusal.error(Some(room), None, id), rejoin]);
            } else {
                self.tell_revoked(Some(room), &refusal, id);
                self.outbox.send([wire::room_error(crdt, room, RoomErrorCode::Evicted, refusal.reason.as_str())]);
            }
            return Ok(Some(refusal.reason));
        }

        subscription.read = read.decision.digest_without_unread_run();
        subscription.read_set = read.read_set.clone();
        if let Some((_, pace)) = &mut subscription.budget {
            let own = Budget::Bytes.pace(
                read.decision.credential(),
                &self.services.settings.limits,
                &gate.authorizer.index.read(),
            );
            *pace = own.unwrap_or(*pace);
        }
        let (rights, _) = RoomRights::probe(
            &gate.authorizer,
            caller,
            &subscription.room,
            Timestamp::now(),
            &mut subscription.read_set,
        );
        if rights != *subscription.rights {
            let changed = wire::text(json!({ "type": "scope-changed", "room": room, "actions": rights.actions() }));
            (subscription.rights, subscription.rejoin) = (Arc::new(rights), RejoinState::default());
            self.outbox.send([changed, wire::room_error(crdt, room, RoomErrorCode::RejoinSuggested, "scope-changed")]);
            // What is queued for it was filtered for what it could see before.
            if subscription.room.kind == Some(RoomKind::Presence) {
                return Ok(Some(Reason::NoPermit));
            }
        }
        Ok(None)
    }

    fn tell_revoked(&self, room: Option<&str>, refusal: &Refusal, id: Option<DecisionId>) {
        let frame = json!({ "type": "revoked", "room": room, "reason": refusal.reason, "decisionId": id });
        self.outbox.send([wire::text(refusal.with_advice(frame))]);
    }
}

/// A call with no effect but its record, under this operation's name.
#[derive(Clone)]
pub(super) struct RecordOnlyCall(pub &'static str, pub LimitStatus);

impl CallKind for RecordOnlyCall {
    type Plan = ();
    type Response = Result<(Arc<Authorization>, DecisionId), CommitFailed>;

    fn operation(&self) -> &'static str {
        self.0
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        Some(self.1)
    }

    async fn prepare(&self, _: &Permitted) {}

    async fn commit(self, permitted: Permitted, (): (), record: Record, turn: Turn) -> Self::Response {
        turn.commit(Entry::new(record), |id| (permitted.authorization, id)).await
    }

    async fn refuse(self, denied: Arc<Authorization>, record: Record, turn: Turn) -> Self::Response {
        turn.commit(Entry::new(record), |id| (denied, id)).await
    }
}
