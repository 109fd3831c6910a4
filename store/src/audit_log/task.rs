//! Work on the log's own tables. Each is planned on a reader, and commits with the row that records it.

use std::collections::BTreeMap;

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QuerySelect, QueryTrait, sea_query::Expr};
use serde_json::{Value, json};
use tiergate_audit::{ChainHead, SignatureKind, state::BaselineNote};
use tiergate_policies::{Digest, Subject};

use super::{SignedTree, archive::Partition, save};
use crate::{
    error::StoreError,
    state::{RowKey, baseline::BaselineMove},
    tables::{
        access_history, agents, archive_runs, audit_inputs, audit_rows, audit_verdicts, chain_starts, disagreements,
        erased_inputs, insert_all, put, run_rows,
    },
};

const KEYS_PER_STATEMENT: usize = 500;

/// Work on the audit log itself, such as archiving or pruning. It commits with a row that records it.
pub struct MaintenanceTask(pub(crate) TaskKind);

pub(crate) enum TaskKind {
    Archive {
        run: archive_runs::Model,
        inputs: Vec<Digest>,
    },
    Prune {
        start: SignedTree,
        heads: BTreeMap<String, ChainHead>,
        files: Vec<Partition>,
        baseline: BaselineMove,
    },
    /// No row up to `seen_to` has a verdict below `least_verdict`.
    Tidy {
        least_verdict: i64,
        seen_to: i64,
        pruned_to: i64,
    },
    Erase {
        user: Subject,
        inputs: Vec<Digest>,
    },
    Restore {
        taken_at: tiergate_policies::Timestamp,
    },
}

impl MaintenanceTask {
    pub fn restored(taken_at: tiergate_policies::Timestamp) -> Self {
        Self(TaskKind::Restore { taken_at })
    }

    pub(crate) fn describe(&self) -> Value {
        match &self.0 {
            TaskKind::Archive { run, .. } => json!({ "archive": { "from": run.first_id, "to": run.last_id } }),
            TaskKind::Prune { start, .. } => {
                json!({ "prune": { "to": start.tree.size(), "root": hex::encode(start.tree.root()) } })
            }
            TaskKind::Tidy { pruned_to, .. } => json!({ "tidy": { "prunedTo": pruned_to } }),
            TaskKind::Erase { user, inputs } => {
                json!({ "eraseInputs": { "user": user, "hashes": inputs.iter().map(hex::encode).collect::<Vec<_>>() } })
            }
            TaskKind::Restore { taken_at } => json!({ "restore": { "takenAt": taken_at } }),
        }
    }

    /// `false` if another node has done it since it was planned.
    pub(crate) async fn is_still_due(&self, db: &impl ConnectionTrait) -> Result<bool, StoreError> {
        Ok(match &self.0 {
            TaskKind::Archive { run, .. } => audit_rows::Entity::find_by_id(run.first_id).one(db).await?.is_some(),
            TaskKind::Prune { start, .. } => {
                archive_runs::Entity::find_by_id(start.tree.size().cast_signed()).one(db).await?.is_some()
            }
            TaskKind::Tidy { .. } | TaskKind::Erase { .. } | TaskKind::Restore { .. } => true,
        })
    }

    /// Every row of a bound table that [`Self::carry_out`] writes.
    pub(crate) async fn rows_written(&self, db: &impl ConnectionTrait) -> Result<Vec<RowKey>, StoreError> {
        Ok(match &self.0 {
            TaskKind::Archive { run, .. } => vec![RowKey::new(archive_runs::Entity, run.last_id)],
            TaskKind::Prune { start, heads, .. } => {
                let starts = heads.keys().map(|chain| RowKey::new(chain_starts::Entity, chain.as_str()));
                starts.chain([RowKey::new(archive_runs::Entity, start.tree.size().cast_signed())]).collect()
            }
            TaskKind::Erase { user, inputs } => {
                let erased = inputs.iter().map(|hash| RowKey::new(erased_inputs::Entity, hash.to_vec()));
                let history = history_of(db, user).await?;
                erased.chain(history.iter().map(|row| RowKey::new(access_history::Entity, row.row_id))).collect()
            }
            TaskKind::Tidy { .. } | TaskKind::Restore { .. } => Vec::new(),
        })
    }

    pub(crate) fn baseline_note(&self) -> Option<BaselineNote> {
        if let TaskKind::Prune { baseline, .. } = &self.0 { Some(baseline.note) } else { None }
    }

    pub(crate) async fn carry_out(&self, db: &impl ConnectionTrait) -> Result<(), StoreError> {
        let among = |hashes: &[Digest]| audit_inputs::Column::Hash.is_in(hashes.iter().map(|hash| hash.to_vec()));
        match &self.0 {
            TaskKind::Archive { run, inputs } => {
                for hashes in inputs.chunks(KEYS_PER_STATEMENT) {
                    let mark = audit_inputs::Entity::update_many()
                        .col_expr(audit_inputs::Column::ArchivedTo, Expr::value(run.last_id));
                    mark.filter(among(hashes)).exec(db).await?;
                }
                insert_all::<archive_runs::Entity>(db, vec![run.clone()], None).await?;
                audit_rows::Entity::delete_many().filter(audit_rows::Column::Id.lte(run.last_id)).exec(db).await?;
                disagreements::Entity::delete_many()
                    .filter(disagreements::Column::RowId.lte(run.last_id))
                    .exec(db)
                    .await?;
            }
            TaskKind::Prune { start, heads, baseline, .. } => {
                baseline.carry_out(db).await?;
                save(db, SignatureKind::Start, start).await?;
                for (chain, head) in heads {
                    let row = chain_starts::Model {
                        chain: chain.clone(),
                        seq: head.seq.cast_signed(),
                        hash: head.hash.to_vec(),
                    };
                    put::<chain_starts::Entity>(db, row, [chain_starts::Column::Seq, chain_starts::Column::Hash])
                        .await?;
                }
                let pruned_to = start.tree.size().cast_signed();
                archive_runs::Entity::delete_by_id(pruned_to).exec(db).await?;
                run_rows::Entity::delete_many().filter(run_rows::Column::RowId.lte(pruned_to)).exec(db).await?;
            }
            TaskKind::Erase { user, inputs } => {
                for hashes in inputs.chunks(KEYS_PER_STATEMENT) {
                    audit_inputs::Entity::delete_many().filter(among(hashes)).exec(db).await?;
                }
                let erased =
                    inputs.iter().map(|hash| erased_inputs::Model { hash: hash.to_vec(), subject: user.to_string() });
                insert_all::<erased_inputs::Entity>(
                    db,
                    erased.collect(),
                    Some(&crate::tables::unless_there::<erased_inputs::Entity>()),
                )
                .await?;
                agents::Entity::delete_many().filter(agents::Column::Delegator.eq(user.as_str())).exec(db).await?;
                for mut row in history_of(db, user).await? {
                    let mut attributes: serde_json::Map<_, _> =
                        crate::tables::from_json(row.attributes.as_deref().unwrap_or("{}"))?;
                    attributes.remove(user.as_str());
                    row.attributes = Some(Value::from(attributes).to_string());
                    put::<access_history::Entity>(db, row, [access_history::Column::Attributes]).await?;
                }
            }
            TaskKind::Tidy { .. } | TaskKind::Restore { .. } => {}
        }
        Ok(())
    }

    /// Deletes the verdicts and inputs that no row names. It must come after the rows of its own commit.
    pub(crate) async fn delete_unused(&self, db: &impl ConnectionTrait) -> Result<(), StoreError> {
        let TaskKind::Tidy { least_verdict, seen_to, pruned_to } = &self.0 else { return Ok(()) };
        let newer = audit_rows::Entity::find()
            .select_only()
            .column(audit_rows::Column::VerdictId)
            .filter(audit_rows::Column::Id.gt(*seen_to));
        let unused = audit_verdicts::Entity::delete_many().filter(audit_verdicts::Column::Id.lt(*least_verdict));
        unused.filter(audit_verdicts::Column::Id.not_in_subquery(newer.into_query())).exec(db).await?;
        if *pruned_to > 0 {
            let named = audit_verdicts::Entity::find().select_only().column(audit_verdicts::Column::InputsHash);
            let pruned =
                audit_inputs::Entity::delete_many().filter(audit_inputs::Column::ArchivedTo.between(1, *pruned_to));
            pruned.filter(audit_inputs::Column::Hash.not_in_subquery(named.into_query())).exec(db).await?;
        }
        Ok(())
    }
}

/// The rows of the history of access that have attributes of `user`.
async fn history_of(db: &impl ConnectionTrait, user: &Subject) -> Result<Vec<access_history::Model>, StoreError> {
    Ok(access_history::Entity::find()
        .filter(access_history::Column::Attributes.contains(user.as_str()))
        .all(db)
        .await?)
}
