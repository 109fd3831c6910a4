//! A call as the layers see it, and what each kind of call must supply.

use std::sync::Arc;

use tiergate_authorizer::{Authorization, Caller, LimitStatus, PendingRequest};
use tiergate_policies::{AccessRequest, Permit, Timestamp};
use tiergate_store::{AccessIndex, ReadSet, Record, Turn};

use super::runs::Disclosure;

/// The proof that the gate has allowed a call, as its handler gets it.
pub struct Permitted {
    pub permit: Permit,
    pub authorization: Arc<Authorization>,
    pub now: Timestamp,
}

/// One kind of call: a REST request, a join, an update.
///
/// Its handler is in two halves. `prepare` may be slow, and its plan may be dropped, which must leave
/// nothing changed. `commit` is quick, and runs in a turn during which the permit is current. The call is
/// made again only if another node's commit has made its own fail.
///
/// A plan is also dropped if it would show an agent more than its run has stored.
pub trait CallKind: Clone + Send + Sync + 'static {
    type Plan: Send + 'static;
    type Response: Send + 'static;

    /// The kind of frame or the route, for the log.
    fn operation(&self) -> &'static str;

    /// How the call stands against its limits.
    fn limit_status(&self) -> Option<LimitStatus> {
        None
    }

    /// Whether `prepare` locks a room or may be slow. It then never runs within a turn, and its plan is kept when the
    /// call is decided again, as long as [`Self::still_holds`].
    fn runs_outside_turns(&self) -> bool {
        false
    }

    fn prepare(&self, permitted: &Permitted) -> impl Future<Output = Self::Plan> + Send;

    /// Whether what the plan took from the access index is still so.
    fn still_holds(_: &Self::Plan, _: &AccessIndex) -> bool {
        true
    }

    /// What the plan's further decisions rest on.
    fn read_set(_: &Self::Plan) -> Option<&ReadSet> {
        None
    }

    /// What the plan would show to agents, whether the call succeeds or fails.
    fn disclosures(&self, _: &Permitted, _: &Self::Plan) -> Vec<Disclosure> {
        Vec::new()
    }

    /// Whether `commit` waits for the log, and does nothing if that fails. It can then be made again.
    fn waits_for_the_log(&self) -> bool {
        true
    }

    fn changes_access(_: &Self::Plan) -> bool {
        false
    }

    /// Carries out `plan`, and queues `record` with its effect.
    fn commit(
        self,
        permitted: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> impl Future<Output = Self::Response> + Send;

    /// Queues the record of a denial, and tells the caller what it may know of it.
    fn refuse(
        self,
        denied: Arc<Authorization>,
        record: Record,
        turn: Turn,
    ) -> impl Future<Output = Self::Response> + Send;
}

/// What enters the gate.
pub struct Call<K> {
    pub caller: Caller,
    pub request: AccessRequest,
    pub kind: K,
}

impl<K: CallKind> Call<K> {
    pub fn new(caller: Caller, request: AccessRequest, kind: K) -> Self {
        Self { caller, request, kind }
    }

    pub fn attempt(&self, now: Timestamp, plan: Option<K::Plan>) -> Attempt<Handler<K>> {
        let pending = PendingRequest::new(self.caller.clone(), self.request.clone(), self.kind.limit_status(), now);
        Attempt { pending, handler: (self.kind.clone(), plan) }
    }
}

/// A kind of call, and the plan that an earlier attempt has prepared.
pub type Handler<K> = (K, Option<<K as CallKind>::Plan>);

/// One pass of a call through the layers inside `Audit`.
pub struct Attempt<H> {
    pub pending: PendingRequest,
    pub handler: H,
}

/// The error of those layers.
pub struct Denied(pub Arc<Authorization>);

pub async fn handle<K: CallKind>(
    (permitted, (kind, plan)): (Permitted, Handler<K>),
) -> Result<(Permitted, K::Plan), Denied> {
    let plan = match plan {
        Some(plan) => plan,
        None => kind.prepare(&permitted).await,
    };
    Ok((permitted, plan))
}
