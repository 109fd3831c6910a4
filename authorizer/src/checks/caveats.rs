//! Finds the resource, and runs the token's own checks against the call.

use super::{Authorizer, Check, PendingRequest};

/// The check that the resource exists, and that the token's caveats cover the request.
#[derive(Clone, Copy)]
pub struct Caveats;

impl Check for Caveats {
    fn passes(self, authorizer: &Authorizer, pending: &mut PendingRequest) -> bool {
        let Some(gathered) = pending.gather_unless_cached(authorizer) else { return true };
        // A tool that the gateway does not have is as absent as a document that it does not have.
        if gathered.resource.is_none()
            && gathered.request.tool().is_none_or(|name| authorizer.tools.0.contains_key(&name))
        {
            gathered.resource =
                authorizer.index.read().resource(&gathered.request.target, gathered.now, &mut gathered.read_set);
        }
        let Some(resource) = &gathered.resource else { return false };
        let token = gathered.credential.capability();
        let by_id = token.and_then(|token| authorizer.index.read().resource_by_id(resource, &token.claims));
        gathered.evaluation.passes_caveats(&gathered.request, by_id.as_ref().unwrap_or(resource))
    }
}
