//! Who can read a tier without a grant of their own: the holders of share links, and anyone at all.
//!
//! This follows grants and links. A policy that keeps such a reader out does not change the answer.

use std::collections::{BTreeMap, BTreeSet};

use tiergate_policies::{
    DocId, Facts, HeldGrant, Mode, OpenTo, ResourceFacts, Right, Subject, Target, TierTag, Timestamp, Tools,
};

use super::{
    Access, ReadSet, Source, Terms,
    change::{end_of, links_of},
};

impl Access {
    /// A tier that does not exist is open to nobody. `read_set` ends when the answer can change.
    pub fn open_to(&self, doc: &DocId, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> OpenTo {
        let tier = self.resource(&Target::Tier(doc.clone(), tag.clone()), now, read_set);
        tier.and_then(|tier| self.resource_open_to(&tier, now, read_set)).unwrap_or_default()
    }

    /// `None` unless `resource` is a tier, or a piece of one.
    pub(super) fn resource_open_to(
        &self,
        resource: &ResourceFacts,
        now: Timestamp,
        read_set: &mut ReadSet,
    ) -> Option<OpenTo> {
        let (doc, tag) = resource.doc().zip(resource.tier())?;
        let mut grants = self.grants_of_anonymous(resource, now, read_set);
        // These include the grants to `public`, which reach every caller.
        grants.extend(self.inherited(&Subject::anonymous(), &doc.id, tag, now, read_set));
        Some(OpenTo {
            public: grants.iter().any(|grant| reveals(grant, tag)),
            links: self.links_to(&doc.id, tag, now, read_set),
        })
    }

    /// Those on the resource's document and workspace that name `anonymous`, or one of its roles.
    fn grants_of_anonymous(&self, resource: &ResourceFacts, now: Timestamp, read_set: &mut ReadSet) -> Vec<HeldGrant> {
        let mut facts = Facts::new(resource.clone(), BTreeMap::new());
        self.add_subjects(&mut facts, vec![Subject::anonymous()], now, read_set);
        facts.holders.into_values().flat_map(|holder| holder.grants).collect()
    }

    /// The link of a suspended user counts, because it works again when the suspension ends.
    fn links_to(&self, doc: &DocId, tag: &TierTag, now: Timestamp, read_set: &mut ReadSet) -> BTreeSet<String> {
        read_set.rests_on(&links_of(doc));
        let covers_the_tier = |link: &Source| matches!(&link.terms, Terms::Link { tiers, .. } if tiers.contains(tag));
        let mut ids = BTreeSet::new();
        for link in self.sources.of(doc.as_str()) {
            if !covers_the_tier(link) || !link.is_live(now) || self.is_cut_off(link) {
                continue;
            }
            read_set.rests_on(link.id.as_str());
            read_set.rests_on(&end_of(&link.subject));
            link.ancestors.iter().for_each(|ancestor| read_set.rests_on_ancestor(ancestor));
            read_set.ends_at(link.expires_at);
            ids.insert(link.id.to_string());
        }
        ids
    }
}

/// Whether its holder can learn what the tier says. The gateway gives no content to a tool from the settings.
fn reveals(grant: &HeldGrant, tag: &TierTag) -> bool {
    match grant.right {
        Right::Mode(Mode::Admin) => true,
        Right::Mode(_) => grant.tier.covers(tag),
        Right::Tool(name) => {
            grant.tier.covers(tag) && Tools::default().0.get(&name).is_some_and(|tool| tool.mode == Mode::Read)
        }
        Right::SeeAgents => false,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tiergate_policies::{AssumedSubject, Credential};

    use super::*;
    use crate::access::{AccessIndex, Change, Document};

    #[test]
    fn a_new_link_ends_the_decisions_of_agents_and_not_those_of_people() {
        let index = AccessIndex::new(Access::at_version(0));
        let now = Timestamp::from_seconds(1);
        let user: Subject = "user:ann".parse().unwrap();
        let doc: DocId = "doc:plan".parse().unwrap();
        index.apply(vec![Change::AddDocument(Document::new(doc.clone(), user.clone(), String::new(), now))]);
        let read_set_of = |subject: &str, delegator: Option<Subject>| {
            let assumed = AssumedSubject { subject: subject.parse().unwrap(), delegator, asked_by: user.clone() };
            let mut read_set = index.read_set(now);
            let access = index.read();
            let tier = access.resource(&Target::Tier(doc.clone(), TierTag::public()), now, &mut read_set).unwrap();
            access.facts(&Credential::Assumed(Arc::new(assumed)), tier, now, &mut read_set);
            read_set
        };
        let of_person = read_set_of("user:ann", None);
        let of_agent = read_set_of("agent:a", Some(user.clone()));

        index.apply(vec![Change::PutSource(Arc::new(Source {
            id: "link:review".parse().unwrap(),
            subject: user.clone(),
            secret_hash: Default::default(),
            refresh_hash: None,
            terms: Terms::Link { document: doc.clone(), mode: Mode::Read, tiers: vec![TierTag::public()] },
            login: None,
            ancestors: Vec::new(),
            access_version: 1,
            created_at: now,
            expires_at: None,
            revoked_at: None,
        }))]);
        assert!(index.still_holds(&of_person, now));
        assert!(!index.still_holds(&of_agent, now));
    }
}
