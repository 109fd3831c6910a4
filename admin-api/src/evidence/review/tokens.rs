//! The tokens of a review: those of its people that still work.

use std::{cmp::Reverse, collections::BTreeMap};

use tiergate_audit::Row;
use tiergate_policies::{
    AccessRequest, Action, Inputs, Subject, SubjectKind, Target, Timestamp, TokenId, capability::RootClaims,
};
use tiergate_store::{AuditLogView, Terms};

use super::{holders::Holder, uses::WorkspaceUses, workspace::WorkspaceAccess};
use crate::{error::ApiError, handler::Call};

/// For one subject, how many other tokens are traced back to the credential that they were derived from.
const MAX_TRACED: usize = 200;

/// An API token, a consent, an issued Biscuit or a session.
struct LiveToken {
    id: String,
    kind: &'static str,
    name: Option<String>,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
    /// Only for a Biscuit.
    is_self_issued: Option<bool>,
    /// Whether it is worth listing even if it was never used here.
    could_be_used_here: bool,
    last_used_at: Option<Timestamp>,
}

impl LiveToken {
    /// Whether it is the Biscuit that was signed with `root`. Old inputs have no ID of a token's parent, so this goes
    /// by when that was issued, and whether to its own issuer.
    fn was_signed_with(&self, root: &RootClaims) -> bool {
        let is_self_issued =
            root.source.is_some() || root.ancestors.first().is_some_and(|issuer| issuer.subject == root.subject);
        self.is_self_issued == Some(is_self_issued) && self.created_at.whole_second() == root.issued_at.whole_second()
    }
}

/// A token that was never used here may serve another tenant, so it is shown only to those who could learn of it anyway.
pub(super) async fn list(
    call: &Call<'_>,
    audit_log: &AuditLogView,
    access: &WorkspaceAccess,
    uses: &WorkspaceUses,
) -> Result<Vec<Holder>, ApiError> {
    let mut calls = BTreeMap::<&str, Vec<&Row>>::new();
    for row in uses.by_token.values() {
        calls.entry(row.verdict.delegator.as_ref().unwrap_or(&row.verdict.subject)).or_default().push(row);
    }
    let mut holders = Vec::new();
    for (subject, mut tokens) in live_tokens(call, access).await? {
        note_uses(audit_log, &mut tokens, calls.remove(subject.as_str()).unwrap_or_default()).await?;
        let listing = AccessRequest::new(Action::TokenListForOther, Target::Subject(subject.clone()));
        let may_list = subject == call.caller() || call.decide(&listing).decision.is_allow();
        let shows_unused = may_list || !access.partial;
        tokens.retain(|token| token.last_used_at.is_some() || (shows_unused && token.could_be_used_here));
        tokens.sort_by_key(|token| token.created_at);
        holders.extend(tokens.into_iter().map(|token| Holder {
            kind: token.kind.to_owned(),
            name: token.name.filter(|_| may_list),
            acts_for: Some(subject.clone()),
            expires_at: token.expires_at,
            ..Holder::new(access, &token.id, token.last_used_at)
        }));
    }
    Ok(holders)
}

async fn live_tokens(call: &Call<'_>, access: &WorkspaceAccess) -> Result<BTreeMap<Subject, Vec<LiveToken>>, ApiError> {
    let mut subjects: Vec<_> = access.named_subjects().into_iter().cloned().collect();
    subjects.retain(|subject| matches!(subject.kind(), SubjectKind::User | SubjectKind::Service));
    let issued = call.store.unexpired_tokens(call.permit, &subjects, call.now).await?;

    let index = call.store.index().read();
    let mut tokens = BTreeMap::<_, Vec<_>>::new();
    let sources = subjects.iter().flat_map(|subject| index.sources().of(subject.as_str()));
    for source in sources.filter(|source| source.is_live(call.now) && !index.is_cut_off(source)) {
        let reaches = |docs: &Vec<_>| docs.iter().any(|doc| access.documents.contains_key(doc));
        let (kind, name, could_be_used_here) = match &source.terms {
            Terms::ApiToken { name, scopes, .. } => {
                ("api-token", Some(name.clone()), scopes.docs.as_ref().is_none_or(reaches))
            }
            Terms::Consent(consent) => {
                ("consent", consent.client_name.clone(), consent.docs.as_ref().is_none_or(reaches))
            }
            _ => ("session", None, false),
        };
        tokens.entry(source.subject.clone()).or_default().push(LiveToken {
            id: source.id.to_string(),
            kind,
            name,
            created_at: source.created_at,
            expires_at: source.expires_at,
            is_self_issued: None,
            could_be_used_here,
            last_used_at: None,
        });
    }
    for token in issued.into_iter().filter(|token| !index.is_issued_token_revoked(token)) {
        tokens.entry(token.subject.clone()).or_default().push(LiveToken {
            id: token.token_id.to_string(),
            kind: "biscuit",
            name: None,
            created_at: token.issued_at,
            expires_at: Some(token.expires_at).filter(|end| *end != Timestamp::NEVER),
            is_self_issued: Some(token.issued_by == token.subject),
            could_be_used_here: true,
            last_used_at: None,
        });
    }
    Ok(tokens)
}

/// `calls` are the last with each token of one subject. A call with a derived token is a use of its root too.
async fn note_uses(audit_log: &AuditLogView, tokens: &mut [LiveToken], mut calls: Vec<&Row>) -> Result<(), ApiError> {
    calls.sort_by_key(|row| Reverse(row.time));
    let mut traced = 0;
    for row in calls {
        let id = row.verdict.token_id.as_deref().unwrap_or_default();
        let could_tell_more = tokens.iter().any(|token| token.last_used_at.is_none() && token.id != id);
        let mut inputs: Option<Inputs> = None;
        if could_tell_more && traced < MAX_TRACED {
            traced += 1;
            inputs = audit_log.inputs(row).await?.and_then(|sealed| serde_json::from_str(&sealed.json).ok());
        }
        let ancestors = inputs.map(|inputs| ancestors_of(id, &inputs, tokens)).unwrap_or_default();
        for token in tokens.iter_mut().filter(|token| token.id == id || ancestors.contains(&token.id)) {
            token.last_used_at.get_or_insert(row.time);
        }
    }
    Ok(())
}

/// The IDs of the credentials that the token `id` was derived from. `inputs` are those of a call with it.
fn ancestors_of(id: &str, inputs: &Inputs, tokens: &[LiveToken]) -> Vec<String> {
    let Some(root) = inputs.root_claims() else { return Vec::new() };
    let mut ancestors = Vec::from_iter(root.source.as_ref().map(ToString::to_string));
    let could_be_root = || tokens.iter().filter(|token| token.was_signed_with(&root));
    match inputs.parent_tokens() {
        Some(parents) => ancestors.extend(parents.iter().map(ToString::to_string)),
        // Only a Biscuit has a parent, and only if it was not signed with its root itself.
        None if id.parse::<TokenId>().is_ok() && could_be_root().all(|token| token.id != id) => {
            ancestors.extend(could_be_root().map(|token| token.id.clone()));
        }
        None => {}
    }
    ancestors
}
