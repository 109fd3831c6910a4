//! `/policies`. A version is never changed or deleted, since old decisions replay against it.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use similar::TextDiff;
use tiergate_policies::{Bundle, Problem, check_bundle};
use tiergate_store::{Access, Change, PolicyVersion};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, Page, Reply},
};

const MAX_MESSAGE_CHARS: usize = 4000;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Policies")]
pub struct VersionView {
    #[serde(flatten)]
    pub policy: PolicyVersion,
    pub active: bool,
    pub shadow: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub files: Option<BTreeMap<String, String>>,
}

pub fn shown(access: &Access, version: u64) -> Result<VersionView, ApiError> {
    let policy = access
        .policies()
        .get(&version)
        .ok_or_else(|| ApiError::missing(format!("there is no policy version {version}")))?;
    let shadow = access.shadow().is_some_and(|shadow| shadow.version() == version);
    Ok(VersionView { policy: policy.clone(), active: access.engine().version() == version, shadow, files: None })
}

pub async fn stored(call: &Call<'_>, version: u64) -> Result<(VersionView, Bundle), ApiError> {
    let shown = shown(&call.store.index().read(), version)?;
    Ok((shown, call.store.policy(call.permit, version).await?.ok_or_else(ApiError::not_found)?))
}

/// A valid bundle, and its warnings.
pub fn checked(files: BTreeMap<String, String>) -> Result<(Bundle, Vec<Problem>), ApiError> {
    let bundle = Bundle::new(files).map_err(|error| ApiError::invalid(error.to_string()))?;
    let warnings = block_in_place(|| check_bundle(&bundle))?.warnings;
    Ok((bundle, warnings))
}

pub fn check_active(expected: Option<u64>, active: u64) -> Result<(), ApiError> {
    match expected.filter(|expected| *expected != active) {
        Some(expected) => Err(ApiError::conflict(format!(
            "this change was made on version {expected}, but version {active} is active now; bring in its changes first"
        ))),
        None => Ok(()),
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewVersion {
    files: BTreeMap<String, String>,
    message: Option<String>,
    base_version: Option<u64>,
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewVersion { files, message, base_version } = call.request.json()?;
    if message.as_ref().is_some_and(|text| text.chars().count() > MAX_MESSAGE_CHARS || text.contains('\0')) {
        return Err(ApiError::invalid(format!("`message` must be text of at most {MAX_MESSAGE_CHARS} characters")));
    }
    check_active(base_version, call.store.index().read().engine().version())?;
    let (bundle, warnings) = checked(files)?;
    let policy = PolicyVersion {
        version: call.store.index().read().next_policy_version(),
        hash: bundle.hash(),
        author: call.principal(),
        message,
        base_version,
        was_active: false,
        tests: Some(block_in_place(|| call.host.test_results(&bundle))),
        created_at: call.now,
    };
    #[derive(Serialize)]
    struct Created {
        #[serde(flatten)]
        shown: VersionView,
        warnings: Vec<Problem>,
    }
    let shown = VersionView { policy: policy.clone(), active: false, shadow: false, files: None };
    Ok(Reply::created(json!(Created { shown, warnings }), vec![Change::AddPolicy(policy, bundle)]))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let access = call.store.index().read();
    let versions = page.rest(access.policies()).filter_map(|policy| shown(&access, policy.version).ok());
    Ok(page.reply(versions, |shown| shown.policy.version))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let version = match call.request.raw_param("version") {
        "active" => call.store.index().read().engine().version(),
        _ => call.request.param("version")?,
    };
    let (shown, bundle) = stored(call, version).await?;
    Ok(Reply::ok(VersionView { files: Some(bundle.files().clone()), ..shown }))
}

#[derive(Deserialize, JsonSchema)]
pub struct DiffQuery {
    against: Option<u64>,
}

pub async fn diff(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (VersionView { policy, .. }, new) = stored(call, call.request.param("version")?).await?;
    let against = call.request.query::<DiffQuery>()?.against.or(policy.base_version).unwrap_or(policy.version - 1);
    let old = if against == 0 { BTreeMap::new() } else { stored(call, against).await?.1.files().clone() };

    let paths: BTreeSet<_> = old.keys().chain(new.files().keys()).collect();
    let changed = paths.into_iter().filter_map(|path| {
        let before = old.get(path);
        let after = new.files().get(path);
        let status = match (before, after) {
            _ if before == after => return None,
            (None, _) => "added",
            (_, None) => "removed",
            _ => "changed",
        };
        let [before, after] = [before, after].map(|text| text.map_or("", String::as_str));
        // Past the time-out a diff is still right, only longer than it need be.
        let lines = TextDiff::configure().timeout(Duration::from_millis(200)).diff_lines(before, after);
        let diff = lines.unified_diff().header(&format!("a/{path}"), &format!("b/{path}")).to_string();
        Some(json!({ "path": path, "status": status, "diff": diff }))
    });
    Ok(Reply::ok(
        json!({ "version": policy.version, "against": against, "files": block_in_place(|| changed.collect::<Vec<_>>()) }),
    ))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DraftBundle {
    files: BTreeMap<String, String>,
}

/// Stores nothing. A test that fails is part of the answer, and not an error.
pub async fn check(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (bundle, warnings) = checked(call.request.json::<DraftBundle>()?.files)?;
    Ok(Reply::ok(json!({ "warnings": warnings, "report": block_in_place(|| call.host.run_tests(&bundle))? })))
}
