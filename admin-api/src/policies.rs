//! `/policies`. A version is never changed or deleted, since old decisions replay against it.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{Bundle, Engine, check_bundle};
use tiergate_store::{Access, Change, PolicyVersion};
use tokio::task::block_in_place;

use crate::{ApiError, Call, Reply, paging::Page};

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    policy: PolicyVersion,
    active: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    files: Option<BTreeMap<String, String>>,
}

impl Shown {
    fn new(access: &Access, policy: &PolicyVersion) -> Self {
        Self { policy: policy.clone(), active: access.engine().version() == policy.version, files: None }
    }
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Body {
        files: BTreeMap<String, String>,
    }
    let bundle =
        Bundle::new(call.request.json::<Body>()?.files).map_err(|error| ApiError::invalid(error.to_string()))?;
    let warnings = block_in_place(|| check_bundle(&bundle))?;
    let version = call.store.index().read().next_policy_version();
    let policy = PolicyVersion { version, hash: bundle.hash(), author: call.caller(), created_at: call.now };
    #[derive(Serialize)]
    struct Created<'a, W> {
        #[serde(flatten)]
        policy: &'a PolicyVersion,
        active: bool,
        warnings: W,
    }
    let body = json!(Created { policy: &policy, active: false, warnings });
    Ok(Reply::created(body, vec![Change::AddPolicy(policy, bundle)]))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (page, access) = (Page::of(call.request)?, call.store.index().read());
    let versions = page.rest(access.policies()).map(|policy| Shown::new(&access, policy));
    Ok(page.reply(versions, |shown| shown.policy.version))
}

async fn in_path(call: &Call<'_>) -> Result<(Shown, Bundle), ApiError> {
    let version: u64 = call.request.param("version")?;
    let bundle = call.store.policy(call.permit, version).await?;
    let access = call.store.index().read();
    let found = access.policies().get(&version).map(|policy| Shown::new(&access, policy)).zip(bundle);
    found.ok_or_else(|| ApiError::missing(format!("there is no policy version {version}")))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (shown, bundle) = in_path(call).await?;
    Ok(Reply::ok(Shown { files: Some(bundle.files().clone()), ..shown }))
}

pub async fn activate(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (shown, bundle) = in_path(call).await?;
    let version = shown.policy.version;
    if bundle.hash() != shown.policy.hash {
        return Err(ApiError::conflict(format!("the stored text of policy version {version} was altered")));
    }
    let changes = match shown.active {
        true => Vec::new(),
        false => vec![Change::Activate(Arc::new(block_in_place(|| Engine::load(version, &bundle))?))],
    };
    Ok(Reply { changes, ..Reply::ok(Shown { active: true, ..shown }) })
}
