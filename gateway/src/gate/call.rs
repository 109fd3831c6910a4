//! A call as the layers see it, and what each kind of call must supply.

use std::sync::Arc;

use tiergate_authorizer::{Caller, Case, Decided, Load};
use tiergate_policies::{Ask, Permit, Timestamp};
use tiergate_store::{Basis, Index, Record, Turn};

pub struct Permitted {
    pub permit: Permit,
    pub decided: Arc<Decided>,
    pub now: Timestamp,
}

/// One kind of call: a REST request, a join, an update.
///
/// Its handler is in two halves. `prepare` may be slow, and its plan may be dropped, which must leave
/// nothing changed. `commit` is quick, and runs once, in a turn during which the permit is current.
pub trait Kind: Clone + Send + Sync + 'static {
    type Plan: Send + 'static;
    type Answer: Send + 'static;

    /// The kind of frame or the route, for the log.
    fn operation(&self) -> &'static str;

    /// How the call stands against its limits.
    fn load(&self) -> Option<Load> {
        None
    }

    /// Whether `prepare` locks a room. It then never runs within a turn, and its plan is kept when the
    /// call is decided again, as long as [`Self::still_holds`].
    fn enters_room(&self) -> bool {
        false
    }

    fn prepare(&self, permitted: &Permitted) -> impl Future<Output = Self::Plan> + Send;

    /// Whether what the plan took from the access index is still so.
    fn still_holds(_: &Self::Plan, _: &Index) -> bool {
        true
    }

    /// What the plan's further decisions rest on.
    fn basis(_: &Self::Plan) -> Option<&Basis> {
        None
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
    ) -> impl Future<Output = Self::Answer> + Send;

    /// Queues the record of a denial, and tells the caller what it may know of it.
    fn refuse(self, denied: Arc<Decided>, record: Record, turn: Turn) -> impl Future<Output = Self::Answer> + Send;
}

/// What enters the gate.
pub struct Call<K> {
    pub caller: Caller,
    pub ask: Ask,
    pub kind: K,
}

impl<K: Kind> Call<K> {
    pub fn new(caller: Caller, ask: Ask, kind: K) -> Self {
        Self { caller, ask, kind }
    }

    pub fn attempt(&self, now: Timestamp, plan: Option<K::Plan>) -> Attempt<Handler<K>> {
        let case = Case::new(self.caller.clone(), self.ask.clone(), self.kind.load(), now);
        Attempt { case, handler: (self.kind.clone(), plan) }
    }
}

/// A kind of call, and the plan that an earlier attempt has prepared.
pub type Handler<K> = (K, Option<<K as Kind>::Plan>);

/// One pass of a call through the layers inside `Audit`.
pub struct Attempt<H> {
    pub case: Case,
    pub handler: H,
}

/// The error of those layers.
pub struct Denied(pub Arc<Decided>);

pub async fn handle<K: Kind>(
    (permitted, (kind, plan)): (Permitted, Handler<K>),
) -> Result<(Permitted, K::Plan), Denied> {
    let plan = match plan {
        Some(plan) => plan,
        None => kind.prepare(&permitted).await,
    };
    Ok((permitted, plan))
}
