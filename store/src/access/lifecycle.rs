//! The end of a document's life. The policies can keep a document whose time is up.

use std::{net::Ipv4Addr, sync::Arc};

use tiergate_policies::{
    AccessRequest, Action, AssumedSubject, Channel, Credential, DocId, Evaluation, Origin, ResourceFacts, Subject,
    Target, Timestamp,
};

use super::{Access, Document, ReadSet};

impl Access {
    /// The document, unless it has expired. `read_set` ends when that can change.
    pub fn live_document(&self, id: &DocId, now: Timestamp, read_set: &mut ReadSet) -> Option<&Document> {
        read_set.rests_on(id.as_str());
        let doc = self.documents().get(id)?;
        if doc.is_expired(now) {
            return (!self.lets_gateway(Action::DocumentExpire, doc, now, read_set)).then_some(doc);
        }
        read_set.ends_at(doc.expires_at);
        Some(doc)
    }

    /// Whether the policies let the gateway itself do `action`. A bundle that does not know the action is not asked.
    pub fn lets_gateway(&self, action: Action, doc: &Document, now: Timestamp, read_set: &mut ReadSet) -> bool {
        if !self.engine.knows(action) {
            return true;
        }
        let Some(resource) = self.doc_facts(doc, read_set).map(ResourceFacts::Doc) else { return true };
        let gateway = AssumedSubject { subject: Subject::gateway(), delegator: None, asked_by: Subject::gateway() };
        let credential = Credential::Assumed(Arc::new(gateway));
        let request = AccessRequest::new(action, Target::Doc(doc.id.clone()));
        let facts = self.facts(&credential, resource, now, read_set);

        let origin = Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::Local };
        let mut evaluation = Evaluation::new(credential, &request, origin, now);
        evaluation.passes_caveats(&request, &facts.resource);
        evaluation.note_facts(&request, &facts, None);
        let decision = evaluation.decide(&self.engine);
        read_set.ends_at(Some(decision.stable_until()));
        decision.is_allow()
    }
}
