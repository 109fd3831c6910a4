//! `/workspaces`

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{Action, Arguments, GrantScope, Region, Subject, Target, WorkspaceId};
use tiergate_store::{Access, Change, Workspace};

use super::{owners, users};
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Items, Page, Paging, Reply, Request, may_read_whole_log, text},
};

pub fn in_path(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.param("id").map(Target::Workspace)
}

pub fn is_operator(access: &Access, subject: &Subject) -> bool {
    access.users().get(subject).is_some_and(|user| user.operator)
}

/// Whether the caller's lists are those of a reviewer, who is tied to everything by reading the whole log. An operator's
/// lists have what they may read, unless they are an auditor too.
pub fn lists_for_review(call: &mut Call<'_>) -> bool {
    let user = call.store.index().read().users().get(&call.principal()).map(|user| (user.operator, user.auditor));
    let (is_operator, is_auditor) = user.unwrap_or_default();
    (is_auditor || !is_operator) && may_read_whole_log(call)
}

/// Whether a list need ask the policies about this workspace at all. It admits nobody.
pub fn is_tied_to(access: &Access, subject: &Subject, id: &WorkspaceId) -> bool {
    access.workspaces().get(id).is_some_and(|workspace| workspace.owner == *subject)
        || access.roles(id).contains_key(subject)
        || access.grant_table().holds_any(subject, &GrantScope::Workspace(id.clone()))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewWorkspace {
    name: String,
    region: Option<Region>,
    /// The caller, unless given.
    owner: Option<Subject>,
    /// If a workspace has it already, the answer is that workspace as it is, with the status 200.
    external_id: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRegion {
    /// Null for any.
    #[serde(deserialize_with = "Option::deserialize")]
    region: Option<Region>,
}

pub async fn set_region(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewRegion { region } = call.request.json()?;
    let id = call.request.param("id")?;
    let access = call.store.index().read();
    let is_foreign = region.as_ref().zip(call.rules.region.as_ref()).is_some_and(|(region, here)| region != here);
    if is_foreign && has_documents(&access, &id, call) {
        return Err(ApiError::conflict(
            "the workspace has documents on this gateway, which is in another region; move or delete those first",
        ));
    }
    let workspace = Workspace { region, ..access.workspaces().get(&id).cloned().ok_or_else(ApiError::not_found)? };
    Ok(Reply { changes: vec![Change::UpdateWorkspace(workspace.clone())], ..Reply::ok(workspace) })
}

fn has_documents(access: &Access, id: &WorkspaceId, call: &Call<'_>) -> bool {
    access
        .documents()
        .values()
        .any(|doc| doc.workspace.as_ref() == Some(id) && access.document(&doc.id, call.now).is_some())
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    Ok(owners::arguments(call.request.json::<NewWorkspace>()?.owner))
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewWorkspace { name, region, owner, external_id } = call.request.json()?;
    let name = text("name", name, 200)?;
    let external_id = external_id.map(users::checked_external_id).transpose()?;
    if let Some(external_id) = &external_id {
        // External IDs are one name space, and tokens and groups find their workspace in it. Nobody may squat there.
        call.require(Action::WorkspaceSetExternalId, Target::System)?;
        let known = call.store.index().read().workspace_with_external_id(external_id).cloned();
        if let Some(workspace) = known {
            let target = Target::Workspace(workspace.id.clone());
            call.require(Action::WorkspaceGet, target).map_err(|_| external_id_is_taken())?;
            return Ok(Reply::ok(workspace));
        }
    }
    let owner = owners::of_new(call, owner, Action::WorkspaceCreateForOther)?;
    let workspace = Workspace { region, external_id, ..Workspace::new(WorkspaceId::generate(), name, owner, call.now) };
    Ok(Reply::created(json!(workspace), vec![Change::AddWorkspace(workspace)]))
}

pub fn external_id_is_taken() -> ApiError {
    ApiError::conflict("another workspace has this `externalId`")
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WorkspaceQuery {
    external_id: Option<String>,
    #[serde(flatten)]
    _paging: Paging,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let WorkspaceQuery { external_id, .. } = call.request.query()?;
    let subject = call.principal();
    let is_reviewer = lists_for_review(call);
    let candidates: Vec<Workspace> = {
        let access = call.store.index().read();
        let is_backend = access.services().get(&subject).is_some_and(|service| service.backend);
        let sees_all = is_reviewer || is_backend || is_operator(&access, &subject);
        let matching = page.rest(access.workspaces()).filter(|w| external_id.is_none() || w.external_id == external_id);
        matching.filter(|w| sees_all || is_tied_to(&access, &subject, &w.id)).cloned().collect()
    };
    let visible = candidates.into_iter().filter_map(|workspace| {
        let target = Target::Workspace(workspace.id.clone());
        let record = match call.may(Action::WorkspaceGet, target.clone()) {
            None if is_reviewer => call.may(Action::AuditReaders, target),
            record => record,
        };
        Some((record?, workspace))
    });
    let (shown, next) = page.take(visible, |(_, workspace)| workspace.id.clone());
    let (records, items): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
    call.also.extend(records);
    Ok(Reply::ok(Items { items, next_cursor: next }))
}

pub fn named(call: &Call<'_>) -> Result<Workspace, ApiError> {
    call.store.index().read().workspaces().get(&call.request.param("id")?).cloned().ok_or_else(ApiError::not_found)
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    named(call).map(Reply::ok)
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id: WorkspaceId = call.request.param("id")?;
    let access = call.store.index().read();
    if has_documents(&access, &id, call) {
        return Err(ApiError::conflict("the workspace still has documents; delete those first"));
    }
    let grants = access.grant_table().on(&GrantScope::Workspace(id.clone()));
    let grants = grants.map(|grant| Change::RemoveGrant(grant.to_grant()));
    let memberships = access.memberships(&id).map(Change::RemoveMember);
    Ok(Reply::done(grants.chain(memberships).chain([Change::RemoveWorkspace(id.clone())]).collect()))
}
