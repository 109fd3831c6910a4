//! `/revocations`

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{Action, Subject, SubjectKind, Target, TokenId};
use tiergate_store::{Change, Revocation};

use super::users;
use crate::{
    error::ApiError,
    handler::{Call, Page, Reply},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewRevocation {
    token_id: Option<TokenId>,
    subject: Option<Subject>,
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewRevocation { token_id, subject } = call.request.json()?;
    let subject = match (&token_id, subject) {
        (Some(id), None) => reach_of_token_revocation(call, id).await?,
        (None, Some(subject)) => Some(check_subject(call, subject)?),
        _ => return Err(ApiError::invalid("give either `tokenId` or `subject`")),
    };
    let id = call.store.index().version() + 1;
    let revocation =
        Revocation { id, token_id, subject, delegator: None, revoked_by: call.caller(), created_at: call.now };
    Ok(Reply::created(json!(revocation), vec![Change::AddRevocation(revocation)]))
}

/// The gateway has never seen a token that was attenuated offline, so it cannot tell whose it is.
/// A caller who may not revoke for others can still name one; it then ends only if it is theirs.
async fn reach_of_token_revocation(call: &mut Call<'_>, id: &TokenId) -> Result<Option<Subject>, ApiError> {
    match call.store.token(call.permit, id).await? {
        Some(issued) if issued.subject == call.principal() => Ok(None),
        Some(_) => call.require(Action::RevocationCreateForOther, Target::System).map(|()| None),
        None => match call.may(Action::RevocationCreateForOther, Target::System) {
            Some(record) => {
                call.also.push(record);
                Ok(None)
            }
            None => Ok(Some(call.principal())),
        },
    }
}

fn check_subject(call: &mut Call<'_>, subject: Subject) -> Result<Subject, ApiError> {
    if matches!(subject.kind(), SubjectKind::Role | SubjectKind::Anonymous) {
        return Err(ApiError::invalid(format!("{subject} holds no tokens; delete its grants instead")));
    }
    if subject != call.principal() {
        call.require(Action::RevocationCreateForOther, Target::System)?;
    }
    users::check_exists(&call.store.index().read(), &subject).map(|()| subject)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    Ok(page.reply(page.rest(call.store.index().read().revocations()), |revocation| revocation.id))
}
