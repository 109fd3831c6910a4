//! Plans the moves of old rows: from the database to the archive, and from there to nowhere.

use std::collections::{BTreeMap, BTreeSet};

use sea_orm::{ColumnTrait, Condition, ConnectionTrait, DbBackend, EntityTrait, Order, QuerySelect};
use tiergate_audit::{ChainHead, SignatureKind, Signer, StoredRow};
use tiergate_policies::Timestamp;
use tokio::task::block_in_place;

use super::{AuditLogView, MaintenanceTask, SignedTree, TaskKind, rows};
use crate::{
    error::StoreError,
    state::baseline::BaselineMove,
    tables::{archive_runs, audit_rows, chain_starts, digest},
};

/// A run is read whole, so this bounds the memory that verify and replay take.
const MAX_RUN_ROWS: u64 = 20_000;

impl AuditLogView {
    /// Writes the files of the next run of signed rows from before `cutoff`, if there is one.
    pub async fn plan_archive(&mut self, cutoff: Timestamp) -> Result<Option<MaintenanceTask>, StoreError> {
        let signed_to = self.signed(SignatureKind::Checkpoint).await?.map_or(0, |signed| signed.tree.size());
        let signed = || Condition::all().add(audit_rows::Column::Id.lte(signed_to.cast_signed()));
        let oldest = rows::whole(self.rows.read(&self.db, signed(), Order::Asc, 1).await?)?;
        if oldest.first().is_none_or(|stored| stored.row.time >= cutoff) {
            return Ok(None);
        }
        let rows = rows::whole(self.rows.read(&self.db, signed(), Order::Asc, MAX_RUN_ROWS).await?)?;
        let due: Vec<_> = rows.into_iter().take_while(|stored| stored.row.time < cutoff).collect();
        // Or the gateway would do nothing but archive its own records of archiving.
        if due.iter().all(|stored| stored.row.verdict.operation == "archive") {
            return Ok(None);
        }
        let run = block_in_place(|| {
            archive_runs::Model::write(&self.data_dir, &due, self.db.get_database_backend() == DbBackend::Postgres)
        })?;
        let inputs: BTreeSet<_> = due.iter().map(|stored| stored.row.verdict.inputs_hash).collect();
        Ok(Some(MaintenanceTask(TaskKind::Archive { run, inputs: inputs.into_iter().collect() })))
    }

    /// For the oldest run, if all of it is from before `cutoff`. Rows that do not verify are evidence, and stay.
    pub async fn plan_prune(
        &mut self,
        cutoff: Timestamp,
        signer: &Signer,
    ) -> Result<Option<MaintenanceTask>, StoreError> {
        let Some(run) = self.run_after(0).await?.filter(|run| run.latest < cutoff.millis()) else { return Ok(None) };
        let mut tree = self.trusted(SignatureKind::Start, signer).await?.map(|start| start.tree).unwrap_or_default();
        let mut heads = BTreeMap::<String, ChainHead>::new();
        let refusal = |what: &str| {
            StoreError::unreadable(format!("{what} does not verify, so nothing is pruned; run `tiergate audit verify`"))
        };
        let unsound = |id: u64| refusal(&format!("row {id}"));
        let pruned = rows::whole(block_in_place(|| run.read(&self.data_dir, |_| true))?)?;
        for &StoredRow { ref row, hash } in &pruned {
            let prior = match heads.insert(row.chain.to_string(), ChainHead { seq: row.seq, hash }) {
                Some(head) => head.hash,
                None => chain_starts::Entity::find_by_id(&*row.chain)
                    .one(&self.db)
                    .await?
                    .map_or(Ok([0; 32]), |start| digest(&start.hash))?,
            };
            if row.id != tree.size() + 1 || row.hash(&prior) != hash || row.time >= cutoff {
                return Err(unsound(tree.size() + 1));
            }
            tree.add_row(&hash);
        }
        if tree.size() != run.last_id.cast_unsigned() {
            return Err(unsound(tree.size() + 1));
        }
        let pruned: Vec<_> = pruned.iter().map(|stored| &stored.row).collect();
        let baseline = self.signed_baseline(&signer.public).await?.ok_or_else(|| refusal("state_baseline"))?;
        let baseline = block_in_place(|| BaselineMove::plan(baseline, &pruned, &signer.public));
        Ok(Some(MaintenanceTask(TaskKind::Prune {
            baseline: baseline.map_err(|finding| unsound(finding.row.unwrap_or_default()))?,
            start: SignedTree::new(tree, SignatureKind::Start, signer)?,
            heads,
            files: run.partitions()?,
        })))
    }

    /// The time of the log's first row, if earlier rows were pruned.
    pub async fn pruned_before(&mut self) -> Result<Option<Timestamp>, StoreError> {
        let Some(start) = self.signed(SignatureKind::Start).await? else { return Ok(None) };
        Ok(self.row(start.tree.size() + 1).await?.map(|row| row.time))
    }

    /// Drops the verdicts and inputs that no row names any more.
    pub async fn plan_tidy(&mut self) -> Result<MaintenanceTask, StoreError> {
        let least = audit_rows::Entity::find().select_only().expr(audit_rows::Column::VerdictId.min());
        let least_verdict = least.into_tuple::<Option<i64>>().one(&self.db).await?.flatten().unwrap_or(0);
        let pruned_to = self.signed(SignatureKind::Start).await?.map_or(0, |start| start.tree.size().cast_signed());
        Ok(MaintenanceTask(TaskKind::Tidy { least_verdict, seen_to: self.last_id().await?.cast_signed(), pruned_to }))
    }
}

impl MaintenanceTask {
    /// What to do once it has committed: delete the files of a pruned run.
    pub fn cleanup(&self, data_dir: &std::path::Path) -> impl FnOnce() -> Result<(), StoreError> + use<> {
        let files = if let TaskKind::Prune { files, .. } = &self.0 { files.clone() } else { Vec::new() };
        let data_dir = data_dir.to_owned();
        move || {
            files
                .iter()
                .try_for_each(|file| file.delete(&data_dir).map_err(|error| StoreError::file(&file.path(), error)))
        }
    }
}
