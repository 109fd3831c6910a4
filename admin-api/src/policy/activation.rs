//! Putting a policy version to work: activating it, going back, and running it in the shadow.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::{AccessRequest, Action, Arguments, Engine, Target};
use tiergate_store::{Access, Change};
use tokio::task::block_in_place;

use super::{versions, versions::VersionView};
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Page, Reply, Request, text},
};

pub fn in_path(request: &Request, _: &Access) -> Result<Target, ApiError> {
    request.param("version").map(Target::Policy)
}

pub fn previous(_: &Request, access: &Access) -> Result<Target, ApiError> {
    access.previous_policy().map(Target::Policy).ok_or_else(|| ApiError::conflict("no other version has been active"))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[schemars(rename = "ExpectedVersion")]
pub struct Activation {
    expected_active: Option<u64>,
    /// Why, such as why in spite of failing tests. It is recorded with the decision.
    reason: Option<String>,
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let reason = call.request.json::<Activation>()?.reason.map(|reason| text("reason", reason, 1000)).transpose()?;
    Ok(Arguments { reason, ..Arguments::default() })
}

/// Activates the version that the call was permitted on, which for a rollback is the previous one.
pub async fn activate(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Ok(Target::Policy(version)) = call.permit.decision().resource().parse() else {
        return Err(ApiError::not_found());
    };
    let (shown, engine) = load(call, version).await?;
    let active = call.store.index().read().engine().version();
    // A version that has been active is a known state to return to, not an edit of a newer one.
    let base = shown.policy.base_version.filter(|_| !shown.policy.was_active);
    for expected in [call.request.json::<Activation>()?.expected_active, base] {
        versions::check_active(expected, active)?;
    }
    if shown.active {
        return Ok(Reply::ok(shown));
    }
    check_way_back(call, &engine, active)?;

    let mut changes = vec![Change::Activate(engine)];
    changes.extend(shown.shadow.then_some(Change::Shadow(None)));
    let policy = tiergate_store::PolicyVersion { was_active: true, ..shown.policy };
    Ok(Reply { changes, ..Reply::ok(VersionView { policy, active: true, shadow: false, files: None }) })
}

/// Whoever can undo a change now must still be able to afterwards.
fn check_way_back(call: &Call<'_>, candidate: &Arc<Engine>, active: u64) -> Result<(), ApiError> {
    let as_now = Arguments::from(call.session());
    let with_a_reason = Arguments { reason: Some("the way back".to_owned()), ..as_now.clone() };
    for access_request in [
        AccessRequest::new(Action::PolicyActivate, Target::Policy(active)).with(with_a_reason),
        AccessRequest::new(Action::PolicyCreate, Target::System).with(as_now),
    ] {
        let [now, then] = [None, Some(candidate)].map(|engine| call.host.allows_subject(&access_request, engine));
        if now && !then {
            let version = candidate.version();
            return Err(ApiError::conflict(format!(
                "version {version} would lock you out: it denies you {}",
                access_request.action
            )));
        }
    }
    Ok(())
}

async fn load(call: &Call<'_>, version: u64) -> Result<(VersionView, Arc<Engine>), ApiError> {
    let (shown, bundle) = versions::stored(call, version).await?;
    if bundle.hash() != shown.policy.hash {
        return Err(ApiError::conflict(format!("the stored text of policy version {version} was altered")));
    }
    Ok((shown, Arc::new(block_in_place(|| Engine::load(version, &bundle))?)))
}

/// Takes the place of any other shadow.
pub async fn start_shadow(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (shown, engine) = load(call, call.request.param("version")?).await?;
    if shown.active {
        return Err(ApiError::conflict("that version is the active one, and cannot disagree with itself"));
    }
    Ok(Reply::done(Vec::from_iter((!shown.shadow).then_some(Change::Shadow(Some(engine))))))
}

pub async fn stop_shadow(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let version = call.request.param("version")?;
    if call.store.index().read().shadow().map(|shadow| shadow.version()) != Some(version) {
        return Err(ApiError::missing(format!("version {version} is not running in the shadow")));
    }
    Ok(Reply::done(vec![Change::Shadow(None)]))
}

pub async fn disagreements(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let version = call.request.param("version")?;
    versions::shown(&call.store.index().read(), version)?;
    let found = call.store.disagreements(call.permit, version, page.after, page.limit + 1).await?;
    Ok(page.reply(found, |found| found.decision_id.number()))
}
