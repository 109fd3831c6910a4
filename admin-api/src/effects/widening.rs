//! Decides `access:widen` on each tier to which a call gives access.

use std::collections::HashSet;

use tiergate_policies::{AccessRequest, Action, DocId, Grantee, Target};
use tokio::task::block_in_place;

use super::openings::Widenings;
use crate::{
    error::ApiError,
    handler::{Call, HypotheticalCaller},
};

pub(super) fn decide(
    call: &mut Call<'_>,
    Widenings { mut tiers, planned, distant }: Widenings,
) -> Result<(), ApiError> {
    // A distant document counts only if the caller manages it. Otherwise a stranger could stop all sharing of a
    // document, by naming it in the ACL of a guarded one.
    let manages = |doc: &DocId| {
        call.host.allows_subject(&AccessRequest::new(Action::GrantDelete, Target::Doc(doc.clone())), None)
    };
    let out_of_reach: HashSet<_> = distant.into_iter().filter(|doc| !manages(doc)).collect();
    tiers.retain(|(doc, ..)| !out_of_reach.contains(doc));
    if tiers.is_empty() {
        return Ok(());
    }
    // Only a policy that names the effect sees the grant. For any other, a long ACL has few cases.
    let sees_grants = call.store.index().read().policies_single_out(Action::AccessWiden.as_str());
    let mut decided = HashSet::new();
    block_in_place(|| {
        for (doc, tag, grant) in tiers {
            let target = Target::Tier(doc.clone(), tag);
            let reaches_anonymous = grant.to.as_ref().is_some_and(Grantee::may_be_anonymous);
            if !decided.insert((target.clone(), grant.mode, reaches_anonymous, sees_grants.then(|| grant.clone()))) {
                continue;
            }
            let request = call.effect_request(Action::AccessWiden, target, grant);
            let record = match planned.get(&doc) {
                Some(doc) => call.host.decide_on_planned(HypotheticalCaller::Caller, &request, doc),
                None => call.decide(&request),
            };
            call.settle_effect(&request, record)?;
        }
        Ok(())
    })
}
