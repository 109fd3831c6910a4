//! `/documents/{id}/acl`: the grants on a document, as one list.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Action, Arguments, DocId, GrantArguments, GrantScope, Grantee, Mode, Right, Target, TierScope, Timestamp,
};
use tiergate_store::{Access, Change, Document, Grant};

use super::grants::NewGrant;
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Names, Reply},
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
    /// By user ID, if the caller may see them. A `PUT` takes them, so that a list can be sent back, and renames nobody.
    #[serde(default, skip_serializing_if = "Names::is_empty")]
    names: Names,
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

    fn on(&self, doc: &DocId) -> NewGrant {
        NewGrant {
            subject: self.principal.clone(),
            resource: GrantScope::Doc(doc.clone()),
            action: self.permission,
            tier: Some(self.tier.clone()),
            expires_at: self.expires_at,
            reason: None,
        }
    }

    /// What policies see of it.
    pub fn arguments(&self, doc: &DocId) -> Result<GrantArguments, ApiError> {
        self.on(doc).arguments()
    }

    fn of(grant: &Grant) -> Self {
        let principal = grant.subject.clone();
        let tier = grant.tier.clone();
        Self { principal, permission: grant.action, tier, expires_at: grant.expires_at }
    }
}

/// The entries that a call adds, each once.
pub fn distinct<'a>(added: impl IntoIterator<Item = &'a AclEntry>) -> Result<BTreeSet<&'a AclEntry>, ApiError> {
    let added: Vec<_> = added.into_iter().collect();
    if added.len() > MAX_ENTRIES {
        return Err(ApiError::invalid(format!("a call adds at most {MAX_ENTRIES} entries")));
    }
    Ok(added.into_iter().collect())
}

/// The grants that `entries` stand for.
pub fn grants_for(call: &mut Call<'_>, doc: &Document, entries: &BTreeSet<&AclEntry>) -> Result<Vec<Change>, ApiError> {
    entries.iter().map(|entry| entry.on(&doc.id).check(call, Some(doc)).map(Change::AddGrant)).collect()
}

fn current(access: &Access, doc: &DocId) -> BTreeMap<AclEntry, Vec<Arc<Grant>>> {
    let mut entries = BTreeMap::<_, Vec<_>>::new();
    for grant in access.grant_table().on(&GrantScope::Doc(doc.clone())).map(|grant| grant.to_grant()) {
        entries.entry(AclEntry::of(&grant)).or_default().push(grant);
    }
    entries
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = call.document()?;
    let entries = current(&call.store.index().read(), &doc.id).into_keys();
    let entries: Vec<_> = entries.filter(|entry| entry.expires_at.is_none_or(|end| call.now < end)).collect();
    let names = call.names_of(entries.iter().map(|entry| entry.principal.as_str()));
    Ok(Reply::ok(Acl { entries, names }))
}

/// The call enters the gate with the first entry that it adds. A call that adds none has no `grant`.
pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let Acl { entries, .. } = call.request.json()?;
    let Target::Doc(doc) = call.target else { return Err(ApiError::not_found()) };
    let existing = current(call.access, doc);
    let first = entries.iter().filter(|entry| !existing.contains_key(entry)).min();
    Ok(Arguments { grant: first.map(|entry| entry.arguments(doc)).transpose()?, ..Arguments::default() })
}

/// A grant that stays in the list keeps its ID, its reason and its author.
pub async fn replace(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Acl { mut entries, .. } = call.request.json()?;
    let doc = call.document()?;
    entries.sort();
    entries.dedup();
    let mut unwanted = current(&call.store.index().read(), &doc.id);
    let added = distinct(entries.iter().filter(|entry| unwanted.remove(entry).is_none()))?;
    if !unwanted.is_empty() {
        call.require(Action::GrantDelete, call.target.clone())?;
    }
    let decided = call.argument(|given| &given.grant).ok();
    for entry in &added {
        let grant = entry.arguments(&doc.id)?;
        if Some(&grant) != decided.as_ref() {
            call.require_with(Action::GrantCreate, call.target.clone(), grant)?;
        }
    }
    let removed = unwanted.into_values().flatten().map(Change::RemoveGrant);
    let changes = removed.chain(grants_for(call, &doc, &added)?).collect();
    Ok(Reply { changes, ..Reply::ok(Acl { entries, names: Names::new() }) })
}
