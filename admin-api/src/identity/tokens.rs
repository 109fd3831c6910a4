//! `/tokens`

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Action, DocId, Subject, SubjectKind, Target, TierTag, Timestamp, TokenId,
    capability::{CaveatSet, RateClass, RootClaims, Token},
};
use tiergate_store::{Change, IssuedToken};

use crate::{
    error::ApiError,
    handler::{Call, Page, Paging, Reply, future},
};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(12 * 3600);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewToken {
    subject: Option<Subject>,
    rate_class: Option<RateClass>,
    caveats: Option<Caveats>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Caveats {
    docs: Option<Vec<DocId>>,
    tiers: Option<Vec<TierTag>>,
    actions: Option<Vec<Action>>,
    expires_at: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Issued")]
pub struct NewlyIssuedToken {
    token: String,
    token_id: TokenId,
    expires_at: Timestamp,
    subject: Subject,
    rate_class: RateClass,
}

/// A token for oneself is the presented one, attenuated: it keeps every caveat and is revoked with
/// it. A token for another subject, or of a faster class, has to be signed anew and cannot carry
/// the caveats over, so a narrowed token gets none. No token outlives the one that asked for it,
/// but for a session token's, which ends with the session.
pub async fn issue(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let body: NewToken = call.request.json()?;
    let (subject, rate_class) = holder(call, body.subject, body.rate_class)?;
    let own = call.capability()?;
    let is_own = subject == call.caller();
    let latest = match call.source() {
        Some(session) if is_own && own.claims_version.is_some() => call.rules.lifetimes.biscuit_end(&session, call.now),
        _ => own.claims.expires_at,
    };
    let Caveats { docs, tiers, actions, expires_at } = body.caveats.unwrap_or_default();
    let expires_at = Some(future(expires_at, call.now)?.unwrap_or(call.now.plus(DEFAULT_LIFETIME)).min(latest));
    let caveats = CaveatSet { docs, tiers, actions, expires_at, ..CaveatSet::default() };

    let Token { text: token, id: token_id, expires_at } = if is_own && rate_class <= own.claims.rate_class {
        let rate_class = Some(rate_class).filter(|class| *class < own.claims.rate_class);
        derive(call, &CaveatSet { rate_class, ..caveats })?
    } else {
        call.unnarrowed("one for another subject or of a faster class")?;
        let source = own.claims.root.source.clone().filter(|_| is_own);
        let access_version = call.store.index().version();
        let root = RootClaims { subject: subject.clone(), rate_class, issued_at: call.now, access_version, source };
        call.tokens.issue(&root, &caveats)?
    };
    let issued = IssuedToken {
        token_id: token_id.clone(),
        subject: subject.clone(),
        rate_class,
        issued_by: call.caller(),
        issued_at: call.now,
        expires_at,
    };
    Ok(Reply::created(
        NewlyIssuedToken { token, token_id, expires_at, subject, rate_class },
        vec![Change::AddToken(issued)],
    ))
}

/// The caller's own credential with further caveats, in the form that can be attenuated offline.
fn derive(call: &Call<'_>, caveats: &CaveatSet) -> Result<Token, ApiError> {
    let own = call.capability()?;
    let root =
        RootClaims { issued_at: call.now, access_version: call.store.index().version(), ..own.claims.root.clone() };
    Ok(match call.source().filter(|_| own.block_ids.is_empty()) {
        Some(_) if own.claims_version.is_some() => call.tokens.issue(&root, caveats)?,
        Some(source) => call.tokens.attenuate(&call.tokens.issue(&root, &source.caveats())?.text, caveats)?,
        None => call.tokens.attenuate(call.token.as_deref().unwrap_or_default(), caveats)?,
    })
}

/// The subject and class of a new credential, if the caller may ask for them.
pub fn holder(
    call: &mut Call<'_>,
    subject: Option<Subject>,
    class: Option<RateClass>,
) -> Result<(Subject, RateClass), ApiError> {
    let subject = subject.unwrap_or_else(|| call.caller());
    let mut usual_class = call.capability()?.claims.rate_class;
    if subject != call.caller() {
        check_can_hold_tokens(&subject)?;
        call.require(Action::TokenIssueForOther, Target::Subject(subject.clone()))?;
        usual_class = RateClass::Standard;
    }
    if class.is_some_and(|class| class > usual_class) {
        call.require(Action::TokenRaiseClass, Target::System)?;
    }
    Ok((subject, class.unwrap_or(usual_class)))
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

#[derive(Deserialize, JsonSchema)]
pub struct TokenQuery {
    /// The caller, unless given.
    subject: Option<Subject>,
    #[serde(flatten)]
    _paging: Paging,
}

pub fn listed_subject(call: &mut Call<'_>) -> Result<Subject, ApiError> {
    let subject = call.request.query::<TokenQuery>()?.subject.unwrap_or_else(|| call.principal());
    if subject != call.principal() {
        call.require(Action::TokenListForOther, Target::Subject(subject.clone()))?;
    }
    Ok(subject)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let subject = listed_subject(call)?;
    let tokens = call.store.tokens(call.permit, &subject, page.after.as_ref(), page.limit + 1).await?;
    Ok(page.reply(tokens, |token| token.token_id.clone()))
}
