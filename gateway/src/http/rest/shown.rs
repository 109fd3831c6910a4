//! Works out what a handler shows to agents, from what it asks of its host. No handler has to remember to say.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use parking_lot::Mutex;
use tiergate_policies::{
    AccessRequest, Action, Author, Credential, Decision, DocId, Mode, Target, Tools, capability::Capability,
};
use tiergate_rooms::OpenedRooms;
use tiergate_store::{Access, Reading};
use tiergate_sync_core::Part;

use crate::gate::{Disclosure, agent_of};

/// What one attempt at a call has done that may show something to an agent.
#[derive(Default)]
pub struct CallTrace(Mutex<Trace>);

#[derive(Default)]
struct Trace {
    opened: Vec<Arc<OpenedRooms>>,
    /// The caller, and any agent in whose name the handler acts.
    agents: Vec<AgentTrace>,
}

struct AgentTrace {
    token: Arc<Capability>,
    is_caller: bool,
    tiers: HashMap<Target, TierUse>,
    titles: BTreeSet<DocId>,
}

/// What was decided for one agent on one tier.
#[derive(Default)]
struct TierUse {
    asked: BTreeSet<Action>,
    allowed: BTreeSet<Action>,
    /// It counts, whatever was decided, and even if it was not opened.
    is_shown: bool,
}

impl CallTrace {
    /// `own` is the gate's decision on `request`.
    pub fn new(request: &AccessRequest, own: &Decision) -> Self {
        let trace = Self::default();
        trace.decided(request, own);
        trace.with_agent(own.credential(), |agent| agent.is_caller = true);
        trace
    }

    pub fn decided(&self, request: &AccessRequest, decision: &Decision) {
        self.with_tier(decision.credential(), &request.target, |tier| {
            tier.asked.insert(request.action);
            tier.allowed.extend(decision.is_allow().then_some(request.action));
        });
    }

    pub fn opened(&self, rooms: Arc<OpenedRooms>) {
        self.0.lock().opened.push(rooms);
    }

    /// Every tier that the handler has opened.
    pub fn opened_tiers(&self) -> Vec<Target> {
        self.0.lock().opened.iter().map(|rooms| rooms.target()).collect()
    }

    pub fn shows_tier(&self, to: &Credential, tier: &Target) {
        self.with_tier(to, tier, |tier| tier.is_shown = true);
    }

    pub fn shows_title(&self, to: &Credential, doc: &DocId) {
        self.with_agent(to, |agent| agent.titles.extend([doc.clone()]));
    }

    /// Call it once the handler has returned. The rooms' authors by then include those of all that it has read.
    pub fn disclosures(&self, access: &Access, tools: &Tools) -> Vec<Disclosure> {
        let Trace { opened, agents } = std::mem::take(&mut *self.0.lock());
        agents.into_iter().map(|agent| agent.into_disclosure(&opened, access, tools)).collect()
    }

    fn with_tier(&self, credential: &Credential, target: &Target, note: impl FnOnce(&mut TierUse)) {
        if target.tier().is_some() {
            self.with_agent(credential, |agent| note(agent.tiers.entry(target.whole()).or_default()));
        }
    }

    fn with_agent(&self, credential: &Credential, note: impl FnOnce(&mut AgentTrace)) {
        let Some(token) = agent_of(credential) else { return };
        let agents = &mut self.0.lock().agents;
        let is_same = |agent: &AgentTrace| agent.token.token_id() == token.token_id();
        if !agents.iter().any(is_same) {
            let token = Arc::clone(token);
            agents.push(AgentTrace { token, is_caller: false, tiers: HashMap::new(), titles: BTreeSet::new() });
        }
        agents.iter_mut().find(|agent| is_same(agent)).map(note);
    }
}

impl AgentTrace {
    fn into_disclosure(mut self, opened: &[Arc<OpenedRooms>], access: &Access, tools: &Tools) -> Disclosure {
        let mut rooms_by_tier = HashMap::<Target, Vec<&OpenedRooms>>::new();
        for rooms in opened {
            rooms_by_tier.entry(rooms.target()).or_default().push(rooms);
            // A tier that was opened with no decision on it counts for the caller.
            if self.is_caller {
                self.tiers.entry(rooms.target()).or_default();
            }
        }
        let mut readings: Vec<_> = self.titles.into_iter().map(Reading::Title).collect();
        for (target, used) in &self.tiers {
            let Some((document, tier)) = target.tier() else { continue };
            let rooms = rooms_by_tier.remove(target).unwrap_or_default();
            if !used.is_shown && (rooms.is_empty() || used.is_blind_write(tools)) {
                continue;
            }
            let mut authors = used.authors_shown(&rooms, tools);
            if used.allowed.contains(&Action::HistoryRead) {
                authors.extend(access.version_names(document, tier).map(|name| name.named_by.clone()));
            }
            readings.push(Reading::Tier { document: document.clone(), tier: tier.clone(), authors });
        }
        Disclosure { agent: self.token, readings }
    }
}

impl TierUse {
    fn is_blind_write(&self, tools: &Tools) -> bool {
        let writes = |action: &Action| mode_of_write(*action, tools).is_some();
        self.asked.iter().any(writes) && self.allowed.iter().all(writes)
    }

    /// A call that writes a comment opens the comments' room, and shows nothing of it.
    fn authors_shown(&self, rooms: &[&OpenedRooms], tools: &Tools) -> BTreeSet<Author> {
        let writes_a_comment = self.asked.iter().any(|action| mode_of_write(*action, tools) == Some(Mode::Comment));
        rooms.iter().flat_map(|rooms| rooms.authors(|part| !writes_a_comment || *part != Part::Comments)).collect()
    }
}

/// The mode of an action that only writes. Any other action may show content, and so does one that is added later.
pub(super) fn mode_of_write(action: Action, tools: &Tools) -> Option<Mode> {
    match action {
        Action::Write | Action::ContentDestroy => Some(Mode::Write),
        Action::Suggest | Action::SuggestionEdit | Action::SuggestionReject => Some(Mode::Suggest),
        Action::Comment
        | Action::CommentCreate
        | Action::CommentEdit
        | Action::CommentDelete
        | Action::CommentResolve => Some(Mode::Comment),
        Action::Tool(name) => tools.0.get(&name).map(|tool| tool.mode).filter(|mode| *mode != Mode::Read),
        _ => None,
    }
}
