//! The grants that a document is about to be created with, as facts about its creator.

use tiergate_policies::{Credential, Facts, Grantee, HeldGrant, TierScope, Timestamp};
use tiergate_store::Grant;

/// Adds those to the caller, to their roles and to `public`. A grant to another document counts once it is stored.
pub(super) fn add(facts: &mut Facts, caller: &Credential, grants: &[Grant], now: Timestamp) {
    for grant in grants.iter().filter(|grant| grant.is_current(now)) {
        let held = |tier, through| HeldGrant { on: grant.resource.clone(), tier, right: grant.action, through };
        let (holders, held) = match (&grant.subject, facts.resource.tier()) {
            (Grantee::Subject(subject), _) => (vec![subject.clone()], held(grant.tier.clone(), Vec::new())),
            (Grantee::Public, Some(tag)) if grant.tier.covers(tag) => {
                let principals = std::iter::once(caller.subject()).chain(caller.delegator().cloned());
                (principals.collect(), held(TierScope::One(tag.clone()), vec![Grantee::Public]))
            }
            _ => continue,
        };
        for holder in holders {
            facts.holders.get_mut(&holder).into_iter().for_each(|own| own.grants.push(held.clone()));
        }
    }
}
