//! Gives each call a span, so that whatever it logs says which call it was.

use std::task::{Context, Poll};

use tower::{Layer, Service};
use tracing::{Instrument, instrument::Instrumented};

use super::{CallKind, call::Call};

pub struct TraceLayer;

impl<S> Layer<S> for TraceLayer {
    type Service = Trace<S>;

    fn layer(&self, inner: S) -> Trace<S> {
        Trace { inner }
    }
}

pub struct Trace<S> {
    inner: S,
}

impl<K: CallKind, S: Service<Call<K>>> Service<Call<K>> for Trace<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = Instrumented<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, call: Call<K>) -> Self::Future {
        let operation = call.kind.operation();
        let action = call.request.action;
        let resource = &call.request.target;
        let span = tracing::debug_span!("call", operation, %action, %resource);
        self.inner.call(call).instrument(span)
    }
}
