//! The checks on attributes that a call sets.

use serde_json::json;
use tiergate_policies::{AttributeOwner, AttributePatch, Attributes};
use tiergate_store::Access;

use crate::error::ApiError;

/// Attributes are among the inputs of every decision that their owner has a part in.
const MAX_BYTES: usize = 8 << 10;

/// Refuses what the active policies do not declare. An attribute that is in `stored` can always be removed.
pub(crate) fn check_patch(
    access: &Access,
    owner: AttributeOwner,
    patch: &AttributePatch,
    stored: Option<&Attributes>,
) -> Result<(), ApiError> {
    let declared = access.engine().attributes();
    for (name, value) in patch {
        let is_known = declared.of(owner).contains_key(name) || stored.is_some_and(|own| own.contains_key(name));
        match value {
            Some(value) => declared.check(owner, name, value).map_err(ApiError::invalid)?,
            None if is_known => {}
            None => return Err(ApiError::invalid(declared.undeclared(owner, name))),
        }
    }
    let after = tiergate_policies::patched(stored.cloned().unwrap_or_default(), patch);
    if json!(after).to_string().len() > MAX_BYTES {
        return Err(ApiError::invalid(format!("a {owner}'s attributes are at most {} KiB as JSON", MAX_BYTES >> 10)));
    }
    Ok(())
}
