//! What a handler is given: the permitted call, and the means to have further actions decided.

use std::{collections::BTreeMap, pin::Pin, sync::Arc};

use http::HeaderName;
use tiergate_policies::{
    AccessRequest, Action, Arguments, Changed, Confirmation, Credential, Keyring, Origin, Permit, Purpose,
    SessionFacts, Subject, SubjectKind, Target, Timestamp,
    capability::{Capability, TokenFormat},
};
use tiergate_store::{Document, Record, Source, Store};

use super::{HandlerSettings, Host, Impacts, Reply, Request};
use crate::error::ApiError;

pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

pub(crate) type Handler = for<'a> fn(&'a mut Call<'_>) -> BoxFuture<'a, Result<Reply, ApiError>>;

/// How a call was first made, now that its user has confirmed it.
pub struct ConfirmedCall {
    pub confirmation: Confirmation,
    pub origin: Origin,
    pub purpose: Option<Purpose>,
    pub(crate) headers: BTreeMap<String, String>,
}

/// One permitted REST call, as its handler sees it.
pub struct Call<'a> {
    pub permit: &'a Permit,
    /// What the permit is for, with an app document's name resolved.
    pub target: &'a Target,
    pub request: &'a Request,
    /// What the gate decided.
    pub access_request: &'a AccessRequest,
    pub rules: &'a HandlerSettings,
    pub keys: &'a Arc<Keyring>,
    pub now: Timestamp,
    pub store: &'a Store,
    pub tokens: &'a dyn TokenFormat,
    /// The token that the caller presented.
    pub token: Option<Arc<str>>,
    pub host: &'a dyn Host,
    pub impacts: &'a Impacts,
    /// Further decisions that the answer rests on, for the log. A denial ends the call, so it is last.
    pub also: Vec<Record>,
    /// The agent whose intent is being carried out. From then on the call is that agent's.
    pub acting: Option<Credential>,
    /// Set while an intent is being carried out.
    pub confirmed: Option<Arc<ConfirmedCall>>,
    /// The characters of the edits that the handler has had decided so far.
    pub edited: Changed,
}

impl Call<'_> {
    pub(crate) fn credential(&self) -> &Credential {
        self.acting.as_ref().unwrap_or(self.permit.decision().credential())
    }

    /// A header of the request that is being carried out.
    pub(crate) fn header(&self, name: &HeaderName) -> Option<String> {
        match &self.confirmed {
            Some(confirmed) => confirmed.headers.get(name.as_str()).cloned(),
            None => self.host.request_header(name),
        }
    }

    pub(crate) fn capability(&self) -> Result<&Capability, ApiError> {
        self.credential().capability().ok_or_else(|| ApiError::invalid("this call needs a token"))
    }

    /// The session, API token or link that the caller's token is, or is derived from.
    pub(crate) fn source(&self) -> Option<Arc<Source>> {
        self.store.index().read().sources().get(self.credential().capability()?.claims.root.source.as_ref()?).cloned()
    }

    /// What policies know of the caller's credential.
    pub(crate) fn session(&self) -> SessionFacts {
        self.store.index().read().session_of(self.credential())
    }

    /// One of the arguments that the call was permitted with. A handler carries out these, and not a second reading.
    pub(crate) fn argument<T: Clone>(&self, field: impl Fn(&Arguments) -> &Option<T>) -> Result<T, ApiError> {
        let given = self.access_request.arguments.as_deref().and_then(|arguments| field(arguments).clone());
        given.ok_or_else(|| ApiError::invalid("the call was decided without its arguments"))
    }

    /// The document that the call is about.
    pub(crate) fn document(&self) -> Result<Document, ApiError> {
        let (Target::Doc(id) | Target::Tier(id, _) | Target::Piece(id, ..)) = self.target else {
            return Err(ApiError::not_found());
        };
        self.store.index().read().document(id, self.now).cloned().ok_or_else(ApiError::not_found)
    }

    /// Has the caller's run count the title of `doc`, if the caller is an agent and `doc` is shown with one.
    pub(crate) fn shows_title(&self, doc: &Document) {
        if doc.title.is_some() {
            self.host.shows_title(self.credential(), &doc.id);
        }
    }

    /// What `target` means when the caller says it.
    pub(crate) fn meant(&self, target: Target) -> Target {
        self.store.index().read().as_meant_by(&self.principal(), target)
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
        self.require_with(action, target, Arguments::default())
    }

    pub(crate) fn require_with(
        &mut self,
        action: Action,
        target: Target,
        arguments: impl Into<Arguments>,
    ) -> Result<(), ApiError> {
        let record = self.demand(&AccessRequest::new(action, target).with(arguments))?;
        self.also.push(record);
        Ok(())
    }

    /// The decision that allows `access_request`, for the handler to put on record. A denial is put there.
    pub(crate) fn demand(&mut self, access_request: &AccessRequest) -> Result<Record, ApiError> {
        let record = self.decide(access_request);
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        let error = match self.acting {
            Some(_) if self.host.can_see(&access_request.target) => {
                let message = format!("the agent may not do this now: {}", denial.message);
                ApiError { message, ..ApiError::denied(denial) }
            }
            Some(_) => ApiError::not_found(),
            None => self.host.refusal(access_request, &record),
        };
        self.also.push(record);
        Err(error)
    }

    pub(crate) fn decide(&self, access_request: &AccessRequest) -> Record {
        let agent = if let Some(Credential::Token(agent)) = &self.acting { Some(agent) } else { None };
        match (&self.confirmed, agent) {
            (Some(confirmed), _) => self.host.decide_confirmed(agent, confirmed, access_request),
            (None, Some(agent)) => self.host.decide_as(agent, access_request),
            (None, None) => self.host.decide(access_request),
        }
    }

    /// The decision that lets an answer include something, if there is one. It belongs in `also`
    /// once that thing is shown.
    pub(crate) fn may(&mut self, action: Action, target: Target) -> Option<Record> {
        self.if_allowed(self.decide(&AccessRequest::new(action, target)))
    }

    /// Like [`Self::may`], for a list of what the caller can try. That includes what their user would have to confirm.
    pub(crate) fn may_or_would_ask(&mut self, action: Action, target: Target) -> Option<Record> {
        let record = self.decide(&AccessRequest::new(action, target));
        if record.decision.asks_for_confirmation() { Some(record) } else { self.if_allowed(record) }
    }

    /// What an answer leaves out was never asked for, and is logged only if a shadow version would show it.
    pub(crate) fn if_allowed(&mut self, record: Record) -> Option<Record> {
        if record.decision.is_allow() {
            return Some(record);
        }
        self.also.extend(record.decision.disagreement().is_some().then_some(record));
        None
    }
}

/// Whether the caller may read the whole log, and so may learn the name of anything in it.
pub(crate) fn may_read_whole_log(call: &mut Call<'_>) -> bool {
    call.may(Action::AuditRead, Target::System).map(|record| call.also.push(record)).is_some()
}
