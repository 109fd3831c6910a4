//! One request on its way through the checks, and the facts gathered for it.

use std::sync::Arc;

use tiergate_policies::{Ask, Channel, Credential, Engine, Inquiry, ResourceFacts, Timestamp};
use tiergate_store::Basis;

use super::{Caller, Decided, Judge, Load, authorizer::Key};

/// One call on its way to a decision.
pub struct Case {
    pub(super) caller: Caller,
    pub(super) ask: Ask,
    pub(super) load: Option<Load>,
    pub now: Timestamp,
    pub(super) remembered: Option<Arc<Decided>>,
    pub(super) open: Option<Box<Open>>,
    pub(super) is_memorable: bool,
    /// In place of the active one.
    pub(super) engine: Option<Arc<Engine>>,
}

/// The facts of a case that is being decided afresh.
pub(super) struct Open {
    pub credential: Credential,
    pub ask: Ask,
    pub channel: Channel,
    pub now: Timestamp,
    pub inquiry: Inquiry,
    pub basis: Basis,
    pub resource: Option<ResourceFacts>,
}

impl Open {
    pub(super) fn new(judge: &Judge, caller: &Caller, ask: &Ask, now: Timestamp) -> Box<Self> {
        let credential = caller.presented.credential(judge).clone();
        let inquiry = Inquiry::new(credential.clone(), ask, caller.origin, now);
        Box::new(Self {
            credential,
            ask: ask.clone(),
            channel: caller.origin.channel,
            now,
            inquiry,
            basis: judge.index.basis(now),
            resource: None,
        })
    }
}

impl Case {
    pub fn new(caller: Caller, ask: Ask, load: Option<Load>, now: Timestamp) -> Self {
        Self { caller, ask, load, now, remembered: None, open: None, is_memorable: true, engine: None }
    }

    /// Takes up the decision on an identical call, if nothing that it rests on has changed.
    pub(super) fn recall(&mut self, judge: &Judge) {
        if self.is_memorable {
            let earlier = judge.remembered.get(&self.key());
            self.remembered = earlier.filter(|decided| judge.index.still_holds(&decided.basis, self.now));
        }
    }

    pub(super) fn unless_remembered(&mut self, judge: &Judge) -> Option<&mut Open> {
        if self.remembered.is_some() { None } else { Some(self.opened(judge)) }
    }

    /// For a case with an input that its key does not cover: it neither uses the memory nor enters it.
    pub(super) fn open_unmemorable(&mut self, judge: &Judge) -> &mut Open {
        (self.remembered, self.is_memorable) = (None, false);
        self.opened(judge)
    }

    fn opened(&mut self, judge: &Judge) -> &mut Open {
        self.open.get_or_insert_with(|| Open::new(judge, &self.caller, &self.ask, self.now))
    }

    pub(super) fn key(&self) -> Key {
        (self.caller.presented.key, self.ask.clone(), self.caller.origin)
    }
}
