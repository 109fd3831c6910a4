//! The access tables as one caller may learn about them, and the decisions that can be tried on them.

use std::{collections::BTreeSet, sync::Arc};

use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, Credential, Decision, DocId, Evaluation, Origin, Subject, SubjectKind,
    Target, TierTag, Timestamp,
};
use tiergate_store::AccessIndex;

use crate::handler::Call;

/// A subject that may have access. A link comes with its creator.
pub(super) type Candidate = (Subject, Option<Subject>);

/// Access as of one instant, and the address and channel from which calls are tried.
#[derive(Clone)]
pub(super) struct AccessView {
    pub index: Arc<AccessIndex>,
    pub at: Timestamp,
    pub origin: Origin,
}

impl AccessView {
    /// What a caller who may not read the whole log gets to see of one tier: the document, its workspace, and those of
    /// the documents that it is shared with about which they could ask the same question.
    pub fn narrowed_to(&self, call: &Call<'_>, doc: &DocId, tag: &TierTag) -> Self {
        let mut shown = BTreeSet::from([doc.clone()]);
        let mut seen = shown.clone();
        let mut open = vec![doc.clone()];
        while let Some(heir) = open.pop() {
            let sources = self.index.read().sources_of(&heir);
            for source in sources {
                if seen.insert(source.clone()) && may_ask_about(call, &source, tag) {
                    shown.insert(source.clone());
                    open.push(source);
                }
            }
        }
        let excerpt = self.index.read().excerpt(&shown, doc);
        Self { index: Arc::new(AccessIndex::new(excerpt)), ..self.clone() }
    }

    /// Every user, since a policy can permit with no grant behind it; the services that hold anything; live links; and
    /// anyone at all.
    pub fn candidates(&self, doc: &DocId) -> BTreeSet<Candidate> {
        let access = self.index.read();
        let members = access.workspaces().keys().flat_map(|workspace| access.roles(workspace).keys());
        let grantees = access.grants().filter_map(|grant| grant.subject.subject());
        let services =
            members.chain(grantees).chain(access.services().keys()).filter(|id| id.kind() == SubjectKind::Service);
        let subjects = access.users().keys().chain(services).cloned().chain([Subject::anonymous()]);
        let links = access.sources().of(doc.as_str()).filter(|link| link.is_live(self.at) && !access.is_cut_off(link));
        let links = links.filter_map(|link| Some((link.id.as_link()?, Some(link.subject.clone()))));
        subjects.map(|id| (id, None)).chain(links).collect()
    }

    /// The decision, if it allows.
    pub fn allows(
        &self,
        call: &Call<'_>,
        (subject, delegator): &Candidate,
        request: &AccessRequest,
    ) -> Option<Decision> {
        let assumed =
            AssumedSubject { subject: subject.clone(), delegator: delegator.clone(), asked_by: call.caller() };
        let credential = Credential::Assumed(Arc::new(assumed));
        let mut read_set = self.index.read_set(self.at);
        let access = self.index.read();
        let resource = access.resource(&request.target, self.at, &mut read_set)?;
        let facts = access.facts(&credential, resource, self.at, &mut read_set);
        let engine = Arc::clone(access.engine());
        drop(access);

        let mut evaluation = Evaluation::new(credential, request, self.origin, self.at);
        evaluation.note_time_zone(&call.rules.time_zone);
        evaluation.passes_caveats(request, &facts.resource);
        evaluation.note_facts(request, &facts, request.tool().and_then(|name| call.rules.tools.facts.0.get(&name)));
        Some(evaluation.decide(&engine)).filter(Decision::is_allow)
    }
}

fn may_ask_about(call: &Call<'_>, doc: &DocId, tag: &TierTag) -> bool {
    let request = AccessRequest::new(Action::AuditReaders, Target::Doc(doc.clone()));
    let has_tier = call.store.index().read().documents().get(doc).is_some_and(|doc| doc.tiers.contains(tag));
    call.decide(&request).decision.is_allow()
        && (!has_tier || call.host.can_see(&Target::Tier(doc.clone(), tag.clone())))
}
