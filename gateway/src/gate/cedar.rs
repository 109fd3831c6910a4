//! The last layer: it lets the policies decide, and hands the handler its permit.

use std::{
    future::{Ready, ready},
    task::{Context, Poll},
};

use futures_util::future::Either;
use tiergate_authorizer::Authorizer;
use tower::{Layer, Service};

use super::{
    Permitted,
    call::{Attempt, Denied},
};

pub struct CedarLayer<'a> {
    authorizer: &'a Authorizer,
}

impl<'a> CedarLayer<'a> {
    pub fn new(authorizer: &'a Authorizer) -> Self {
        Self { authorizer }
    }
}

impl<'a, S> Layer<S> for CedarLayer<'a> {
    type Service = Cedar<'a, S>;

    fn layer(&self, inner: S) -> Self::Service {
        Cedar { authorizer: self.authorizer, inner }
    }
}

#[derive(Clone)]
pub struct Cedar<'a, S> {
    authorizer: &'a Authorizer,
    inner: S,
}

impl<H, S: Service<(Permitted, H), Error = Denied>> Service<Attempt<H>> for Cedar<'_, S> {
    type Response = S::Response;
    type Error = Denied;
    type Future = Either<S::Future, Ready<Result<S::Response, Denied>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Denied>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, Attempt { pending, handler }: Attempt<H>) -> Self::Future {
        let now = pending.now;
        let authorization = self.authorizer.ask_policies(pending);
        match authorization.decision.permit() {
            Some(permit) => Either::Left(self.inner.call((Permitted { permit, authorization, now }, handler))),
            None => Either::Right(ready(Err(Denied(authorization)))),
        }
    }
}
