//! What comes before and after a REST call's decision: its resource and arguments, its budgets, and its sequels.

use std::sync::Arc;

use tiergate_admin_api::{ApiResponse, ApiResult, IncomingCall, KeptWork, Request, Route};
use tiergate_authorizer::{Caller, LimitStatus, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Credential, Subject, Target, Timestamp};
use tokio::time::Instant;

use super::{RestApi, call::RestCall, edits, headers::CallHeaders, runs};
use crate::{
    data_dir::operator_token,
    http::invitations,
    limits::{AccountKey, Budget},
};

pub async fn pass(api: &Arc<RestApi>, route: &'static Route, caller: Caller, request: Request) -> ApiResult {
    pass_with_headers(api, route, caller, request, Arc::default()).await
}

pub(super) async fn pass_with_headers(
    api: &Arc<RestApi>,
    route: &'static Route,
    caller: Caller,
    request: Request,
    headers: Arc<CallHeaders>,
) -> ApiResult {
    if let Some(revoke) = runs::revocation_before(api, route, &caller, &request) {
        let request = Request { params: request.params.clone(), ..Request::default() };
        // If this fails, the undo refuses, and says why under its own name.
        Box::pin(pass_one(api, revoke, caller.clone(), request, Arc::clone(&headers))).await.ok();
    }
    pass_one(api, route, caller, request, headers).await
}

async fn pass_one(
    api: &Arc<RestApi>,
    route: &'static Route,
    caller: Caller,
    mut request: Request,
    headers: Arc<CallHeaders>,
) -> ApiResult {
    let authorizer = &api.gate.authorizer;
    let purposes = [headers.purpose(), route.take_purpose(&mut request, &api.rules.tools)];
    let caller = purposes.iter().flatten().fold(caller, |caller, purpose| caller.stating(purpose.as_ref()));
    let bad_purpose = purposes.into_iter().find_map(Result::err);
    let caller = if route.can_be_held() { caller.rehearsing(authorizer) } else { caller };
    // A request that names no resource is still decided, and recorded, before it is told why.
    let target = (route.target)(&request, &authorizer.index.read());
    let target = target.map(|target| caller.presented.resolve_target(authorizer, target));
    let action = match &target {
        Ok(tier) if route.takes_updates() => edits::action_for_updates(authorizer, &caller, tier),
        _ => route.action_for(&request),
    };
    let credential = caller.presented.credential(authorizer);
    let arguments = target.clone().and_then(|target| {
        let access = authorizer.index.read();
        let now = Timestamp::now();
        (route.arguments)(&IncomingCall {
            request: &request,
            target: &target,
            credential,
            access: &access,
            rules: &api.rules,
            now,
        })
    });
    let access_request = AccessRequest::new(action, target.clone().unwrap_or(Target::Unknown))
        .with(arguments.clone().unwrap_or_default());

    let budget = |budget_kind: Budget| {
        let pace = budget_kind.pace(credential, &api.settings.limits, &authorizer.index.read())?;
        let account = api.accounts.of(AccountKey::of(credential, caller.origin.ip));
        Some(
            account
                .with(budget_kind, |bucket| bucket.take(pace, Instant::now()))
                .map(|()| (account, budget_kind, pace)),
        )
    };
    let creation_budget = creation_budget(route, action);
    let creation = budget(Budget::Request).transpose().and_then(|_| creation_budget.and_then(budget).transpose());
    let edit_wait = edits::charge(api, route, &request, &caller);
    let limit_status = LimitStatus::waiting(creation.as_ref().err().copied().or(edit_wait));

    // A bad token is refused before any limit. Past its budget, its bearer is taken for anonymous, and refused for that.
    let is_flooding = limit_status.wait.is_some() && matches!(credential, Credential::Rejected(_));
    let caller = if is_flooding { Caller { presented: PresentedToken::nothing(), ..caller } } else { caller };
    let bad_input = route.check_input(&request).and(arguments).err().or(bad_purpose);
    let principal = caller.presented.principal(authorizer);
    // This comes before the call, because a new membership would make the session token in its answer stale.
    if matches!(action, Action::SessionCreate | Action::SessionRefresh)
        && invitations::has_pending(api, &principal)
        && authorizer.probe(&caller, access_request.clone(), Timestamp::now()).decision.is_allow()
    {
        invitations::accept_pending(api, &principal).await;
    }
    let call = RestCall {
        api: Arc::clone(api),
        route,
        request,
        headers,
        kept: KeptWork::new(),
        caller: caller.clone(),
        access_request: access_request.clone(),
        target,
        bad_input,
        limit_status,
    };
    let run_lock = runs::lock(api, route, &caller, &access_request).await;
    let answer = api.gate.pass(caller, access_request, Arc::new(call)).await;
    drop(run_lock);
    match (&answer, creation) {
        (Err(_), Ok(Some((account, budget_kind, pace)))) => account.with(budget_kind, |bucket| bucket.give_back(pace)),
        (Ok(_), _) if action == Action::KeyRotate => {
            if let Err(error) = operator_token::current(&api.gate, &api.data_dir).await {
                tracing::error!(%error, "the operator's token is still under the old key; the next start replaces it");
            }
        }
        // A user who has no identity provider signs in by a token that someone else obtains for them.
        (Ok(issued), _) if matches!(action, Action::TokenIssue | Action::ApiTokenCreate) => {
            if let Some(holder) = holder_of(issued).filter(|holder| *holder != principal) {
                invitations::accept_pending(api, &holder).await;
            }
        }
        _ => {}
    }
    answer
}

/// What a call is counted against if it succeeds.
fn creation_budget(route: &Route, action: Action) -> Option<Budget> {
    match action {
        Action::DocumentCreate | Action::DocumentCreateEphemeral => Some(Budget::Document),
        Action::GrantCreate | Action::MemberAdd if route.path.ends_with("/invitations") => Some(Budget::Invitation),
        Action::AccessRequestCreate => Some(Budget::AccessRequest),
        _ => None,
    }
}

fn holder_of(issued: &ApiResponse) -> Option<Subject> {
    issued.body.as_ref()?.get("subject")?.as_str()?.parse().ok()
}
