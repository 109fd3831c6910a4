//! What the checks share: the access index, the keys, and the memory of earlier decisions.

use std::sync::Arc;

use quick_cache::sync::Cache;
use tiergate_audit::SYSTEM_CHAIN;
use tiergate_policies::{
    Action, Ask, Assumption, Credential, Decision, Digest, Engine, Keyring, Origin, Question, ResourceFacts, Subject,
    Target, Timestamp, Tools,
    capability::{Biscuits, Capability, TokenFormat},
};
use tiergate_store::{Basis, Document, Index, Record};

use super::{Authenticate, Caller, Case, Caveats, Check, Presented, Revocation, case::Open};

const VERIFIED_TOKENS: usize = 10_000;
const REMEMBERED_DECISIONS: usize = 20_000;

/// A decision, with how long it holds and where it is recorded.
pub struct Decided {
    pub decision: Arc<Decision>,
    pub basis: Basis,
    chain: Arc<str>,
}

impl Decided {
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

/// With the facts that its [`Basis`] covers, these are all the inputs of a decision.
pub(super) type Key = (Digest, Ask, Origin);

pub struct Judge {
    pub index: Arc<Index>,
    pub keys: Arc<Keyring>,
    pub tools: Arc<Tools>,
    pub tokens: Arc<dyn TokenFormat>,
    pub(super) verified: Cache<Digest, Arc<Capability>>,
    pub(super) remembered: Cache<Key, Arc<Decided>>,
}

impl Judge {
    pub fn new(index: Arc<Index>, keys: Arc<Keyring>, tools: Arc<Tools>) -> Self {
        let tokens = Arc::new(Biscuits(Arc::clone(&keys)));
        Self {
            index,
            keys,
            tools,
            tokens,
            verified: Cache::new(VERIFIED_TOKENS),
            remembered: Cache::new(REMEMBERED_DECISIONS),
        }
    }

    /// What the gate would decide, by the same checks, with no rate limit and no record.
    pub fn probe(&self, caller: &Caller, ask: Ask, now: Timestamp) -> Arc<Decided> {
        self.run(Case::new(caller.clone(), ask, None, now))
    }

    /// The caller's credential, unless the gate would refuse it whatever it was used for.
    pub fn standing(&self, caller: &Caller, now: Timestamp) -> Option<Credential> {
        let decision = &self.probe(caller, Ask::new(Action::Read, Target::Unknown), now).decision;
        decision
            .denial()
            .is_none_or(|denial| !denial.reason.is_about_the_token())
            .then(|| decision.credential().clone())
    }

    /// Like [`Self::probe`], for a document that is about to be created.
    pub fn probe_new(&self, caller: &Caller, action: Action, doc: &Document, now: Timestamp) -> Arc<Decided> {
        let mut case = Case::new(caller.clone(), Ask::new(action, Target::Doc(doc.id.clone())), None, now);
        let open = case.open_unmemorable(self);
        open.resource = self.index.read().doc_facts(doc, &mut open.basis).map(ResourceFacts::Doc);
        self.run(case)
    }

    /// Like [`Self::probe`], as if `engine` were active.
    pub fn probe_under(&self, engine: &Arc<Engine>, caller: &Caller, ask: Ask, now: Timestamp) -> Arc<Decided> {
        let mut case = Case { engine: Some(Arc::clone(engine)), ..Case::new(caller.clone(), ask, None, now) };
        case.open_unmemorable(self);
        self.run(case)
    }

    /// A question in an application's namespace rests on the policies alone.
    pub fn answer(&self, asked_by: Subject, origin: Origin, question: Question, now: Timestamp) -> Arc<Decided> {
        let presented = Presented::assumed(Assumption { subject: asked_by.clone(), delegator: None, asked_by });
        let mut case =
            Case::new(Caller { presented, origin }, Ask::new(Action::AuthzenEvaluate, Target::System), None, now);
        case.open_unmemorable(self).inquiry.note_question(question);
        self.conclude(case)
    }

    pub(super) fn run(&self, mut case: Case) -> Arc<Decided> {
        let case_passes = Authenticate.passes(self, &mut case)
            && Revocation.passes(self, &mut case)
            && Caveats.passes(self, &mut case);
        if case_passes { self.ask_policies(case) } else { self.conclude(case) }
    }

    /// Decides on the facts gathered so far. What is missing counts against the request.
    pub fn conclude(&self, mut case: Case) -> Arc<Decided> {
        if let Some(decided) = case.remembered {
            return decided;
        }
        let Open { inquiry, mut basis, .. } =
            *case.open.take().unwrap_or_else(|| Open::new(self, &case.caller, &case.ask, case.now));
        let (engine, shadow, is_tier) = {
            let access = self.index.read();
            // A made-up name starts no chain.
            let is_tier =
                case.ask.target.tier().is_some() && access.resource(&case.ask.target, case.now, &mut basis).is_some();
            (case.engine.take().unwrap_or_else(|| Arc::clone(access.engine())), access.shadow().cloned(), is_tier)
        };
        let chain = if is_tier { case.ask.target.whole().to_string().into() } else { SYSTEM_CHAIN.into() };
        let decision = Arc::new(inquiry.decide_beside(&engine, shadow.as_deref()));
        basis.ends_at(Some(decision.stable_until()));

        // A remembered decision skips the checks before the rate limit, so it must have passed them.
        let is_memorable = case.is_memorable && !decision.denial().is_some_and(|d| d.reason.is_about_the_token());
        let decided = Arc::new(Decided { decision, basis, chain });
        if is_memorable {
            self.remembered.insert(case.key(), Arc::clone(&decided));
        }
        decided
    }
}
