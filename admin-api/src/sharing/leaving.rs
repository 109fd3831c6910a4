//! Takes someone out of a workspace: out of its roles, and off the grants on it and on its documents.
//!
//! Nobody leaves a single role by themselves, because a role can be what a `forbid` binds them by.

use std::sync::Arc;

use tiergate_policies::{AccessRequest, Action, GrantScope, Subject, Target};
use tiergate_store::{Access, Change, Grant, Workspace};

use crate::{
    error::ApiError,
    handler::{Call, Reply},
    identity::workspaces,
};

pub async fn leave(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    call.require_not_forbidden(&AccessRequest::new(Action::MemberRemove, call.target.clone()))?;
    let workspace = workspaces::named(call)?;
    removal(&call.store.index().read(), &workspace, &call.caller()).map(Reply::done)
}

pub async fn remove(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let workspace = workspaces::named(call)?;
    let member = call.request.raw_param("subject").parse()?;
    let changes = removal(&call.store.index().read(), &workspace, &member)?;
    let mut places: Vec<_> = changes.iter().filter_map(resource_of_grant).collect();
    places.dedup();
    for place in places {
        call.require(Action::GrantDelete, Target::from(place.clone()))?;
    }
    Ok(Reply::done(changes))
}

fn resource_of_grant(change: &Change) -> Option<&GrantScope> {
    if let Change::RemoveGrant(grant) = change { Some(&grant.resource) } else { None }
}

fn removal(access: &Access, workspace: &Workspace, member: &Subject) -> Result<Vec<Change>, ApiError> {
    if workspace.owner == *member {
        return Err(ApiError::conflict(format!("{member} owns the workspace; transfer it first")));
    }
    let roles = access.roles(&workspace.id).get(member).into_iter().flatten();
    let memberships = roles.filter_map(|role| access.membership(&workspace.id, role, member)).map(Change::RemoveMember);
    let changes: Vec<_> =
        memberships.chain(grants_within(access, workspace, member).map(Change::RemoveGrant)).collect();
    if changes.is_empty() {
        return Err(ApiError::missing(format!("{member} has no role and no grant in this workspace")));
    }
    Ok(changes)
}

fn grants_within<'a>(
    access: &'a Access,
    workspace: &'a Workspace,
    member: &'a Subject,
) -> impl Iterator<Item = Arc<Grant>> + 'a {
    let docs = access.documents().values().filter(|doc| doc.workspace.as_ref() == Some(&workspace.id));
    let places = docs.map(|doc| GrantScope::Doc(doc.id.clone())).chain([GrantScope::Workspace(workspace.id.clone())]);
    places.flat_map(|place| access.grant_table().held(member, &place)).map(|grant| grant.to_grant())
}
