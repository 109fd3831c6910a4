//! `/documents/{id}/acl`: the grants on a document, as one list.

use std::{collections::BTreeMap, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{Action, GrantScope, Grantee, Mode, Right, TierScope, Timestamp};
use tiergate_store::{Change, Document, Grant};

use super::grants::NewGrant;
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

const MAX_ENTRIES: usize = 1000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct AclEntry {
    principal: Grantee,
    permission: Right,
    #[serde(default)]
    tier: TierScope,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Acl {
    #[serde(alias = "acl")]
    entries: Vec<AclEntry>,
}

impl AclEntry {
    pub fn public_write() -> Self {
        Self {
            principal: Grantee::Public,
            permission: Right::Mode(Mode::Write),
            tier: TierScope::default(),
            expires_at: None,
        }
    }

    fn of(grant: &Grant) -> Self {
        let principal = grant.subject.clone();
        let tier = grant.tier.clone();
        Self { principal, permission: grant.action, tier, expires_at: grant.expires_at }
    }
}

/// The grants that `entries` stand for, each once.
pub fn grants_for(call: &Call<'_>, doc: &Document, entries: &[AclEntry]) -> Result<Vec<Change>, ApiError> {
    if entries.len() > MAX_ENTRIES {
        return Err(ApiError::invalid(format!("a call adds at most {MAX_ENTRIES} entries")));
    }
    let distinct = entries.iter().collect::<std::collections::BTreeSet<_>>().into_iter().cloned();
    let grants = distinct.map(|AclEntry { principal, permission, tier, expires_at }| {
        let resource = GrantScope::Doc(doc.id.clone());
        let grant =
            NewGrant { subject: principal, resource, action: permission, tier: Some(tier), expires_at, reason: None };
        grant.check(call, Some(doc)).map(Change::AddGrant)
    });
    grants.collect()
}

fn current(call: &Call<'_>, doc: &Document) -> BTreeMap<AclEntry, Vec<Arc<Grant>>> {
    let mut entries = BTreeMap::<_, Vec<_>>::new();
    for grant in call.store.index().read().grants_on(&GrantScope::Doc(doc.id.clone())) {
        entries.entry(AclEntry::of(grant)).or_default().push(Arc::clone(grant));
    }
    entries
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let entries = current(call, &call.document()?).into_keys();
    Ok(Reply::ok(Acl { entries: entries.filter(|entry| entry.expires_at.is_none_or(|end| call.now < end)).collect() }))
}

/// A grant that stays in the list keeps its ID, its reason and its author.
pub async fn replace(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Acl { mut entries } = call.request.json()?;
    let doc = call.document()?;
    entries.sort();
    entries.dedup();
    let mut unwanted = current(call, &doc);
    let added: Vec<_> = entries.iter().filter(|entry| unwanted.remove(entry).is_none()).cloned().collect();
    if !unwanted.is_empty() {
        call.require(Action::GrantDelete, call.target.clone())?;
    }
    let removed = unwanted.into_values().flatten().map(Change::RemoveGrant);
    Ok(Reply { changes: removed.chain(grants_for(call, &doc, &added)?).collect(), ..Reply::ok(Acl { entries }) })
}
