//! Checks the updates from before the seal. The seal took them as it found them, but their rows have their hashes.

use std::collections::{BTreeMap, HashMap};

use sea_orm::{ConnectionTrait, EntityTrait, QuerySelect};
use tiergate_audit::{
    Findings, Row,
    state::{Hash, State, StoredBlob},
};

use crate::{
    error::StoreError,
    tables::{chain_starts, documents, from_json},
};

/// What one tier of a living document held at the seal.
#[derive(Default)]
struct SealedTier {
    /// By part, the place in the chain up to which its snapshot has the updates.
    compacted_to: HashMap<String, u64>,
    /// By place and part, the updates whose rows have not come yet.
    updates: BTreeMap<(u64, String), StoredBlob>,
}

pub(super) struct UnsealedEdits {
    /// The last row before the seal.
    last_row: u64,
    tiers: HashMap<String, SealedTier>,
}

impl UnsealedEdits {
    /// `state` is that as of the row `last_row`.
    pub async fn of(db: &impl ConnectionTrait, state: &State, last_row: u64) -> Result<Self, StoreError> {
        let starts = chain_starts::Entity::find().all(db).await?;
        let pruned_to: HashMap<_, _> =
            starts.into_iter().map(|start| (start.chain, start.seq.cast_unsigned())).collect();
        let mut tiers = HashMap::new();
        for chain in living_tiers(db).await? {
            let first_kept = pruned_to.get(&chain).map_or(0, |seq| seq.saturating_add(1));
            let mut tier = SealedTier::default();
            for (part, room) in state.tiers.get(&chain).into_iter().flatten() {
                tier.compacted_to.extend(room.snapshot.map(|snapshot| (part.clone(), snapshot.seq)));
                let kept = room.updates.iter().filter(|update| update.seq >= first_kept);
                tier.updates.extend(kept.map(|update| ((update.seq, part.clone()), *update)));
            }
            tiers.insert(chain, tier);
        }
        Ok(Self { last_row, tiers })
    }

    pub fn take(&mut self, row: &Row, findings: &mut Findings) {
        let Some(edit) = row.edit.as_ref().filter(|_| row.id <= self.last_row) else { return };
        let Some(tier) = self.tiers.get_mut(&*row.chain) else { return };
        let part = row.part();
        if tier.compacted_to.get(&part).is_none_or(|seq| row.seq > *seq) {
            let logged = StoredBlob { seq: row.seq, hash: Hash(edit.sha256), row: row.id };
            let found = tier.updates.remove(&(row.seq, part));
            findings.extend(StoredBlob::compare_updates(&row.chain, Some(&logged), found.as_ref()));
        }
    }

    pub fn finish(self, findings: &mut Findings) {
        for (chain, tier) in self.tiers {
            findings.extend(
                tier.updates.values().filter_map(|found| StoredBlob::compare_updates(&chain, None, Some(found))),
            );
        }
    }
}

/// The chains of the documents whose edits must be there. An ephemeral document's are not kept.
async fn living_tiers(db: &impl ConnectionTrait) -> Result<Vec<String>, StoreError> {
    let living = documents::Entity::find().select_only().columns([documents::Column::Id, documents::Column::Tiers]);
    let mut chains = Vec::new();
    for (id, tiers) in living.into_tuple::<(String, String)>().all(db).await? {
        let tags = from_json::<Vec<String>>(&tiers).ok().filter(|_| !id.starts_with("eph:"));
        chains.extend(tags.iter().flatten().map(|tag| format!("{id}/{tag}")));
    }
    Ok(chains)
}
