//! The last layer: it lets the policies decide, and hands the handler its permit.

use std::{
    future::{Ready, ready},
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::future::Either;
use tiergate_authorizer::Judge;
use tower::{Layer, Service};

use super::{
    Permitted,
    call::{Attempt, Denied},
};

pub struct CedarLayer {
    judge: Arc<Judge>,
}

impl CedarLayer {
    pub fn new(judge: &Arc<Judge>) -> Self {
        Self { judge: Arc::clone(judge) }
    }
}

impl<S> Layer<S> for CedarLayer {
    type Service = Cedar<S>;

    fn layer(&self, inner: S) -> Cedar<S> {
        Cedar { judge: Arc::clone(&self.judge), inner }
    }
}

#[derive(Clone)]
pub struct Cedar<S> {
    judge: Arc<Judge>,
    inner: S,
}

impl<H, S: Service<(Permitted, H), Error = Denied>> Service<Attempt<H>> for Cedar<S> {
    type Response = S::Response;
    type Error = Denied;
    type Future = Either<S::Future, Ready<Result<S::Response, Denied>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Denied>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, Attempt { case, handler }: Attempt<H>) -> Self::Future {
        let now = case.now;
        let decided = self.judge.ask_policies(case);
        match decided.decision.permit() {
            Some(permit) => Either::Left(self.inner.call((Permitted { permit, decided, now }, handler))),
            None => Either::Right(ready(Err(Denied(decided)))),
        }
    }
}
