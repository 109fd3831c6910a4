//! Every grant, by its ID and by its resource.
//!
//! An installation can have millions, so grants share whatever they have in common.

mod expanded;
mod on_resource;
mod pool;
#[cfg(test)]
mod tests;

use std::{
    borrow::Borrow,
    collections::{HashMap, HashSet},
    hash::{Hash, Hasher},
    sync::Arc,
};

use tiergate_policies::{GrantId, GrantScope, Grantee, Right, Subject, TierScope, Timestamp};

use self::{on_resource::GrantsOnResource, pool::Pool};
use super::Grant;

/// A [`Grant`], in the form in which the access index keeps it.
#[derive(Debug)]
pub struct IndexedGrant {
    pub id: GrantId,
    pub subject: Grantee,
    pub resource: GrantScope,
    pub terms: Arc<GrantTerms>,
    pub created_at: Timestamp,
}

/// What a grant gives, for how long, and on whose word.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct GrantTerms {
    pub tier: TierScope,
    pub action: Right,
    pub expires_at: Option<Timestamp>,
    pub reason: Option<String>,
    pub granted_by: Subject,
}

impl IndexedGrant {
    pub fn is_current(&self, now: Timestamp) -> bool {
        self.terms.expires_at.is_none_or(|end| now < end)
    }

    /// The form that a [`Change`](super::Change) and the REST API have.
    pub fn to_grant(&self) -> Arc<Grant> {
        Arc::new(Grant {
            id: self.id.clone(),
            subject: self.subject.clone(),
            resource: self.resource.clone(),
            tier: self.terms.tier.clone(),
            action: self.terms.action,
            expires_at: self.terms.expires_at,
            reason: self.terms.reason.clone(),
            granted_by: self.terms.granted_by.clone(),
            created_at: self.created_at,
        })
    }
}

/// The grants of the access index.
#[derive(Default)]
pub struct GrantTable {
    by_id: HashSet<ById>,
    by_resource: HashMap<GrantScope, GrantsOnResource>,
    /// The grants whose holder is a document.
    to_documents: HashMap<Grantee, HashSet<GrantId>>,
    holders: Pool<Grantee>,
    terms: Pool<Arc<GrantTerms>>,
}

impl GrantTable {
    pub fn get(&self, id: &GrantId) -> Option<&IndexedGrant> {
        self.by_id.get(id).map(|entry| &*entry.0)
    }

    /// In no order.
    pub fn all(&self) -> impl Iterator<Item = &IndexedGrant> {
        self.by_id.iter().map(|entry| &*entry.0)
    }

    /// Everyone who holds a grant, once each.
    pub fn holders(&self) -> impl Iterator<Item = &Grantee> {
        self.holders.values()
    }

    /// In the order of their holders.
    pub fn on(&self, resource: &GrantScope) -> impl Iterator<Item = &IndexedGrant> + use<'_> {
        self.by_resource.get(resource).into_iter().flat_map(GrantsOnResource::all)
    }

    /// The grants on `resource` that name `subject`.
    pub fn held(&self, subject: &Subject, resource: &GrantScope) -> impl Iterator<Item = &IndexedGrant> + use<'_> {
        let holder = Grantee::Subject(subject.clone());
        self.by_resource.get(resource).map(|grants| grants.held_by(&holder)).into_iter().flatten()
    }

    /// Whether any grant on `resource` names `subject`, even one that has expired.
    pub fn holds_any(&self, subject: &Subject, resource: &GrantScope) -> bool {
        self.held(subject, resource).next().is_some()
    }

    /// The grants on `resource` to `public` and to documents.
    pub(super) fn beyond_subjects(&self, resource: &GrantScope) -> impl Iterator<Item = &IndexedGrant> + use<'_> {
        self.by_resource.get(resource).into_iter().flat_map(GrantsOnResource::beyond_subjects)
    }

    /// The grants whose holder is `doc`.
    pub fn to_document(&self, doc: &Grantee) -> impl Iterator<Item = &IndexedGrant> + use<'_> {
        self.to_documents.get(doc).into_iter().flatten().filter_map(|id| self.get(id))
    }

    /// It takes the place of a grant with the same ID.
    pub(super) fn add(&mut self, grant: &Grant) {
        self.remove(&grant.id);
        let terms = GrantTerms {
            tier: grant.tier.clone(),
            action: grant.action,
            expires_at: grant.expires_at,
            reason: grant.reason.clone(),
            granted_by: grant.granted_by.clone(),
        };
        let on_resource = self.by_resource.entry(grant.resource.clone());
        let indexed = Arc::new(IndexedGrant {
            id: grant.id.clone(),
            subject: self.holders.share(grant.subject.clone()),
            resource: on_resource.key().clone(),
            terms: self.terms.share(Arc::new(terms)),
            created_at: grant.created_at,
        });
        if matches!(indexed.subject, Grantee::Doc(_)) {
            self.to_documents.entry(indexed.subject.clone()).or_default().insert(indexed.id.clone());
        }
        on_resource.or_default().add(Arc::clone(&indexed));
        self.by_id.insert(ById(indexed));
    }

    pub(super) fn remove(&mut self, id: &GrantId) {
        let Some(ById(grant)) = self.by_id.take(id) else { return };
        self.holders.release(&grant.subject);
        self.terms.release(&grant.terms);
        if self.to_documents.get_mut(&grant.subject).is_some_and(|ids| ids.remove(id) && ids.is_empty()) {
            self.to_documents.remove(&grant.subject);
        }
        let Some(on_resource) = self.by_resource.get_mut(&grant.resource) else { return };
        on_resource.remove(&grant);
        if on_resource.is_empty() {
            self.by_resource.remove(&grant.resource);
        }
    }
}

/// A grant that a set finds by its ID, which then needs no copy as a key.
struct ById(Arc<IndexedGrant>);

impl Borrow<GrantId> for ById {
    fn borrow(&self) -> &GrantId {
        &self.0.id
    }
}

impl Hash for ById {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.id.hash(state);
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.0.id == other.0.id
    }
}

impl Eq for ById {}
