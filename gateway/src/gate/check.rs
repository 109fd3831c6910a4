//! The layer that the four checks before Cedar share. A check adds its facts to the request and says
//! whether the call may go on. If not, the request is decided on the facts so far.

use std::{
    future::{Ready, ready},
    task::{Context, Poll},
};

use futures_util::future::Either;
use tiergate_authorizer::{Authorizer, Check};
use tower::{Layer, Service};

use super::call::{Attempt, Denied};

pub struct CheckLayer<'a, C> {
    authorizer: &'a Authorizer,
    check: C,
}

impl<'a, C> CheckLayer<'a, C> {
    pub fn new(authorizer: &'a Authorizer, check: C) -> Self {
        Self { authorizer, check }
    }
}

impl<'a, C: Check, S> Layer<S> for CheckLayer<'a, C> {
    type Service = CheckService<'a, C, S>;

    fn layer(&self, inner: S) -> Self::Service {
        CheckService { authorizer: self.authorizer, check: self.check, inner }
    }
}

#[derive(Clone)]
pub struct CheckService<'a, C, S> {
    authorizer: &'a Authorizer,
    check: C,
    inner: S,
}

impl<H, C: Check, S: Service<Attempt<H>, Error = Denied>> Service<Attempt<H>> for CheckService<'_, C, S> {
    type Response = S::Response;
    type Error = Denied;
    type Future = Either<S::Future, Ready<Result<S::Response, Denied>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Denied>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut attempt: Attempt<H>) -> Self::Future {
        if self.check.passes(self.authorizer, &mut attempt.pending) {
            Either::Left(self.inner.call(attempt))
        } else {
            Either::Right(ready(Err(Denied(self.authorizer.conclude(attempt.pending)))))
        }
    }
}
