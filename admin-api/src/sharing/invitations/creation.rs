//! Making an invitation. It is decided as the grant or the membership that it will become.

use std::{sync::Arc, time::Duration};

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::{
    Arguments, GrantArguments, GrantScope, InvitationId, Right, SessionFacts, Subject, SubjectKind, Target, TierScope,
    Timestamp, capability::Ancestor,
};
use tiergate_store::{Access, Change, Invitation, InvitationOutcome, Inviter, Offer};

use super::InvitationView;
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply, Request, SharingLimits, end},
    sharing::grants::{check_right, check_shareable, checked_reason, resource_behind},
};

const MAX_ADDRESS_BYTES: usize = 254;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewInvitation {
    email: String,
    resource: GrantScope,
    action: Right,
    tier: Option<TierScope>,
    /// It can be accepted until then.
    expires_at: Option<Timestamp>,
    /// The end of the grant.
    access_expires_at: Option<Timestamp>,
    reason: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewRoleInvitation {
    email: String,
    /// It can be accepted until then.
    expires_at: Option<Timestamp>,
    /// The end of the membership.
    access_expires_at: Option<Timestamp>,
    reason: Option<String>,
}

/// What either kind of request asks for.
struct Terms {
    email: String,
    resource: GrantScope,
    offer: Offer,
    expires_at: Option<Timestamp>,
    access_expires_at: Option<Timestamp>,
    reason: Option<String>,
}

impl Terms {
    fn of_grant(request: &Request) -> Result<Self, ApiError> {
        let NewInvitation { email, resource, action, tier, expires_at, access_expires_at, reason } = request.json()?;
        let offer = Offer::Grant { action, tier: tier.unwrap_or_default() };
        Self { email, resource, offer, expires_at, access_expires_at, reason }.checked()
    }

    fn of_membership(request: &Request) -> Result<Self, ApiError> {
        let NewRoleInvitation { email, expires_at, access_expires_at, reason } = request.json()?;
        let resource = GrantScope::Workspace(request.param("id")?);
        let offer = Offer::Membership { role: Subject::with_prefix("role:", request.raw_param("role"))? };
        Self { email, resource, offer, expires_at, access_expires_at, reason }.checked()
    }

    fn checked(self) -> Result<Self, ApiError> {
        Ok(Self { email: checked_address(&self.email)?, reason: checked_reason(self.reason)?, ..self })
    }

    /// Policies see the address's domain, and never the address.
    fn arguments(self) -> Arguments {
        let common = GrantArguments {
            invitee_domain: Invitation::domain_of(&self.email),
            expires_at: self.access_expires_at,
            reason: self.reason,
            ..GrantArguments::default()
        };
        match self.offer {
            Offer::Grant { action, tier } => GrantArguments { mode: Some(action), tiers: vec![tier], ..common }.into(),
            Offer::Membership { role } => GrantArguments { role: Some(role), ..common }.into(),
        }
    }

    /// An invitation does not outlast the access that it offers.
    fn end(&self, limits: &SharingLimits, now: Timestamp) -> Result<Timestamp, ApiError> {
        for (field, given) in [("expiresAt", self.expires_at), ("accessExpiresAt", self.access_expires_at)] {
            if let Some(passed) = given.filter(|given| *given <= now) {
                return Err(ApiError::invalid(format!("`{field}` is {passed}, which has passed")));
            }
        }
        let longest = limits.max_invitation_seconds;
        let latest = now.plus(Duration::from_secs(longest.get().into()));
        let access_end = self.access_expires_at.unwrap_or(Timestamp::NEVER);
        match self.expires_at {
            None => Ok(end(now, limits.invitation_seconds.min(longest)).min(access_end)),
            Some(asked) if asked > latest => Err(ApiError::invalid(format!(
                "an invitation lasts {longest} seconds at most, so `expiresAt` must be {latest} or earlier; \
                 to end the access itself, set `accessExpiresAt`"
            ))),
            Some(asked) if asked > access_end => Err(ApiError::invalid("`expiresAt` is later than `accessExpiresAt`")),
            Some(asked) => Ok(asked),
        }
    }
}

/// One bare address. The application puts it into a mail's header, where a list or a display name would reach someone
/// whom no policy has seen.
fn checked_address(given: &str) -> Result<String, ApiError> {
    let address = given.trim();
    let is_in_local_part = |c: char| c.is_alphanumeric() || "#$&'*+-/=?^_`{|}~.".contains(c);
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
    let is_valid = address.len() <= MAX_ADDRESS_BYTES
        && address.split_once('@').is_some_and(|(local, domain)| {
            !local.is_empty() && local.chars().all(is_in_local_part) && domain.split('.').all(is_label)
        });
    is_valid
        .then(|| address.to_owned())
        .ok_or_else(|| ApiError::invalid("`email` must be one address with no name, such as someone@example.com"))
}

pub fn resource_in_body(request: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(request.json::<NewInvitation>()?.resource.into())
}

pub fn grant_arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    Terms::of_grant(call.request).map(Terms::arguments)
}

pub fn membership_arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    Terms::of_membership(call.request).map(Terms::arguments)
}

pub async fn to_grant(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let terms = Terms::of_grant(call.request)?;
    let doc = call.document().ok();
    check_shareable(doc.as_ref())?;
    if let Offer::Grant { action, tier } = &terms.offer {
        check_right(call, *action, tier, doc.as_ref())?;
    }
    create(call, terms)
}

pub async fn to_role(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    create(call, Terms::of_membership(call.request)?)
}

/// Inviting again replaces the inviter's earlier invitation, so that the application sends its mail once more.
fn create(call: &Call<'_>, terms: Terms) -> Result<Reply, ApiError> {
    let resource = resource_behind(&call.store.index().read(), terms.resource.clone());
    let invitation = Invitation {
        id: InvitationId::generate(),
        expires_at: terms.end(&call.rules.sharing, call.now)?,
        email: terms.email,
        resource,
        offer: terms.offer,
        access_expires_at: terms.access_expires_at,
        reason: terms.reason,
        inviter: inviter(call)?,
        created_at: call.now,
    };
    let access = call.store.index().read();
    let earlier = access.invitations().to_address(&invitation.email).find(|earlier| {
        earlier.is_pending(call.now)
            && earlier.inviter.subject == invitation.inviter.subject
            && earlier.resource == invitation.resource
            && earlier.offer == invitation.offer
    });
    if earlier.is_none() {
        check_room(&access, &invitation, &call.rules.sharing)?;
    }
    let view = InvitationView::from(&invitation);
    let mut changes = Vec::from_iter(earlier.map(|earlier| earlier.ended(InvitationOutcome::Obsolete)));
    changes.push(Change::AddInvitation(Arc::new(invitation)));
    Ok(Reply::created(view, changes))
}

/// The acceptance is decided under the inviter's own name. An agent or a link has none to act under later.
fn inviter(call: &Call<'_>) -> Result<Inviter, ApiError> {
    let subject = call.caller();
    if !matches!(subject.kind(), SubjectKind::User | SubjectKind::Service) {
        return Err(ApiError::invalid("an invitation is from a user or a service; make this call with a token of one"));
    }
    let SessionFacts { kind, login } = call.session();
    let access_version = call.store.index().version();
    Ok(Inviter {
        subject,
        access_version,
        origin: call.host.origin(),
        credential_kind: kind,
        login,
        backends: backends(call)?,
    })
}

/// Without their tokens, so that an invitation outlasts a backend's change of token.
fn backends(call: &Call<'_>) -> Result<Vec<Ancestor>, ApiError> {
    let source = call.source();
    let of_source = source.iter().flat_map(|source| &source.ancestors);
    let ancestors = call.capability()?.claims.root.ancestors.iter().chain(of_source);
    let access = call.store.index().read();
    let is_backend = |subject: &Subject| access.services().get(subject).is_some_and(|service| service.was_backend);
    let backends = ancestors.filter(|ancestor| is_backend(&ancestor.subject));
    Ok(backends.map(|backend| Ancestor { source: None, block_ids: Vec::new(), ..backend.clone() }).collect())
}

fn check_room(access: &Access, new: &Invitation, limits: &SharingLimits) -> Result<(), ApiError> {
    let pending = || access.invitations().all().values().filter(|other| other.is_pending(new.created_at));
    let of_inviter = pending().filter(|other| other.inviter.subject == new.inviter.subject).count();
    let on_resource = pending().filter(|other| other.resource == new.resource).count();
    let counts = [
        (new.inviter.subject.as_str(), of_inviter, limits.max_invitations_per_inviter),
        (new.resource.as_str(), on_resource, limits.max_invitations_per_resource),
    ];
    counts.into_iter().find(|(_, count, most)| count >= most).map_or(Ok(()), |(holder, _, most)| {
        Err(ApiError::conflict(format!("{holder} can have {most} pending invitations at most; revoke some first")))
    })
}
