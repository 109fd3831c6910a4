//! What an edit over HTTP has in common with one in a frame: its action, and the budgets that it comes out of.

use std::time::Duration;

use axum::http::Method;
use tiergate_admin_api::{Request, Route};
use tiergate_authorizer::{
    Authorizer, Caller,
    bucket::{MINUTE, Pace},
};
use tiergate_policies::{AccessRequest, Action, Answer, Credential, Target, Timestamp};
use tiergate_rooms::usable_tools_for_ops;
use tokio::time::Instant;

use super::RestApi;
use crate::limits::{AccountKey, Budget};

/// An agent that has only tools enters the gate with its first one. Its ops say which tools it really needs.
pub(super) fn action_for_updates(authorizer: &Authorizer, caller: &Caller, tier: &Target) -> Action {
    let token = caller.presented.credential(authorizer).capability();
    let now = Timestamp::now();
    let answer = |action| authorizer.probe(caller, AccessRequest::new(action, tier.clone()), now).decision.answer();
    if !token.is_some_and(|token| token.claims.is_an_agents()) || answer(Action::Write) != Answer::Deny {
        return Action::Write;
    }
    usable_tools_for_ops(&authorizer.tools, answer).first().copied().map_or(Action::Write, Action::Tool)
}

/// Charges a call that edits as one update of its token's rate class, and its content against the caller's bytes.
/// Returns how long the caller has to wait, if a budget is spent.
pub(super) fn charge(api: &RestApi, route: &Route, request: &Request, caller: &Caller) -> Option<Duration> {
    let content_bytes = route.content_bytes(request);
    if content_bytes.is_none() && (!route.enters_room() || route.method == Method::GET) {
        return None;
    }
    let credential = caller.presented.credential(&api.gate.authorizer);
    let account = api.accounts.of(AccountKey::of(credential, caller.origin.ip));
    let now = Instant::now();
    if let Some(token) = credential.capability() {
        let pace = api.settings.rate(token.claims.rate_class).updates;
        if let Err(wait) = account.with(Budget::Request, |bucket| bucket.take(pace, now)) {
            return Some(wait);
        }
    }
    let bytes = content_bytes?;
    let pace = byte_pace(api, credential)?;
    account.with(Budget::Bytes, |bucket| {
        let wait = bucket.wait(pace, now);
        if wait.is_none() {
            bucket.charge(bytes as u64, pace, now);
        }
        wait
    })
}

fn byte_pace(api: &RestApi, credential: &Credential) -> Option<Pace> {
    let limits = &api.settings.limits;
    match credential {
        Credential::Anonymous => Some(Pace::per(MINUTE, limits.anonymous.bytes_per_minute)),
        _ => Budget::Bytes.pace(credential, limits, &api.gate.authorizer.index.read()),
    }
}
