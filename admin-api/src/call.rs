//! What a handler is given, and what it gives back.

use std::{pin::Pin, sync::Arc};

use http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};
use tiergate_policies::{
    Action, Ask, Credential, DocId, Permit, Subject, SubjectKind, Target, TierTag, Timestamp,
    capability::{Capability, TokenFormat},
};
use tiergate_store::{Change, Document, Lineage, Record, Store};

use crate::{ApiError, Request};

pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// What a handler needs from the gateway around it, on behalf of one caller.
pub trait Host: Send + Sync {
    /// Decides a further call by the same caller.
    fn decide(&self, ask: &Ask) -> Record;

    /// Decides a call on a document as it will be once created.
    fn decide_on_new(&self, action: Action, doc: &Document) -> Record;

    /// What the caller may be told about a denial of `ask`.
    fn refusal(&self, ask: &Ask, denied: &Record) -> ApiError;

    fn content<'a>(
        &'a self,
        permit: &'a Permit,
        doc: &'a DocId,
        tier: &'a TierTag,
    ) -> BoxFuture<'a, Result<(Value, Lineage), ApiError>>;
}

pub struct Call<'a> {
    pub permit: &'a Permit,
    pub request: &'a Request,
    pub now: Timestamp,
    pub store: &'a Store,
    pub tokens: &'a dyn TokenFormat,
    /// The token that the caller presented.
    pub token: Option<Arc<str>>,
    pub host: &'a dyn Host,
    /// Further decisions that the answer rests on, for the log. A denial ends the call, so it is last.
    pub also: Vec<Record>,
}

impl Call<'_> {
    pub(crate) fn credential(&self) -> &Credential {
        self.permit.decision().credential()
    }

    pub(crate) fn capability(&self) -> Result<&Capability, ApiError> {
        self.credential().capability().ok_or_else(|| ApiError::invalid("this call needs a token"))
    }

    pub(crate) fn caller(&self) -> Subject {
        self.credential().subject()
    }

    /// Whose rights the caller uses: an agent's delegator, or else the caller.
    pub(crate) fn principal(&self) -> Subject {
        self.credential().delegator().cloned().unwrap_or_else(|| self.caller())
    }

    pub(crate) fn owner(&self) -> Result<Subject, ApiError> {
        let owner = Some(self.principal()).filter(|owner| owner.kind() == SubjectKind::User);
        owner.ok_or_else(|| ApiError::invalid("only a user can own something; make this call with a user's token"))
    }

    /// Fails the call unless the caller may also do `action`.
    pub(crate) fn require(&mut self, action: Action, target: Target) -> Result<(), ApiError> {
        let ask = Ask::new(action, target);
        let record = self.host.decide(&ask);
        let outcome = if record.decision.is_allow() { Ok(()) } else { Err(self.host.refusal(&ask, &record)) };
        self.also.push(record);
        outcome
    }

    /// The decision that lets an answer include something, if there is one. It belongs in `also`
    /// once that thing is shown. What an answer leaves out was never asked for, and is not logged.
    pub(crate) fn may(&self, action: Action, target: Target) -> Option<Record> {
        Some(self.host.decide(&Ask::new(action, target))).filter(|record| record.decision.is_allow())
    }
}

pub struct Reply {
    pub status: StatusCode,
    pub body: Option<Value>,
    pub changes: Vec<Change>,
    /// The room that the body was read from.
    pub lineage: Option<Lineage>,
}

impl Reply {
    pub(crate) fn ok(body: impl Serialize) -> Self {
        Self { status: StatusCode::OK, body: Some(json!(body)), changes: Vec::new(), lineage: None }
    }

    pub(crate) fn created(body: Value, changes: Vec<Change>) -> Self {
        Self { status: StatusCode::CREATED, body: Some(body), changes, lineage: None }
    }

    pub(crate) fn done(changes: Vec<Change>) -> Self {
        Self { status: StatusCode::NO_CONTENT, body: None, changes, lineage: None }
    }
}
