//! Whole [`Grant`]s, for the deprecated methods that lend them out.
//!
//! A resource's grants are expanded when such a method first asks, and are kept until one of them changes.

use std::{collections::BTreeMap, sync::Arc};

use tiergate_policies::{GrantId, GrantScope, Grantee};

use super::{Grant, GrantTable};

/// The grants on one resource, by their holders.
pub(crate) type ExpandedGrants = BTreeMap<Grantee, Vec<Arc<Grant>>>;

impl GrantTable {
    pub(crate) fn expanded_on(&self, resource: &GrantScope) -> Option<&ExpandedGrants> {
        let grants = self.by_resource.get(resource)?;
        let expanded = grants.expanded.get_or_init(|| {
            let mut by_holder = Box::<ExpandedGrants>::default();
            for grant in grants.all() {
                by_holder.entry(grant.subject.clone()).or_default().push(grant.to_grant());
            }
            by_holder
        });
        Some(expanded)
    }

    pub(crate) fn expanded(&self, id: &GrantId) -> Option<&Arc<Grant>> {
        let grant = self.get(id)?;
        self.expanded_on(&grant.resource)?.get(&grant.subject)?.iter().find(|other| other.id == *id)
    }
}
