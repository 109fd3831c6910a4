//! The warning at a start that the active policies predate a corrected default.

use tiergate_authorizer::local;
use tiergate_policies::{Action, Bundle, Outdated};
use tiergate_store::Store;

use crate::failure::{Context, Failure};

/// Never keeps the gateway from starting.
pub async fn warn(store: &Store) {
    match active_bundle(store).await.map(|bundle| bundle.as_ref().and_then(Outdated::find)) {
        Ok(None) => {}
        Ok(Some(outdated)) => tracing::warn!(
            "the active policies are out of date: {outdated}. To bring those in, run `tiergate policy pull DIR`, \
             `tiergate policy upgrade DIR` and `tiergate policy push DIR`"
        ),
        Err(error) => tracing::warn!(%error, "cannot tell whether the active policies are up to date"),
    }
}

async fn active_bundle(store: &Store) -> Result<Option<Bundle>, Failure> {
    let version = store.index().read().engine().version();
    let (permit, _) = local::permit(store, "start", Action::PolicyGet)?;
    store.policy(&permit, version).await.context(|| format!("cannot read policy version {version}"))
}
