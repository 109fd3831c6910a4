//! The tiers whose content a call destroys, now or at a time that it sets.

use tiergate_policies::{Target, Timestamp};
use tiergate_rooms::Staged;
use tiergate_store::{Change, Document};

use crate::handler::{Call, Reply};

pub(super) fn tiers(call: &Call<'_>, reply: &Reply) -> Vec<Target> {
    let access = call.store.index().read();
    let all_tiers =
        |doc: &Document| doc.tiers.iter().map(|tag| Target::Tier(doc.id.clone(), tag.clone())).collect::<Vec<_>>();
    let end = |doc: &Document| doc.expires_at.unwrap_or(Timestamp::NEVER);
    let mut tiers = Vec::new();
    for change in &reply.changes {
        match change {
            // A document that has expired is as good as deleted already.
            Change::RemoveDocument(id, _) => {
                tiers.extend(access.document(id, call.now).into_iter().flat_map(all_tiers))
            }
            Change::RemoveTier(id, tag) => tiers.push(Target::Tier(id.clone(), tag.clone())),
            Change::UpdateDocument(doc) if access.documents().get(&doc.id).is_some_and(|old| end(doc) < end(old)) => {
                tiers.extend(all_tiers(doc));
            }
            _ => {}
        }
    }
    let rewritten =
        reply.tiers.iter().filter(|tier| tier.staged().iter().any(|(staged, _)| matches!(staged, Staged::Replace(_))));
    tiers.extend(rewritten.map(|tier| tier.target()));
    tiers
}
