//! The access tables as one caller may learn about them, and the calls that can be tried on them.

use std::{collections::BTreeSet, sync::Arc};

use tiergate_policies::{
    AccessChecker, AccessCondition, AccessRequest, Action, AssumedSubject, Credential, DocId, Engine, Facts, Mode,
    PossibleAccess, Subject, SubjectKind, Target, TierTag, Timestamp,
};
use tiergate_store::{Access, AccessIndex, ReadSet, Source, Terms};

use crate::handler::Call;

/// A subject that may have access.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    pub subject: Subject,
    /// For a link, its creator.
    pub delegator: Option<Subject>,
}

impl Candidate {
    pub fn new(subject: Subject) -> Self {
        Self { subject, delegator: None }
    }

    /// `None` for a source of another kind.
    pub fn of_link(link: &Source) -> Option<Self> {
        Some(Self { subject: link.id.as_link()?, delegator: Some(link.subject.clone()) })
    }

    /// Every service exists, so these are the ones worth asking about.
    pub fn services_among<'a>(subjects: impl IntoIterator<Item = &'a Subject>) -> impl Iterator<Item = Self> {
        let services = subjects.into_iter().filter(|id| id.kind() == SubjectKind::Service);
        services.filter(|id| id.as_str() != Subject::GATEWAY).cloned().map(Self::new)
    }
}

/// An index, or the part of it that the caller may learn about.
pub(super) struct AccessView {
    index: Arc<AccessIndex>,
    excerpt: Option<Excerpt>,
}

struct Excerpt {
    access: Access,
    named: BTreeSet<Candidate>,
}

impl AccessView {
    pub fn whole(index: &Arc<AccessIndex>) -> Self {
        Self { index: Arc::clone(index), excerpt: None }
    }

    /// What a caller who may not read the whole log gets to see of one tier: the document, its workspace, and those of
    /// the documents that it is shared with about which they could ask the same question.
    pub fn narrowed(index: &Arc<AccessIndex>, call: &Call<'_>, doc: &DocId, tag: &TierTag) -> Self {
        let mut shown = BTreeSet::from([doc.clone()]);
        let mut seen = shown.clone();
        let mut open = vec![doc.clone()];
        while let Some(heir) = open.pop() {
            let sources = index.read().sources_of(&heir);
            for source in sources {
                if seen.insert(source.clone()) && may_ask_about(call, &source, tag) {
                    shown.insert(source.clone());
                    open.push(source);
                }
            }
        }
        let access = index.read().excerpt(&shown, doc);
        let named = named_in(&access, doc);
        Self { index: Arc::clone(index), excerpt: Some(Excerpt { access, named }) }
    }

    /// Do not read the index again within `look`.
    pub fn read<T>(&self, look: impl FnOnce(&Access) -> T) -> T {
        match &self.excerpt {
            Some(excerpt) => look(&excerpt.access),
            None => look(&self.index.read()),
        }
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.read(|access| Arc::clone(access.engine()))
    }

    /// Every user, since a policy can permit with no grant behind it; the services that anything names; the document's
    /// links; and anyone at all.
    pub fn candidates(&self, doc: &DocId) -> BTreeSet<Candidate> {
        if let Some(excerpt) = &self.excerpt {
            return excerpt.named.clone();
        }
        let access = self.index.read();
        let mut all = named_in(&access, doc);
        all.extend(Candidate::services_among(access.engine().mentioned_subjects()));
        all
    }

    /// Readies the calls of `who` on one tier. `None` if the tier is not there, or if `who` can make no call on it.
    pub fn caller_on(
        &self,
        call: &Call<'_>,
        who: &Candidate,
        tier: &Target,
        at: Timestamp,
        read_set: &mut ReadSet,
    ) -> Option<CallerOnTier> {
        let Candidate { subject, delegator } = who.clone();
        read_set.rests_on(subject.as_str());
        delegator.iter().for_each(|creator| read_set.rests_on(creator.as_str()));
        let credential = Credential::Assumed(Arc::new(AssumedSubject { subject, delegator, asked_by: call.caller() }));
        let facts = self.read(|access| {
            let resource = access.resource(tier, at, read_set)?;
            if self.excerpt.as_ref().is_some_and(|excerpt| !excerpt.named.contains(who)) {
                // Any of these may come to name them.
                access.documents().keys().for_each(|id| read_set.rests_on(id.as_str()));
                return None;
            }
            let can_call = can_call(access, &who.subject, resource.tier()?, at, read_set);
            can_call.then(|| access.facts(&credential, resource, at, read_set))
        })?;
        Some(CallerOnTier { credential, facts, tier: tier.clone(), at })
    }
}

fn named_in(access: &Access, doc: &DocId) -> BTreeSet<Candidate> {
    let members = access.workspaces().keys().flat_map(|workspace| access.roles(workspace).keys());
    let grantees = access.grant_table().holders().filter_map(|holder| holder.subject());
    let services = Candidate::services_among(members.chain(grantees).chain(access.services().keys()));
    let people = access.users().keys().cloned().chain([Subject::anonymous()]).map(Candidate::new);
    let links = access.sources().of(doc.as_str()).filter_map(|link| Candidate::of_link(link));
    people.chain(services).chain(links).collect()
}

/// A user must exist, and not be suspended. A link must be live, and its token is good only for the tiers that it names.
fn can_call(access: &Access, subject: &Subject, tag: &TierTag, at: Timestamp, read_set: &mut ReadSet) -> bool {
    match subject.kind() {
        SubjectKind::User => access.users().get(subject).is_some_and(|user| !user.is_suspended()),
        SubjectKind::Link => {
            let link = subject.as_str().parse().ok().and_then(|id| access.sources().get(&id));
            let Some(link) = link.filter(|link| link.is_live(at) && !access.is_cut_off(link)) else { return false };
            read_set.ends_at(link.expires_at);
            !access.is_suspended(&link.subject)
                && matches!(&link.terms, Terms::Link { tiers, .. } if tiers.contains(tag))
        }
        _ => true,
    }
}

fn may_ask_about(call: &Call<'_>, doc: &DocId, tag: &TierTag) -> bool {
    let request = AccessRequest::new(Action::AuditReaders, Target::Doc(doc.clone()));
    let has_tier = call.store.index().read().documents().get(doc).is_some_and(|doc| doc.tiers.contains(tag));
    call.decide(&request).decision.is_allow()
        && (!has_tier || call.host.can_see(&Target::Tier(doc.clone(), tag.clone())))
}

/// One subject and one tier, with all that policies can read about them at one instant.
pub(super) struct CallerOnTier {
    credential: Credential,
    facts: Facts,
    tier: Target,
    at: Timestamp,
}

/// An action that a subject could take.
pub(super) struct PossibleAction {
    pub action: Action,
    pub access: PossibleAccess,
}

impl PossibleAction {
    pub fn conditions(&self) -> impl Iterator<Item = (AccessCondition, Action)> {
        self.access.conditions.iter().map(|condition| (condition.clone(), self.action))
    }

    fn has_conditions_of(&self, other: &Self) -> bool {
        let others = other.access.conditions.iter().map(|condition| &condition.policy);
        self.access.conditions.iter().map(|condition| &condition.policy).eq(others)
    }

    fn is_certain(&self) -> bool {
        self.access.conditions.is_empty()
    }
}

impl CallerOnTier {
    pub fn check(&self, checker: &mut AccessChecker, action: Action, read_set: &mut ReadSet) -> Option<PossibleAction> {
        let request = AccessRequest::new(action, self.tier.clone());
        let checked = checker.check(&self.credential, &request, &self.facts, self.at);
        read_set.ends_at(Some(checked.stable_until));
        checked.access.map(|access| PossibleAction { action, access })
    }

    /// The ways in which they could learn what the tier says: `read`, and the reading tools that give more than it does.
    /// Every other call that reveals content needs one of these too.
    pub fn ways_to_read(
        &self,
        call: &Call<'_>,
        checker: &mut AccessChecker,
        read_set: &mut ReadSet,
    ) -> Vec<PossibleAction> {
        let read = self.check(checker, Action::Read, read_set);
        if read.as_ref().is_some_and(PossibleAction::is_certain) {
            return Vec::from_iter(read);
        }
        let reading_tools = call.rules.tools.facts.0.iter().filter(|(_, tool)| tool.mode == Mode::Read);
        let tools = reading_tools.filter_map(|(name, _)| self.check(checker, Action::Tool(*name), read_set));
        let is_new = |tool: &PossibleAction| read.as_ref().is_none_or(|read| !read.has_conditions_of(tool));
        let tools: Vec<_> = tools.filter(is_new).collect();
        read.into_iter().chain(tools).collect()
    }
}
