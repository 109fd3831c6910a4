//! The end of a document's life. The policies can keep a document whose time is up.

use std::{net::Ipv4Addr, sync::Arc};

use tiergate_policies::{
    AccessRequest, Action, Arguments, AssumedSubject, Channel, Credential, DocId, Engine, Evaluation, Origin,
    ResourceFacts, Subject, Target, Timestamp,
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

    /// Whether the policies let the gateway itself do `action`, which destroys content. A bundle that does not know the
    /// action is not asked about it.
    pub fn lets_gateway(&self, action: Action, doc: &Document, now: Timestamp, read_set: &mut ReadSet) -> bool {
        let Some(facts) = self.doc_facts(doc, read_set) else { return true };
        Self::requests_of_gateway(&self.engine, action, doc).iter().all(|request| {
            let resource = match request.target.tier() {
                Some((_, tag)) => ResourceFacts::Tier(facts.clone(), tag.clone()),
                None => ResourceFacts::Doc(facts.clone()),
            };
            self.allows_gateway(request, resource, now, read_set)
        })
    }

    /// What the gateway asks `engine` before it does `action` to `doc`.
    pub fn requests_of_gateway(engine: &Engine, action: Action, doc: &Document) -> Vec<AccessRequest> {
        let mut requests = Vec::new();
        if engine.knows(action) {
            requests.push(AccessRequest::new(action, Target::Doc(doc.id.clone())));
        }
        if engine.singles_out(Action::ContentDestroy.as_str()) {
            for tag in &doc.tiers {
                let request = AccessRequest::new(Action::ContentDestroy, Target::Tier(doc.id.clone(), tag.clone()));
                requests.push(request.with(Arguments { effect_of: Some(action), ..Arguments::default() }));
            }
        }
        requests
    }

    fn allows_gateway(
        &self,
        request: &AccessRequest,
        resource: ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> bool {
        let gateway = AssumedSubject { subject: Subject::gateway(), delegator: None, asked_by: Subject::gateway() };
        let credential = Credential::Assumed(Arc::new(gateway));
        // Inherited grants are left out: following them would ask again whether their documents have expired.
        let facts = self.direct_facts(&credential, resource, now, read_set);

        let origin = Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::Local };
        let mut evaluation = Evaluation::new(credential, request, origin, now);
        evaluation.passes_caveats(request, &facts.resource);
        evaluation.note_facts(request, &facts, None);
        let decision = evaluation.decide(&self.engine);
        read_set.ends_at(Some(decision.stable_until()));
        decision.is_allow()
    }
}
