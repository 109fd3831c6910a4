//! What an erasure would take from one party.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Subject, Target};
use tiergate_store::Change;
use tiergate_sync_core::{Contribution, Part, is_work_of};
use tokio::task::block_in_place;

use super::{
    concerning,
    parties::{party_of, written},
};
use crate::{
    error::ApiError,
    handler::{Call, Reply, may_read_whole_log},
};

#[derive(Serialize, JsonSchema)]
pub struct Preview {
    user: Subject,
    tiers: Vec<AffectedTier>,
    grants: usize,
    roles: usize,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Affected")]
struct AffectedTier {
    /// Null if the caller cannot see it. Only a caller who may read the whole log is told of such a tier.
    tier: Option<String>,
    frozen: bool,
    content: Contribution,
    comments: Contribution,
    suggestions: usize,
}

pub async fn preview(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let user = concerning(call).await?.user.clone();
    let mut tiers = Vec::new();
    let sees_everything = may_read_whole_log(call);
    let is_within = |party: Target| *call.target == Target::System || *call.target == party;
    for (id, tag) in written(call, &user).await? {
        let Some(doc) =
            call.store.index().read().document(&id, call.now).filter(|doc| is_within(party_of(doc))).cloned()
        else {
            continue;
        };
        let target = Target::Tier(id, tag);
        let tier = call.host.can_see(&target).then(|| target.to_string());
        if tier.is_none() && !sees_everything {
            continue;
        }
        let mut open = call.open(&target, &Part::Comments).await?;
        let suggestions = open.forks().await?.iter().filter(|author| is_work_of(author, user.as_str())).count();
        let [content, comments] = [Part::Content, Part::Comments]
            .map(|part| block_in_place(|| open.tier().contribution(&part, user.as_str())));
        tiers.push(AffectedTier { tier, frozen: doc.frozen, content: content?, comments: comments?, suggestions });
    }
    let access = call.store.index().read();
    let mut grants = 0;
    let mut roles = 0;
    for change in access.removal_of_user(&user) {
        match change {
            Change::RemoveGrant(grant) => {
                let on = Target::from(grant.resource.clone());
                let doc = if let Target::Doc(id) = &on { access.documents().get(id) } else { None };
                grants += usize::from(is_within(doc.map_or(on.clone(), party_of)));
            }
            Change::RemoveMember(membership) => {
                roles += usize::from(is_within(Target::Workspace(membership.workspace)))
            }
            _ => {}
        }
    }
    Ok(Reply::ok(Preview { user, tiers, grants, roles }))
}
