//! Puts every decision in the log, at a point in its order where the decision is current.
//!
//! It is outside the checks so that it sees each refusal. It lets a call be decided and prepared
//! without holding anything, then takes a turn in the log. If access changed in between, the call
//! goes through again, this time within the turn.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::future::BoxFuture;
use tiergate_policies::Timestamp;
use tiergate_store::{Store, Turn};
use tower::{Layer, Service, ServiceExt};

use super::{
    Kind, Permitted,
    call::{Attempt, Call, Denied},
};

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

impl<K: Kind, S> Service<Call<K>> for Audit<S>
where
    S: Service<Attempt<K>, Response = (Permitted, K::Plan), Error = Denied, Future: Send> + Clone + Send + 'static,
{
    type Response = K::Answer;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<K::Answer, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: Call<K>) -> Self::Future {
        let (mut inner, store) = (self.inner.clone(), Arc::clone(&self.store));
        Box::pin(async move {
            let mut held: Option<Turn> = None;
            let (outcome, now, turn) = loop {
                let (version, now) = (store.index().version(), Timestamp::now());
                let outcome = (&mut inner).oneshot(call.attempt(now)).await;
                let alone = outcome.as_ref().is_ok_and(|(_, plan)| K::changes_access(plan));
                let turn = match held.take().filter(|turn| turn.is_alone() || !alone) {
                    Some(turn) => turn,
                    None if alone => store.log().turn_alone().await,
                    None => store.log().turn().await,
                };
                if store.index().version() == version {
                    break (outcome, now, turn);
                }
                held = Some(turn);
            };

            let operation = call.kind.operation();
            Ok(match outcome {
                Ok((permitted, plan)) => {
                    tracing::debug!(policies = ?permitted.decided.decision.policies(), "allow");
                    let record = permitted.decided.record(operation, now);
                    call.kind.commit(permitted, plan, record, turn).await
                }
                Err(Denied(denied)) => {
                    tracing::debug!(reason = denied.decision.denial().map(|denial| denial.reason.as_str()), "deny");
                    let record = denied.record(operation, now);
                    call.kind.refuse(denied, record, turn).await
                }
            })
        })
    }
}
