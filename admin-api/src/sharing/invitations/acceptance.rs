//! Accepting an invitation. The gateway makes the inviter's call for the grant or the membership, now that it knows
//! the user. The handlers of those calls do the work.

use std::sync::Arc;

use serde_json::json;
use tiergate_policies::{Arguments, GrantScope, SessionFacts, Subject, Timestamp};
use tiergate_store::{Invitation, Offer};

use super::in_path;
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply, Request},
    sharing::{grants, members},
};

/// The request that the inviter would make to give `user` what `invitation` offers.
pub fn request(invitation: &Invitation, user: &Subject) -> Request {
    let Invitation { id, resource, access_expires_at: end, reason, .. } = invitation;
    let mut params = vec![("invitation", id.as_str()), ("id", resource.as_str()), ("subject", user.as_str())];
    let body = match &invitation.offer {
        Offer::Grant { action, tier } => json!({
            "subject": user, "resource": resource, "action": action, "tier": tier, "expiresAt": end, "reason": reason,
        }),
        Offer::Membership { role } => {
            params.push(("role", role.as_str()));
            json!({ "expiresAt": end, "reason": reason })
        }
    };
    Request {
        params: params.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
        body: Ok(body.to_string().into_bytes()),
        ..Request::default()
    }
}

/// Policies see the session in which the invitation was made.
pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let invitation = in_path(call.request, call.access, call.now)?;
    let arguments = match invitation.offer {
        Offer::Grant { .. } => grants::arguments(call)?,
        Offer::Membership { .. } => members::arguments(call)?,
    };
    let session = SessionFacts { kind: invitation.inviter.credential_kind, login: invitation.inviter.login.clone() };
    Ok(Arguments { session: Some(session), ..arguments })
}

pub async fn accept(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user: Subject = call.request.param("subject")?;
    let invitation = addressed_to(call, &user)?;
    let mut changes = match invitation.offer {
        _ if holds_already(call, &invitation, &user) => Vec::new(),
        Offer::Grant { .. } => grants::create(call).await?.changes,
        Offer::Membership { .. } => members::add(call).await?.changes,
    };
    changes.push(invitation.accepted_by(user));
    Ok(Reply::done(changes))
}

/// It may have been revoked since the gateway found it, or the user may have changed.
fn addressed_to(call: &Call<'_>, user: &Subject) -> Result<Arc<Invitation>, ApiError> {
    let id = call.request.param("invitation")?;
    let access = call.store.index().read();
    let invitation = access.invitations_for(user, call.now).find(|invitation| invitation.id == id);
    invitation.cloned().ok_or_else(ApiError::not_found)
}

/// An invitation must not double a grant, or bring the end of a membership forward.
fn holds_already(call: &Call<'_>, invitation: &Invitation, user: &Subject) -> bool {
    let end = |given: Option<Timestamp>| given.unwrap_or(Timestamp::NEVER);
    let offered_end = end(invitation.access_expires_at);
    let access = call.store.index().read();
    match (&invitation.offer, &invitation.resource) {
        (Offer::Grant { action, tier }, resource) => access
            .grant_table()
            .held(user, resource)
            .map(|grant| &grant.terms)
            .any(|held| held.action == *action && held.tier == *tier && end(held.expires_at) >= offered_end),
        (Offer::Membership { role }, GrantScope::Workspace(workspace)) => {
            access.membership(workspace, role, user).is_some_and(|held| end(held.expires_at) > offered_end)
        }
        (Offer::Membership { .. }, GrantScope::Doc(_)) => false,
    }
}
