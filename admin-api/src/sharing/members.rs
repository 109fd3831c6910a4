//! `/workspaces/{id}/roles`: who is in which role. A role exists while it has a member.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Arguments, GrantArguments, Grantee, Subject, SubjectKind};
use tiergate_store::{Access, Change, Membership, Roles};

use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Items, Page, Reply, Request},
    identity::users,
};

#[derive(Serialize, JsonSchema)]
pub struct Role {
    id: Subject,
}

fn role_in_path(request: &Request) -> Result<Subject, ApiError> {
    Ok(Subject::with_prefix("role:", request.raw_param("role"))?)
}

fn in_path(request: &Request) -> Result<Membership, ApiError> {
    let role = role_in_path(request)?;
    let subject = request.raw_param("subject").parse()?;
    Ok(Membership { workspace: request.param("id")?, role, subject })
}

fn exists(access: &Access, membership: &Membership) -> bool {
    access.roles(&membership.workspace).get(&membership.subject).is_some_and(|roles| roles.contains(&membership.role))
}

pub async fn list_roles(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let workspace = call.request.param("id")?;
    let access = call.store.index().read();
    let roles = access.roles(&workspace).values().flatten().map(|role| (role.clone(), role));
    let roles: BTreeMap<_, _> = roles.collect();
    let (shown, next) = page.take(page.rest(&roles), |role| Subject::clone(role));
    let items = shown.into_iter().map(|role| Role { id: Subject::clone(role) }).collect();
    Ok(Reply::ok(Items { items, next_cursor: next }))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Subject>::of(call.request)?;
    let workspace = call.request.param("id")?;
    let role = role_in_path(call.request)?;
    let access = call.store.index().read();
    let members = access.memberships(&workspace).filter(|m| m.role == role && Some(&m.subject) > page.after.as_ref());
    Ok(page.reply(members, |membership| membership.subject.clone()))
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let Membership { role, subject, .. } = in_path(call.request)?;
    Ok(GrantArguments { to: Some(Grantee::Subject(subject)), role: Some(role), ..GrantArguments::default() }.into())
}

pub async fn add(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let membership = in_path(call.request)?;
    let access = call.store.index().read();
    users::check_exists(&access, &membership.subject)?;
    if exists(&access, &membership) {
        // If a group gave it, it is now given by hand, and outlasts the group.
        let mut user = access.users().get(&membership.subject).cloned();
        let role = (membership.workspace, membership.role);
        let was_mapped = user
            .as_mut()
            .and_then(|user| user.identity.as_mut())
            .is_some_and(|identity| identity.group_roles.remove(&role));
        return Ok(Reply::done(Vec::from_iter(user.filter(|_| was_mapped).map(Change::UpdateUser))));
    }
    if membership.subject.kind() == SubjectKind::Role {
        check_nesting(access.roles(&membership.workspace), &membership)?;
    }
    Ok(Reply::done(vec![Change::AddMember(membership)]))
}

pub async fn remove(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let membership = in_path(call.request)?;
    if !exists(&call.store.index().read(), &membership) {
        return Err(ApiError::missing(format!("{} is not a direct member of {}", membership.subject, membership.role)));
    }
    Ok(Reply::done(vec![Change::RemoveMember(membership)]))
}

/// Refuses a membership that would make a cycle of roles, or too long a chain.
pub fn check_nesting(roles: &Roles, added: &Membership) -> Result<(), ApiError> {
    if added.nests_within_limit(roles) {
        return Ok(());
    }
    let Membership { subject, role, .. } = added;
    let limit = Membership::MAX_NESTING;
    Err(ApiError::conflict(format!("{subject} in {role} would make a cycle, or a chain of over {limit} roles")))
}
