//! One request on its way through the checks, and the facts gathered for it.

use std::sync::Arc;

use tiergate_policies::{AccessRequest, Channel, Credential, Engine, Evaluation, ResourceFacts, Timestamp};
use tiergate_store::{Grant, ReadSet, RunRevision};

use super::{Authorization, Authorizer, Caller, LimitStatus, decision_cache::Question};

/// One call on its way to a decision.
pub struct PendingRequest {
    pub(super) caller: Caller,
    pub(super) request: AccessRequest,
    pub(super) limit_status: Option<LimitStatus>,
    pub now: Timestamp,
    pub(super) cached: Option<Arc<Authorization>>,
    pub(super) gathered: Option<Box<GatheredFacts>>,
    pub(super) is_cacheable: bool,
    /// In place of the active one.
    pub(super) engine: Option<Arc<Engine>>,
}

/// The facts of a request that is being decided afresh.
pub(super) struct GatheredFacts {
    pub credential: Credential,
    pub request: AccessRequest,
    pub channel: Channel,
    pub now: Timestamp,
    pub evaluation: Evaluation,
    pub read_set: ReadSet,
    pub resource: Option<ResourceFacts>,
    /// Those of a document that is about to be created.
    pub planned_grants: Vec<Grant>,
    /// That of the run's changes, if the evaluation was offered them.
    pub run_revision: Option<RunRevision>,
}

impl GatheredFacts {
    pub(super) fn new(authorizer: &Authorizer, caller: &Caller, request: &AccessRequest, now: Timestamp) -> Box<Self> {
        let credential = caller.presented.credential(authorizer).clone();
        let mut evaluation = Evaluation::new(credential.clone(), request, caller.origin, now);
        evaluation.note_purpose(caller.purpose());
        if let Some(confirmation) = &caller.presented.confirming.confirmation {
            evaluation.note_confirmation(confirmation.clone());
        }
        Box::new(Self {
            credential,
            request: request.clone(),
            channel: caller.origin.channel,
            now,
            evaluation,
            read_set: authorizer.index.read_set(now),
            resource: None,
            planned_grants: Vec::new(),
            run_revision: None,
        })
    }
}

impl PendingRequest {
    pub fn new(caller: Caller, request: AccessRequest, limit_status: Option<LimitStatus>, now: Timestamp) -> Self {
        // The facts of other arguments, such as a grant's lifetime, differ from one moment to the next.
        let is_cacheable = request.arguments.as_ref().is_none_or(|given| given.is_only_an_edit());
        Self { caller, request, limit_status, now, cached: None, gathered: None, is_cacheable, engine: None }
    }

    /// Takes up the decision on an identical call, if nothing that it rests on has changed.
    pub(super) fn use_cached(&mut self, authorizer: &Authorizer) {
        if self.is_cacheable {
            let earlier = authorizer.cached.get(self.question());
            self.cached =
                earlier.filter(|authorization| authorizer.index.still_holds(&authorization.read_set, self.now));
        }
    }

    pub(super) fn gather_unless_cached(&mut self, authorizer: &Authorizer) -> Option<&mut GatheredFacts> {
        if self.cached.is_some() { None } else { Some(self.gather(authorizer)) }
    }

    /// For a request with an input that the cache's key does not cover. It neither uses the cache nor enters it.
    pub(super) fn gather_uncached(&mut self, authorizer: &Authorizer) -> &mut GatheredFacts {
        (self.cached, self.is_cacheable) = (None, false);
        self.gather(authorizer)
    }

    fn gather(&mut self, authorizer: &Authorizer) -> &mut GatheredFacts {
        self.gathered.get_or_insert_with(|| GatheredFacts::new(authorizer, &self.caller, &self.request, self.now))
    }

    pub(super) fn question(&self) -> Question<'_> {
        Question::new(&self.caller, &self.request)
    }
}
