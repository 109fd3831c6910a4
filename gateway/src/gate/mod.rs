//! The gate: one stack of tower layers, through which every request and every frame passes.

mod audit;
mod call;
mod cedar;
mod check;
mod refusal;
mod runs;
mod trace;

use std::{convert::Infallible, sync::Arc};

use tiergate_authorizer::{Authenticate, Authorizer, Caller, Caveats, RateLimit, Revocation};
use tiergate_policies::{AccessRequest, RunId};
use tiergate_store::{RunLock, Store};
use tower::{Service, ServiceBuilder, ServiceExt, service_fn};

use self::{audit::AuditLayer, call::Call, cedar::CedarLayer, check::CheckLayer, trace::TraceLayer};
pub use self::{
    call::{CallKind, Permitted},
    runs::{Disclosure, agent_of},
};

/// The way to have a call decided, carried out and recorded.
#[derive(Clone)]
pub struct Gate {
    pub authorizer: Arc<Authorizer>,
    pub store: Arc<Store>,
}

impl Gate {
    /// Each call builds its own. The layers only borrow, because threads would contend for a shared reference count.
    fn stack<K: CallKind>(
        &self,
    ) -> impl Service<Call<K>, Response = K::Response, Error = Infallible, Future: Send> + Send + use<'_, K> {
        ServiceBuilder::new()
            .layer(TraceLayer)
            .layer(AuditLayer::new(&self.store))
            .layer(CheckLayer::new(&self.authorizer, Authenticate))
            .layer(CheckLayer::new(&self.authorizer, Revocation))
            .layer(CheckLayer::new(&self.authorizer, RateLimit))
            .layer(CheckLayer::new(&self.authorizer, Caveats))
            .layer(CedarLayer::new(&self.authorizer))
            .service(service_fn(call::handle::<K>))
    }

    /// While a policy reads what runs have changed, a run's edits pass one at a time, so that each is decided on all
    /// those before it. Take this before [`Self::pass`].
    pub async fn lock_run(&self, run: Option<RunId>) -> Option<RunLock> {
        let run = run.filter(|_| self.authorizer.reads_run_changes())?;
        Some(Box::pin(self.store.log().lock_run(&run)).await)
    }

    pub async fn pass<K: CallKind>(&self, caller: Caller, request: AccessRequest, kind: K) -> K::Response {
        let Ok(answer) = self.stack().oneshot(Call::new(caller, request, kind)).await;
        answer
    }
}
