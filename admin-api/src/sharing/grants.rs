//! `/grants`

use std::{collections::BTreeMap, sync::Arc};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{
    Arguments, DocKind, GrantArguments, GrantId, GrantScope, Grantee, Mode, Right, SubjectKind, Target, TierScope,
    Timestamp,
};
use tiergate_store::{Access, Change, Document, Grant};

use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Items, Named, Page, Paging, Reply, Request, future, text},
    identity::users,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewGrant {
    pub subject: Grantee,
    pub resource: GrantScope,
    pub action: Right,
    pub tier: Option<TierScope>,
    pub expires_at: Option<Timestamp>,
    pub reason: Option<String>,
}

impl NewGrant {
    /// What policies see of it.
    pub fn arguments(&self) -> Result<GrantArguments, ApiError> {
        Ok(GrantArguments {
            to: Some(self.subject.clone()),
            mode: Some(self.action),
            invitee_domain: None,
            role: None,
            ownership: false,
            tiers: vec![self.tier.clone().unwrap_or_default()],
            expires_at: self.expires_at,
            reason: checked_reason(self.reason.clone())?,
        })
    }

    /// `doc` is the resource, if that is a document.
    pub fn check(self, call: &mut Call<'_>, doc: Option<&Document>) -> Result<Arc<Grant>, ApiError> {
        check_shareable(doc)?;
        self.check_grantee(call, doc)?;
        let reason = checked_reason(self.reason.clone())?;
        let tier = self.tier.unwrap_or_default();
        check_right(call, self.action, &tier, doc)?;
        let is_to_a_role = self.subject.subject().is_some_and(|subject| subject.kind() == SubjectKind::Role);
        if let Some(doc) = doc.filter(|doc| is_to_a_role && doc.workspace.is_none()) {
            return Err(ApiError::invalid(format!("roles belong to a workspace, and {} is in none", doc.name())));
        }
        Ok(Arc::new(Grant {
            id: GrantId::generate(),
            subject: self.subject,
            resource: doc.map_or(self.resource, |doc| GrantScope::Doc(doc.id.clone())),
            tier,
            action: self.action,
            expires_at: future(self.expires_at, call.now)?,
            reason,
            granted_by: call.caller(),
            created_at: call.now,
        }))
    }

    fn check_grantee(&self, call: &mut Call<'_>, doc: Option<&Document>) -> Result<(), ApiError> {
        let message = match (&self.subject, doc) {
            (Grantee::Subject(subject), _) => return users::check_exists(&call.store.index().read(), subject),
            (other, None) => format!("{other} can be given a document, but not a workspace"),
            (other, _) if self.action.mode().is_none_or(|mode| mode == Mode::Admin) => {
                format!("{other} can be given a mode, and `write` at most")
            }
            (Grantee::Doc(id), _) => {
                let first_tier = call.store.index().read().metadata_tier(id.clone());
                let error = ApiError::invalid(format!("{id} does not exist, or you may not see it"));
                return call.require_readable(first_tier, error);
            }
            _ => return Ok(()),
        };
        Err(ApiError::invalid(message))
    }
}

/// A grant names a document by its ID, so that it ends with that document.
pub(super) fn resource_behind(access: &Access, resource: GrantScope) -> GrantScope {
    if let GrantScope::Doc(name) = resource { GrantScope::Doc(access.id_behind(name)) } else { resource }
}

pub(super) fn check_shareable(doc: Option<&Document>) -> Result<(), ApiError> {
    if doc.is_some_and(|doc| doc.id.kind() == DocKind::App) {
        return Err(ApiError::invalid("an app document is private, and cannot be shared"));
    }
    Ok(())
}

/// Refuses a tool that the gateway lacks, and a tier that `doc` lacks.
pub(super) fn check_right(
    call: &Call<'_>,
    right: Right,
    tier: &TierScope,
    doc: Option<&Document>,
) -> Result<(), ApiError> {
    if let Right::Tool(name) = right
        && !call.rules.tools.facts.0.contains_key(&name)
    {
        return Err(ApiError::invalid(format!("this gateway has no tool {name}")));
    }
    match doc {
        Some(doc) if right != Right::ADMIN && !doc.tiers.iter().any(|tag| tier.covers(tag)) => {
            Err(ApiError::invalid(format!("{} has no tier {tier}; name one of its tiers, or `*`", doc.name())))
        }
        _ => Ok(()),
    }
}

/// An empty reason counts as none.
pub(super) fn checked_reason(reason: Option<String>) -> Result<Option<String>, ApiError> {
    reason.filter(|reason| !reason.is_empty()).map(|reason| text("reason", reason, 1000)).transpose()
}

#[derive(Deserialize, JsonSchema)]
pub struct Filter {
    resource: GrantScope,
    subject: Option<Grantee>,
    #[serde(flatten)]
    _paging: Paging,
}

pub fn resource_in_body(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.json::<NewGrant>()?.resource.into())
}

pub fn resource_in_query(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.query::<Filter>()?.resource.into())
}

pub fn resource_of_grant(request: &Request, access: &Access) -> Result<Target, ApiError> {
    Ok(in_path(request, access)?.resource.clone().into())
}

fn in_path(request: &Request, access: &Access) -> Result<Arc<Grant>, ApiError> {
    access.grant_table().get(&request.param("id")?).map(|grant| grant.to_grant()).ok_or_else(ApiError::not_found)
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    call.request.json::<NewGrant>()?.arguments().map(Arguments::from)
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: NewGrant = call.request.json()?;
    let doc = call.document().ok();
    let grant = body.check(call, doc.as_ref())?;
    Ok(Reply::created(json!(grant), vec![Change::AddGrant(grant)]))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let filter = call.request.query::<Filter>()?;
    let access = call.store.index().read();
    let grants = access.grant_table().on(&resource_behind(&access, filter.resource));
    let grants = grants.filter(|grant| filter.subject.as_ref().is_none_or(|holder| grant.subject == *holder));
    let grants: BTreeMap<_, _> = grants.map(|grant| (grant.id.clone(), grant)).collect();
    let (items, next_cursor) = page.take(page.rest(&grants).map(|grant| grant.to_grant()), |grant| grant.id.clone());
    drop(access);
    let current = items.iter().filter(|grant| grant.is_current(call.now));
    let people: Vec<_> = current.flat_map(|grant| [grant.subject.as_str(), grant.granted_by.as_str()]).collect();
    let names = call.names_of(people);
    Ok(Reply::ok(Named { answer: Items { items, next_cursor }, names }))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    in_path(call.request, &call.store.index().read()).map(Reply::ok)
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    Ok(Reply::done(vec![Change::RemoveGrant(in_path(call.request, &call.store.index().read())?)]))
}
