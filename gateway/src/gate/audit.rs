//! Puts every decision in the log, at a point in its order where the decision is current.
//!
//! It is outside the checks so that it sees each refusal. It lets a call be decided and prepared
//! outside any turn, so that slow work holds up nobody else, and then takes a turn in the log. If the
//! decision has ended in between, the call goes through again. It keeps its turn for that, unless it
//! has to lock a room first.
//!
//! A call that would show an agent something new is not carried out. Its run is stored first, and the call
//! is decided again, now with its own reading among the facts.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::future::BoxFuture;
use tiergate_policies::Timestamp;
use tiergate_store::{AccessIndex, Precondition, ReadSet, Store, Turn};
use tower::{Layer, Service, ServiceExt};

use super::{
    CallKind, Permitted,
    call::{Attempt, Call, Denied, Handler},
    runs::{Disclosure, agent_of},
};

/// How often a call is made again when another node's commit has come between its decision and its own.
const MAX_RETRIES: u32 = 8;

/// The layers inside this one, and the handler.
pub trait Checks<K: CallKind>:
    Service<Attempt<Handler<K>>, Response = (Permitted, K::Plan), Error = Denied, Future: Send> + Clone + Send + Sync
{
}

impl<K: CallKind, S> Checks<K> for S where
    S: Service<Attempt<Handler<K>>, Response = (Permitted, K::Plan), Error = Denied, Future: Send>
        + Clone
        + Send
        + Sync
{
}

pub struct AuditLayer<'a> {
    store: &'a Store,
}

impl<'a> AuditLayer<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store }
    }
}

impl<'a, S> Layer<S> for AuditLayer<'a> {
    type Service = Audit<'a, S>;

    fn layer(&self, inner: S) -> Self::Service {
        Audit { inner, store: self.store }
    }
}

pub struct Audit<'a, S> {
    inner: S,
    store: &'a Store,
}

impl<'a, K: CallKind, S: Checks<K> + 'a> Service<Call<K>> for Audit<'a, S> {
    type Response = K::Response;
    type Error = Infallible;
    type Future = BoxFuture<'a, Result<K::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: Call<K>) -> Self::Future {
        let checks = self.inner.clone();
        let store = self.store;
        Box::pin(async move {
            let operation = call.kind.operation();
            let mut retries = 0;
            loop {
                let DecisionInTurn { outcome, decided_at, mut turn, shown_read_set } =
                    decide_with_run_stored(&checks, store, &call).await;
                let (permitted, plan) = match outcome {
                    Ok(allowed) => allowed,
                    Err(Denied(denied)) => {
                        tracing::debug!(reason = denied.decision.denial().map(|denial| denial.reason.as_str()), "deny");
                        let record = denied.record(operation, decided_at);
                        return Ok(call.kind.refuse(denied, record, turn.resting_on(Precondition::Nothing)).await);
                    }
                };
                tracing::debug!(policies = ?permitted.authorization.decision.policies(), "allow");
                let record = permitted.authorization.record(operation, decided_at);
                if !store.is_shared() {
                    return Ok(call.kind.commit(permitted, plan, record, turn).await);
                }

                // A turn does not stop other nodes, so the commit checks that none has changed what the call read.
                if !turn.is_alone() {
                    let mut read_set = whole_read_set::<K>(&permitted, &plan);
                    shown_read_set.iter().for_each(|shown| read_set.include(shown));
                    turn = turn.resting_on(Precondition::Basis(read_set));
                }
                let conflict = turn.conflict_flag();
                let response = call.kind.clone().commit(permitted, plan, record, turn).await;
                let should_retry = conflict.is_set() && call.kind.waits_for_the_log() && retries < MAX_RETRIES;
                if !should_retry {
                    return Ok(response);
                }
                retries += 1;
            }
        })
    }
}

/// A permit with the plan that the handler prepared under it, or a denial.
type Outcome<K> = Result<(Permitted, <K as CallKind>::Plan), Denied>;

/// A decision that cannot go out of date on this node, for as long as `turn` is held.
struct DecisionInTurn<K: CallKind> {
    outcome: Outcome<K>,
    decided_at: Timestamp,
    turn: Turn,
    /// What it rests on that the stored runs cover all that the call shows to agents.
    shown_read_set: Option<ReadSet>,
}

/// Decides the call until the stored runs cover all that it would show. If a run cannot be stored, the call is denied.
async fn decide_with_run_stored<K: CallKind>(
    checks: &impl Checks<K>,
    store: &Store,
    call: &Call<K>,
) -> DecisionInTurn<K> {
    loop {
        let decided = decide(checks, store, call).await;
        let Ok((permitted, plan)) = &decided.outcome else { return decided };
        let mut disclosures = disclosures_of(&call.kind, permitted, plan);
        if disclosures.is_empty() {
            return decided;
        }
        let mut read_set = store.index().read_set(decided.decided_at);
        disclosures.retain(|disclosure| !disclosure.is_stored(store, &mut read_set));
        if disclosures.is_empty() {
            return DecisionInTurn { shown_read_set: Some(read_set), ..decided };
        }

        let allowed = Arc::clone(&permitted.authorization);
        let decided_at = decided.decided_at;
        // This ends the turn, unlocks the plan's tiers, and undoes its edits.
        drop(decided);
        for disclosure in &disclosures {
            if let Err(reason) = Box::pin(disclosure.store(store)).await {
                let engine = Arc::clone(store.index().read().engine());
                let outcome = Err(Denied(Arc::new(allowed.overruled(reason, &engine, decided_at))));
                return DecisionInTurn { outcome, decided_at, turn: store.log().turn().await, shown_read_set: None };
            }
        }
    }
}

/// An agent's call that shows nothing still starts its run.
fn disclosures_of<K: CallKind>(kind: &K, permitted: &Permitted, plan: &K::Plan) -> Vec<Disclosure> {
    let disclosures = kind.disclosures(permitted, plan);
    match agent_of(permitted.authorization.decision.credential()) {
        Some(agent) if disclosures.is_empty() => vec![Disclosure { agent: Arc::clone(agent), readings: Vec::new() }],
        _ => disclosures,
    }
}

/// Decides and prepares the call, takes a turn, and starts again if access has changed in between.
async fn decide<K: CallKind>(checks: &impl Checks<K>, store: &Store, call: &Call<K>) -> DecisionInTurn<K> {
    let index = store.index();
    // What one attempt leaves for the next.
    let mut held_turn: Option<Turn> = None;
    let mut kept_plan: Option<K::Plan> = None;
    loop {
        let access_version = index.version();
        let decided_at = Timestamp::now();
        let outcome = checks.clone().oneshot(call.attempt(decided_at, kept_plan.take())).await;
        let changes_access = outcome.as_ref().is_ok_and(|(_, plan)| K::changes_access(plan));

        // Access cannot have changed during an attempt that was made within a turn. But a change of access
        // needs a turn alone, so it gives up a shared one.
        if let Some(turn) = held_turn.take()
            && (turn.is_alone() || !changes_access)
        {
            return DecisionInTurn { outcome, decided_at, turn, shown_read_set: None };
        }
        let turn = if changes_access { store.log().turn_alone().await } else { store.log().turn().await };
        if is_current(&call.kind, &outcome, index, access_version, decided_at) {
            return DecisionInTurn { outcome, decided_at, turn, shown_read_set: None };
        }

        if !call.kind.runs_outside_turns() {
            held_turn = Some(turn);
        } else if let Ok((_, plan)) = outcome
            && K::still_holds(&plan, index)
        {
            // The plan has its room locked already, so only the decision is made again.
            held_turn = Some(turn);
            kept_plan = Some(plan);
        }
        // Otherwise the turn ends here. The next attempt may lock a room, and that must come before a turn.
    }
}

/// Whether all that the outcome rests on is still so. `access_version` is the index's from before the attempt.
fn is_current<K: CallKind>(
    kind: &K,
    outcome: &Outcome<K>,
    index: &AccessIndex,
    access_version: u64,
    decided_at: Timestamp,
) -> bool {
    let (permitted, plan) = match outcome {
        Ok(allowed) => allowed,
        Err(Denied(denied)) => return index.still_holds(&denied.read_set, decided_at),
    };
    if !index.still_holds(&permitted.authorization.read_set, Timestamp::now()) {
        return false;
    }
    // A handler that runs outside turns says what it has read. Any other may have read any part of the index.
    if kind.runs_outside_turns() { K::still_holds(plan, index) } else { index.version() == access_version }
}

/// What the call's own decision and the handler's further ones have read.
fn whole_read_set<K: CallKind>(permitted: &Permitted, plan: &K::Plan) -> ReadSet {
    let mut read_set = permitted.authorization.read_set.clone();
    if let Some(further) = K::read_set(plan) {
        read_set.include(further);
    }
    read_set
}
