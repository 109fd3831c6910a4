//! `/invitations`: grants and memberships for an e-mail address.
//!
//! Nothing here looks for a user with the address until one signs in, so no answer tells who has an account.

pub(crate) mod acceptance;
pub(crate) mod creation;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{GrantScope, InvitationId, Subject, Target, Timestamp};
use tiergate_store::{Access, Invitation, InvitationOutcome, Offer};

use crate::{
    error::ApiError,
    handler::{Call, Page, Paging, Reply, Request},
};

/// A pending invitation, as those who manage its resource see it.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Invitation")]
pub struct InvitationView {
    id: InvitationId,
    email: String,
    resource: GrantScope,
    #[serde(flatten)]
    offer: Offer,
    /// The end of the grant or the membership.
    access_expires_at: Option<Timestamp>,
    reason: Option<String>,
    invited_by: Subject,
    created_at: Timestamp,
    /// It can be accepted until then.
    expires_at: Timestamp,
}

impl From<&Invitation> for InvitationView {
    fn from(invitation: &Invitation) -> Self {
        Self {
            id: invitation.id.clone(),
            email: invitation.email.clone(),
            resource: invitation.resource.clone(),
            offer: invitation.offer.clone(),
            access_expires_at: invitation.access_expires_at,
            reason: invitation.reason.clone(),
            invited_by: invitation.inviter.subject.clone(),
            created_at: invitation.created_at,
            expires_at: invitation.expires_at,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
pub struct InvitationQuery {
    resource: GrantScope,
    #[serde(flatten)]
    _paging: Paging,
}

pub fn resource_in_query(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.query::<InvitationQuery>()?.resource.into())
}

pub fn resource_of_invitation(request: &Request, access: &Access) -> Result<Target, ApiError> {
    let invitation = access.invitations().all().get(&request.param("invitation")?);
    Ok(invitation.ok_or_else(ApiError::not_found)?.resource.clone().into())
}

fn in_path(request: &Request, access: &Access, now: Timestamp) -> Result<Arc<Invitation>, ApiError> {
    access.invitations().pending(&request.param("invitation")?, now).cloned().ok_or_else(ApiError::not_found)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let InvitationQuery { resource, .. } = call.request.query()?;
    let access = call.store.index().read();
    let resource = super::grants::resource_behind(&access, resource);
    let all = page.rest(access.invitations().all());
    let pending = all.filter(|invitation| invitation.resource == resource && invitation.is_pending(call.now));
    Ok(page.reply(pending.map(|invitation| InvitationView::from(&**invitation)), |view| view.id.clone()))
}

pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let invitation = in_path(call.request, &call.store.index().read(), call.now)?;
    Ok(Reply::done(vec![invitation.ended(InvitationOutcome::Revoked)]))
}
