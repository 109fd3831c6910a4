//! The gate: one stack of tower layers, through which every request and every frame passes.

mod audit;
mod call;
mod cedar;
mod check;
mod trace;

use std::{convert::Infallible, sync::Arc};

use tiergate_authorizer::{Authenticate, Caller, Caveats, Judge, RateLimit, Revocation};
use tiergate_policies::Ask;
use tiergate_store::Store;
use tower::{Service, ServiceBuilder, ServiceExt, service_fn};

pub use self::call::{Kind, Permitted};
use self::{audit::AuditLayer, call::Call, cedar::CedarLayer, check::CheckLayer, trace::TraceLayer};

/// The way to have a call decided, carried out and recorded.
#[derive(Clone)]
pub struct Gate {
    pub judge: Arc<Judge>,
    pub store: Arc<Store>,
}

impl Gate {
    fn stack<K: Kind>(
        &self,
    ) -> impl Service<Call<K>, Response = K::Answer, Error = Infallible, Future: Send> + Send + use<K> {
        ServiceBuilder::new()
            .layer(TraceLayer)
            .layer(AuditLayer::new(&self.store))
            .layer(CheckLayer::new(&self.judge, Authenticate))
            .layer(CheckLayer::new(&self.judge, Revocation))
            .layer(CheckLayer::new(&self.judge, RateLimit))
            .layer(CheckLayer::new(&self.judge, Caveats))
            .layer(CedarLayer::new(&self.judge))
            .service(service_fn(call::handle::<K>))
    }

    pub async fn pass<K: Kind>(&self, caller: Caller, ask: Ask, kind: K) -> K::Answer {
        let Ok(answer) = self.stack().oneshot(Call::new(caller, ask, kind)).await;
        answer
    }
}
