//! The integrity sweep: holds a copy of a tier's content against its schema, and announces what does not fit.

use std::{collections::BTreeMap, time::Duration};

use serde_json::json;
use tiergate_authorizer::local;
use tiergate_policies::{Action, Target};
use tiergate_store::{CommitFailed, Effect, Entry, StoreError};
use tiergate_sync_core::{RoomError, integrity::Schema};
use tokio::{
    task::block_in_place,
    time::{Instant, timeout},
};

use super::LiveTier;

/// Where the list is stored among the tier's rooms, so that a restart does not record it anew.
const PART: &str = "/quarantine";
const MAX_NODES_IN_A_ROW: usize = 100;

#[derive(Debug, thiserror::Error)]
pub(super) enum SweepError {
    #[error("it cannot be read: {0}")]
    Content(RoomError),
    #[error("its last list cannot be read: {0}")]
    LastList(StoreError),
    #[error("its list cannot be stored: {0}")]
    Commit(CommitFailed),
    #[error(transparent)]
    Local(#[from] local::LocalError),
}

impl LiveTier {
    /// A tier that nobody listens to does not wait for `interval`, since it is about to be unloaded.
    pub(super) async fn sweep(
        &self,
        schemas: &BTreeMap<String, Schema>,
        interval: Duration,
        patience: Duration,
    ) -> Result<(), SweepError> {
        if schemas.is_empty() {
            return Ok(());
        }
        let Some(doc_type) = self.store.index().read().documents().get(&self.doc).map(|doc| doc.doc_type.clone())
        else {
            return Ok(());
        };
        let Some(schema) = schemas.get(&doc_type) else {
            self.audience.lock().quarantine(Vec::new());
            self.loaded
                .try_lock()
                .into_iter()
                .for_each(|mut slot| slot.iter_mut().for_each(|loaded| loaded.swept_as = None));
            return Ok(());
        };
        let Ok(mut slot) = timeout(patience, self.loaded.lock()).await else { return Ok(()) };
        let Some(loaded) =
            slot.as_mut().filter(|loaded| loaded.is_usable() && loaded.swept_as.as_ref() != Some(&doc_type))
        else {
            return Ok(());
        };
        if loaded.swept_at.is_some_and(|last| last.elapsed() < interval) && !self.audience.lock().is_empty() {
            return Ok(());
        }
        (loaded.swept_as, loaded.swept_at) = (Some(doc_type), Some(Instant::now()));
        let copy = block_in_place(|| loaded.tier.copy());
        let lineage = loaded.lineage.clone();
        drop(slot);
        let offenders =
            block_in_place(|| copy?.read(|doc| Ok(schema.offenders(doc, None)))).map_err(SweepError::Content)?;
        let nodes: Vec<_> = offenders.into_iter().map(|offender| offender.node).collect();

        let (permit, record) =
            local::permit_on(&self.store, "sweep", Action::Read, Target::Tier(self.doc.clone(), self.tag.clone()))?;
        let data = if nodes.is_empty() { Vec::new() } else { json!(nodes).to_string().into_bytes() };
        let stored = self.store.room(&permit, &self.id, PART).await.map_err(SweepError::LastList)?;
        if !self.is_ephemeral() && stored.snapshot.unwrap_or_default() != data {
            let first: Vec<_> = nodes.iter().take(MAX_NODES_IN_A_ROW).collect();
            let detail = Some(json!({ "quarantine": { "count": nodes.len(), "nodes": first } }));
            let entry = Entry::new(record)
                .resting_on(&lineage)
                .with_effect(&permit, Effect::Replace { part: PART.to_owned(), data, detail });
            let turn = self.store.log().turn().await;
            if self.exists() {
                turn.commit(entry, drop).await.map_err(SweepError::Commit)?;
            }
        }
        self.audience.lock().quarantine(nodes);
        Ok(())
    }
}
