//! The grants on one document or workspace, by their holders.

use std::{
    borrow::Borrow,
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, OnceLock},
};

use tiergate_policies::Grantee;

use super::{IndexedGrant, expanded::ExpandedGrants};

/// Most holders have one grant on a resource, and that costs one pointer here.
#[derive(Default)]
pub(super) struct GrantsOnResource {
    /// The earliest grant of each holder.
    first: BTreeSet<ByHolder>,
    /// Their other grants, in the order in which they were added.
    later: BTreeMap<Grantee, Vec<Arc<IndexedGrant>>>,
    /// Only the methods of an earlier release fill this.
    pub expanded: OnceLock<Box<ExpandedGrants>>,
}

impl GrantsOnResource {
    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    pub fn all(&self) -> impl Iterator<Item = &IndexedGrant> {
        self.first.iter().flat_map(|first| self.with_later(first))
    }

    pub fn held_by(&self, holder: &Grantee) -> impl Iterator<Item = &IndexedGrant> + use<'_> {
        self.first.get(holder).into_iter().flat_map(|first| self.with_later(first))
    }

    /// The grants to `public` and to documents, which sort after all subjects.
    pub fn beyond_subjects(&self) -> impl Iterator<Item = &IndexedGrant> {
        self.first.range::<Grantee, _>(Grantee::Public..).flat_map(|first| self.with_later(first))
    }

    fn with_later<'a>(&'a self, ByHolder(first): &'a ByHolder) -> impl Iterator<Item = &'a IndexedGrant> {
        let later = self.later.get(&first.subject).into_iter().flatten();
        std::iter::once(first).chain(later).map(Arc::as_ref)
    }

    pub fn add(&mut self, grant: Arc<IndexedGrant>) {
        self.expanded.take();
        if self.first.contains(&grant.subject) {
            self.later.entry(grant.subject.clone()).or_default().push(grant);
        } else {
            self.first.insert(ByHolder(grant));
        }
    }

    pub fn remove(&mut self, grant: &IndexedGrant) {
        self.expanded.take();
        let Some(ByHolder(first)) = self.first.take(&grant.subject) else { return };
        let later = self.later.remove(&grant.subject).unwrap_or_default();
        let mut kept = std::iter::once(first).chain(later).filter(|other| other.id != grant.id);
        self.first.extend(kept.next().map(ByHolder));
        let later: Vec<_> = kept.collect();
        if !later.is_empty() {
            self.later.insert(grant.subject.clone(), later);
        }
    }
}

/// A grant that a set finds by its holder, who then needs no copy as a key.
struct ByHolder(Arc<IndexedGrant>);

impl Borrow<Grantee> for ByHolder {
    fn borrow(&self) -> &Grantee {
        &self.0.subject
    }
}

impl Ord for ByHolder {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.subject.cmp(&other.0.subject)
    }
}

impl PartialOrd for ByHolder {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ByHolder {
    fn eq(&self, other: &Self) -> bool {
        self.0.subject == other.0.subject
    }
}

impl Eq for ByHolder {}
