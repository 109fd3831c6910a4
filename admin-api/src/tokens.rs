//! `/tokens`

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{
    Action, DocId, Reason, Subject, SubjectKind, Target, TierTag, Timestamp,
    capability::{CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{Change, IssuedToken};

use crate::{ApiError, Call, Reply, paging::Page, request::future};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(12 * 3600);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct NewToken {
    subject: Option<Subject>,
    rate_class: Option<RateClass>,
    caveats: Option<Caveats>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Caveats {
    docs: Option<Vec<DocId>>,
    tiers: Option<Vec<TierTag>>,
    actions: Option<Vec<Action>>,
    expires_at: Option<Timestamp>,
}

/// A token for oneself is the presented one, attenuated: it keeps every caveat and is revoked with
/// it. A token for another subject, or of a faster class, has to be signed anew and cannot carry
/// the caveats over, so a narrowed token gets none. No token outlives the one that asked for it.
pub async fn issue(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: NewToken = call.request.json()?;
    let own = call.capability()?.claims.clone();
    let subject = body.subject.unwrap_or_else(|| own.caller().clone());
    let is_own = subject == *own.caller();
    let usual_class = if is_own { own.rate_class } else { RateClass::Standard };
    let rate_class = body.rate_class.unwrap_or(usual_class);

    let Caveats { docs, tiers, actions, expires_at } = body.caveats.unwrap_or_default();
    let expires_at = future(expires_at, call.now)?.unwrap_or(call.now.plus(DEFAULT_LIFETIME)).min(own.expires_at);
    let caveats = CaveatSet { docs, tiers, actions, expires_at: Some(expires_at), ..CaveatSet::default() };

    if !is_own {
        check_can_hold_tokens(&subject)?;
        call.require(Action::TokenIssueForOther, Target::Subject(subject.clone()))?;
    }
    if rate_class > usual_class {
        call.require(Action::TokenRaiseClass, Target::System)?;
    }
    let token = if is_own && rate_class <= usual_class {
        let rate_class = Some(rate_class).filter(|class| *class < usual_class);
        call.tokens.attenuate(call.token.as_deref().unwrap_or_default(), &CaveatSet { rate_class, ..caveats })
    } else if own.is_narrowed {
        let message = "a token with caveats cannot obtain one for another subject or of a faster class";
        return Err(ApiError::forbidden(Reason::CaveatFailed, message));
    } else {
        let access_version = call.store.index().version();
        call.tokens
            .issue(&RootClaims { subject: subject.clone(), rate_class, issued_at: call.now, access_version }, &caveats)
    };
    let token = token.map_err(|error| ApiError::invalid(error.to_string()))?;

    let (token_id, expires_at) = (token.id, token.expires_at);
    let body = json!({
        "token": token.text, "tokenId": token_id, "expiresAt": expires_at, "subject": subject, "rateClass": rate_class,
    });
    let issued =
        IssuedToken { token_id, subject, rate_class, issued_by: call.caller(), issued_at: call.now, expires_at };
    Ok(Reply::created(body, vec![Change::AddToken(issued)]))
}

fn check_can_hold_tokens(subject: &Subject) -> Result<(), ApiError> {
    match subject.kind() {
        _ if *subject == Subject::gateway() => Err(ApiError::invalid(format!("{subject} is the gateway's own name"))),
        SubjectKind::User | SubjectKind::Service => Ok(()),
        _ => Err(ApiError::invalid(
            "tokens are issued to `user:` and `service:` subjects; an agent gets one by `tiergate token attenuate`",
        )),
    }
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    #[derive(Deserialize)]
    struct Filter {
        subject: Option<Subject>,
    }
    let page = Page::of(call.request)?;
    let subject = call.request.query::<Filter>()?.subject.unwrap_or_else(|| call.principal());
    if subject != call.principal() {
        call.require(Action::TokenListForOther, Target::Subject(subject.clone()))?;
    }
    let tokens = call.store.tokens(call.permit, &subject, page.after.as_ref(), page.limit + 1).await?;
    Ok(page.reply(tokens, |token| token.token_id.clone()))
}
