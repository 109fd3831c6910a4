//! `/users`

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{Subject, SubjectKind, Target};
use tiergate_store::{Access, Change, User};

use crate::{
    error::ApiError,
    handler::{Call, Page, Paging, Reply, Request, text},
};

pub fn in_path(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.param("id").map(Target::Subject)
}

/// Refuses a subject that a grant or a role could never be of use to.
pub fn check_exists(access: &Access, subject: &Subject) -> Result<(), ApiError> {
    match subject.kind() {
        SubjectKind::User if access.users().contains_key(subject) => Ok(()),
        SubjectKind::User => Err(ApiError::invalid(format!("{subject} does not exist"))),
        SubjectKind::Link => {
            Err(ApiError::invalid("a link has the mode that it was made with, and is managed at /documents/{id}/links"))
        }
        _ => Ok(()),
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    email: String,
    name: String,
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: NewUser = call.request.json()?;
    let email = text("email", body.email, 254)?;
    let name = text("name", body.name, 200)?;
    if !email.rsplit_once('@').is_some_and(|(local, domain)| !local.is_empty() && !domain.is_empty()) {
        return Err(ApiError::invalid("`email` must be an address such as someone@example.com"));
    }
    let user = User::new(Subject::generate_user(), email, name, call.now);
    Ok(Reply::created(json!(user), vec![Change::AddUser(user)]))
}

#[derive(Deserialize, JsonSchema)]
pub struct UserQuery {
    /// Only these, with commas between.
    ids: Option<String>,
    #[serde(flatten)]
    _paging: Paging,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let UserQuery { ids, .. } = call.request.query()?;
    let access = call.store.index().read();
    let Some(ids) = ids else { return Ok(page.reply(page.rest(access.users()), |user| user.id.clone())) };
    let named: BTreeMap<_, _> = ids
        .split(',')
        .filter_map(|id| access.users().get(&id.parse().ok()?))
        .map(|user| (user.id.clone(), user))
        .collect();
    Ok(page.reply(page.rest(&named), |user| user.id.clone()))
}

pub fn named(call: &Call<'_>) -> Result<User, ApiError> {
    call.store.index().read().users().get(&call.request.param("id")?).cloned().ok_or_else(ApiError::not_found)
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    named(call).map(Reply::ok)
}

/// The user's tokens end with the user.
pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id: Subject = call.request.param("id")?;
    let access = call.store.index().read();
    if access.users().get(&id).ok_or_else(ApiError::not_found)?.operator {
        return Err(ApiError::conflict("an operator cannot be deleted; revoke its tokens instead"));
    }
    let owns_document =
        access.documents().values().any(|doc| doc.owner == id && access.document(&doc.id, call.now).is_some());
    if owns_document || access.workspaces().values().any(|workspace| workspace.owner == id) {
        return Err(ApiError::conflict("the user still owns documents or workspaces; delete those first"));
    }
    Ok(Reply::done(access.removal_of_user(&id)))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AuditorFlag {
    auditor: bool,
}

pub async fn set_auditor(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user = User { auditor: call.request.json::<AuditorFlag>()?.auditor, ..named(call)? };
    Ok(Reply { changes: vec![Change::UpdateUser(user.clone())], ..Reply::ok(user) })
}
