//! What the checks share: the access index, the keys, and the cache of earlier decisions.

use std::sync::Arc;

use quick_cache::sync::Cache;
use tiergate_audit::SYSTEM_CHAIN;
use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, AuthzenQuestion, Credential, Decision, Digest, Engine, Evaluation, Keyring,
    Origin, Reason, ResourceFacts, Subject, Target, TimeZone, Timestamp, Tools,
    capability::{Biscuits, Capability, Requirement, TokenFormat},
};
use tiergate_store::{AccessIndex, Document, Grant, ReadSet, Record};

use super::{
    Authenticate, Caller, Caveats, Check, PendingRequest, Revocation, decision_cache::DecisionCache,
    pending::GatheredFacts,
};

const VERIFIED_TOKENS: usize = 10_000;

/// A decision, with how long it holds and where it is recorded.
pub struct Authorization {
    pub decision: Arc<Decision>,
    pub read_set: ReadSet,
    chain: Arc<str>,
}

impl Authorization {
    /// The same call, denied for a `reason` that came up after it was allowed.
    pub fn overruled(&self, reason: Reason, engine: &Engine, now: Timestamp) -> Self {
        let decision = Arc::new(self.decision.requiring(Requirement::Broken { reason }, engine, now));
        Self { decision, read_set: self.read_set.clone(), chain: Arc::clone(&self.chain) }
    }

    pub fn record(&self, operation: &'static str, time: Timestamp) -> Record {
        Record {
            decision: Arc::clone(&self.decision),
            chain: Arc::clone(&self.chain),
            time,
            operation,
            failure: None,
            repeats: 1,
        }
    }
}

/// Runs the checks on a request, and caches verified tokens and decisions.
pub struct Authorizer {
    pub index: Arc<AccessIndex>,
    pub keys: Arc<Keyring>,
    pub tools: Arc<Tools>,
    pub tokens: Arc<dyn TokenFormat>,
    /// In which policies see the weekday and the time of day.
    pub time_zone: TimeZone,
    pub(super) verified_tokens: Cache<Digest, Arc<Capability>>,
    pub(super) cached: DecisionCache,
}

impl Authorizer {
    pub fn new(index: Arc<AccessIndex>, keys: Arc<Keyring>, tools: Arc<Tools>) -> Self {
        let tokens = Arc::new(Biscuits(Arc::clone(&keys)));
        Self {
            index,
            keys,
            tools,
            tokens,
            time_zone: TimeZone::default(),
            verified_tokens: Cache::new(VERIFIED_TOKENS),
            cached: DecisionCache::new(),
        }
    }

    pub fn in_zone(self, time_zone: TimeZone) -> Self {
        Self { time_zone, ..self }
    }

    /// Whether the active or the shadow version reads what an edit does.
    pub fn reads_edits(&self) -> bool {
        let access = self.index.read();
        access.engine().reads_edits() || access.shadow().is_some_and(|shadow| shadow.reads_edits())
    }

    /// What the gate would decide, by the same checks, with no rate limit and no record.
    pub fn probe(&self, caller: &Caller, request: AccessRequest, now: Timestamp) -> Arc<Authorization> {
        self.run(PendingRequest::new(caller.clone(), request, None, now))
    }

    /// The caller's credential, unless the gate would refuse it whatever it was used for.
    pub fn valid_credential(&self, caller: &Caller, now: Timestamp) -> Option<Credential> {
        let decision = &self.probe(caller, AccessRequest::new(Action::Read, Target::Unknown), now).decision;
        decision
            .denial()
            .is_none_or(|denial| !denial.reason.is_about_the_token())
            .then(|| decision.credential().clone())
    }

    /// Like [`Self::probe`], for a document that is about to be created or changed, or for one of its tiers.
    pub fn probe_new(
        &self,
        caller: &Caller,
        request: AccessRequest,
        doc: &Document,
        now: Timestamp,
    ) -> Arc<Authorization> {
        self.probe_new_with_grants(caller, request, doc, &[], now)
    }

    /// Like [`Self::probe_new`], for a document that is to have these grants from the start.
    pub fn probe_new_with_grants(
        &self,
        caller: &Caller,
        request: AccessRequest,
        doc: &Document,
        grants: &[Grant],
        now: Timestamp,
    ) -> Arc<Authorization> {
        let mut pending = PendingRequest::new(caller.clone(), request, None, now);
        let gathered = pending.gather_uncached(self);
        gathered.planned_grants = grants.to_vec();
        let facts = self.index.read().doc_facts(doc, &mut gathered.read_set);
        gathered.resource = facts.map(|doc| match gathered.request.target.tier() {
            Some((_, tag)) => ResourceFacts::Tier(doc, tag.clone()),
            None => ResourceFacts::Doc(doc),
        });
        self.run(pending)
    }

    /// Like [`Self::probe`], as if `engine` were active.
    pub fn probe_under(
        &self,
        engine: &Arc<Engine>,
        caller: &Caller,
        request: AccessRequest,
        now: Timestamp,
    ) -> Arc<Authorization> {
        let mut pending = PendingRequest {
            engine: Some(Arc::clone(engine)),
            ..PendingRequest::new(caller.clone(), request, None, now)
        };
        pending.gather_uncached(self);
        self.run(pending)
    }

    /// A question in an application's namespace rests on the policies alone.
    pub fn decide_authzen(
        &self,
        asked_by: Subject,
        origin: Origin,
        question: AuthzenQuestion,
        now: Timestamp,
    ) -> Arc<Authorization> {
        let asker = AssumedSubject { subject: asked_by.clone(), delegator: None, asked_by };
        let request = AccessRequest::new(Action::AuthzenEvaluate, Target::System);
        let mut evaluation = Evaluation::new(Credential::Assumed(Arc::new(asker)), &request, origin, now);
        evaluation.note_question(question);
        let mut read_set = self.index.read_set(now);
        let (engine, shadow) = {
            let access = self.index.read();
            (Arc::clone(access.engine()), access.shadow().cloned())
        };
        let decision = Arc::new(evaluation.decide_beside(&engine, shadow.as_deref()));
        read_set.ends_at(Some(decision.stable_until()));
        Arc::new(Authorization { decision, read_set, chain: SYSTEM_CHAIN.into() })
    }

    pub(super) fn run(&self, mut pending: PendingRequest) -> Arc<Authorization> {
        let passes = Authenticate.passes(self, &mut pending)
            && Revocation.passes(self, &mut pending)
            && Caveats.passes(self, &mut pending);
        if passes { self.ask_policies(pending) } else { self.conclude(pending) }
    }

    /// Decides on the facts gathered so far. What is missing counts against the request.
    pub fn conclude(&self, mut pending: PendingRequest) -> Arc<Authorization> {
        if let Some(authorization) = pending.cached {
            return authorization;
        }
        let GatheredFacts { evaluation, mut read_set, run_revision, .. } = *pending
            .gathered
            .take()
            .unwrap_or_else(|| GatheredFacts::new(self, &pending.caller, &pending.request, pending.now));
        let (engine, shadow, is_tier) = {
            let access = self.index.read();
            // A made-up name starts no chain.
            let is_tier = pending.request.target.tier().is_some()
                && access.resource(&pending.request.target, pending.now, &mut read_set).is_some();
            (pending.engine.take().unwrap_or_else(|| Arc::clone(access.engine())), access.shadow().cloned(), is_tier)
        };
        let chain = if is_tier { pending.request.target.whole().to_string().into() } else { SYSTEM_CHAIN.into() };
        let decision = evaluation.decide_beside(&engine, shadow.as_deref());
        let is_rehearsing = pending.caller.presented.confirming.is_rehearsing;
        let decision = Arc::new(if is_rehearsing { decision.for_rehearsal() } else { decision });
        read_set.ends_at(Some(decision.stable_until()));
        let is_of_an_edit = pending.request.arguments.as_ref().is_some_and(|given| given.edit.is_some());
        match run_revision.filter(|_| decision.run_changes().is_some()) {
            // It is used once, and the log holds it against the run's true figures as it stores the edit.
            Some(_) if is_of_an_edit => pending.is_cacheable = false,
            Some(revision) => read_set.rests_on_run(revision),
            None => {}
        }

        // A cached decision skips the checks before the rate limit, so it must have passed them.
        let is_cacheable = pending.is_cacheable && !decision.denial().is_some_and(|d| d.reason.is_about_the_token());
        let authorization = Arc::new(Authorization { decision, read_set, chain });
        if is_cacheable {
            self.cached.insert(pending.question(), Arc::clone(&authorization), pending.now);
        }
        authorization
    }
}
