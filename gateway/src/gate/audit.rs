//! Puts every decision in the log, at a point in its order where the decision is current.
//!
//! It is outside the checks so that it sees each refusal. It lets a call be decided and prepared
//! outside any turn, so that slow work holds up nobody else, and then takes a turn in the log. If the
//! decision has ended in between, the call goes through again, this time within the turn.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::future::BoxFuture;
use tiergate_policies::Timestamp;
use tiergate_store::{Precondition, Store, Turn};
use tower::{Layer, Service, ServiceExt};

use super::{
    CallKind, Permitted,
    call::{Attempt, Call, Denied, Handler},
};

/// How often a call is made again when another node's commit has come between its decision and its own.
const MAX_RETRIES: u32 = 8;

pub struct AuditLayer {
    store: Arc<Store>,
}

impl AuditLayer {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: Arc::clone(store) }
    }
}

impl<S> Layer<S> for AuditLayer {
    type Service = Audit<S>;

    fn layer(&self, inner: S) -> Audit<S> {
        Audit { inner, store: Arc::clone(&self.store) }
    }
}

pub struct Audit<S> {
    inner: S,
    store: Arc<Store>,
}

impl<K: CallKind, S> Service<Call<K>> for Audit<S>
where
    S: Service<Attempt<Handler<K>>, Response = (Permitted, K::Plan), Error = Denied, Future: Send>
        + Clone
        + Send
        + 'static,
{
    type Response = K::Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<K::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: Call<K>) -> Self::Future {
        let (mut inner, store) = (self.inner.clone(), Arc::clone(&self.store));
        Box::pin(async move {
            let (operation, mut retries) = (call.kind.operation(), 0);
            loop {
                let (outcome, now, mut turn) = decide(&mut inner, &store, &call).await;
                let (permitted, plan) = match outcome {
                    Ok(allowed) => allowed,
                    Err(Denied(denied)) => {
                        tracing::debug!(reason = denied.decision.denial().map(|denial| denial.reason.as_str()), "deny");
                        let record = denied.record(operation, now);
                        return Ok(call.kind.refuse(denied, record, turn.resting_on(Precondition::Nothing)).await);
                    }
                };
                tracing::debug!(policies = ?permitted.authorization.decision.policies(), "allow");
                let record = permitted.authorization.record(operation, now);
                if !store.is_shared() {
                    return Ok(call.kind.commit(permitted, plan, record, turn).await);
                } else if !turn.is_alone() {
                    let mut read_set = permitted.authorization.read_set.clone();
                    K::read_set(&plan).into_iter().for_each(|further| read_set.include(further));
                    turn = turn.resting_on(Precondition::Basis(read_set));
                }
                let overtaken = turn.watch();
                let answer = call.kind.clone().commit(permitted, plan, record, turn).await;
                if !call.kind.waits_for_the_log() || !overtaken.is_set() || retries == MAX_RETRIES {
                    return Ok(answer);
                }
                retries += 1;
            }
        })
    }
}

/// Returns an outcome that is current within the turn.
async fn decide<K: CallKind, S>(
    inner: &mut S,
    store: &Store,
    call: &Call<K>,
) -> (Result<(Permitted, K::Plan), Denied>, Timestamp, Turn)
where
    S: Service<Attempt<Handler<K>>, Response = (Permitted, K::Plan), Error = Denied, Future: Send> + Send,
{
    let (index, enters_room) = (store.index(), call.kind.enters_room());
    let (mut held, mut kept): (Option<Turn>, _) = (None, None);
    loop {
        let (version, now) = (index.version(), Timestamp::now());
        let outcome = (&mut *inner).oneshot(call.attempt(now, kept.take())).await;
        let alone = outcome.as_ref().is_ok_and(|(_, plan)| K::changes_access(plan));
        let turn = match held.take().filter(|turn| turn.is_alone() || !alone) {
            Some(turn) => return (outcome, now, turn),
            None if alone => store.log().turn_alone().await,
            None => store.log().turn().await,
        };
        let is_current = match &outcome {
            Err(Denied(denied)) => index.still_holds(&denied.read_set, now),
            Ok((permitted, plan)) => {
                index.still_holds(&permitted.authorization.read_set, Timestamp::now())
                    && if enters_room { K::still_holds(plan, index) } else { index.version() == version }
            }
        };
        match outcome {
            _ if is_current => return (outcome, now, turn),
            Ok((_, plan)) if enters_room && K::still_holds(&plan, index) => (held, kept) = (Some(turn), Some(plan)),
            // A room is locked before a turn is taken, never after.
            _ => held = (!enters_room).then_some(turn),
        }
    }
}
