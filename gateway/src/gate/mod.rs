//! The gate: one stack of tower layers, through which every request and every frame passes.

mod audit;
mod authenticate;
mod call;
mod caveats;
mod cedar;
mod check;
mod judge;
mod rate_limit;
mod revocation;
#[cfg(test)]
mod tests;
mod trace;

use std::{convert::Infallible, sync::Arc};

use tiergate_policies::Ask;
use tiergate_store::Store;
use tower::{Service, ServiceBuilder, ServiceExt, service_fn};

use self::{
    audit::AuditLayer, authenticate::Authenticate, call::Call, caveats::Caveats, cedar::CedarLayer, check::CheckLayer,
    rate_limit::RateLimit, revocation::Revocation, trace::TraceLayer,
};
pub use self::{
    authenticate::Presented,
    call::{Caller, Kind, Permitted},
    judge::{Decided, Judge},
    rate_limit::Load,
};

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
