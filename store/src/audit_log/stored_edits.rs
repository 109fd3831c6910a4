//! Holds what the database keeps beside the log against the rows that put it there: the updates
//! that are not yet compacted, the history of access, and the bounds by which queries skip archived rows.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect};
use sha2::{Digest as _, Sha256};
use tiergate_audit::{Finding, Row};

use super::rows::Read;
use crate::{
    error::StoreError,
    tables::{access_history, archive_runs, chain_starts, chains, documents, from_json, history, snapshots, updates},
};

const MAX_FINDINGS: usize = 1000;

#[derive(Default)]
struct Chain {
    id: i64,
    /// By part, the sequence that its snapshot covers.
    compacted: HashMap<String, u64>,
    /// Whether it is of a living, stored document, so that its edits must be there.
    is_kept: bool,
    pruned_to: i64,
    matched: i64,
}

/// The part of verify that compares stored content with the audit rows.
pub(super) struct StoredEdits {
    chains: HashMap<Arc<str>, Chain>,
    /// The last row whose copy in the history of access has been checked.
    checked_to: Option<i64>,
    findings: Vec<Finding>,
}

impl StoredEdits {
    pub async fn load(db: &impl ConnectionTrait) -> Result<Self, StoreError> {
        let living = documents::Entity::find().select_only().columns([documents::Column::Id, documents::Column::Tiers]);
        let mut kept = HashSet::new();
        for (id, tiers) in
            living.into_tuple::<(String, String)>().all(db).await?.into_iter().filter(|(id, _)| !id.starts_with("eph:"))
        {
            kept.extend(from_json::<Vec<String>>(&tiers)?.iter().map(|tag| format!("{id}/{tag}")));
        }
        let mut compacted = HashMap::<i64, HashMap<String, u64>>::new();
        let places = snapshots::Entity::find().select_only().columns([
            snapshots::Column::ChainId,
            snapshots::Column::Part,
            snapshots::Column::Seq,
        ]);
        for (chain, part, seq) in places.into_tuple::<(i64, String, i64)>().all(db).await? {
            compacted.entry(chain).or_default().insert(part, seq.cast_unsigned());
        }
        let starts: HashMap<_, _> =
            chain_starts::Entity::find().all(db).await?.into_iter().map(|start| (start.chain, start.seq)).collect();
        let chains = chains::Entity::find().all(db).await?.into_iter().map(|chains::Model { id, name, .. }| {
            let compacted = compacted.remove(&id).unwrap_or_default();
            let pruned_to = starts.get(&name).copied().unwrap_or(0);
            let chain = Chain { id, compacted, is_kept: kept.contains(&name), pruned_to, matched: 0 };
            (name.into(), chain)
        });
        Ok(Self { chains: chains.collect(), checked_to: None, findings: Vec::new() })
    }

    pub async fn check(&mut self, db: &impl ConnectionTrait, page: &[Read]) -> Result<(), StoreError> {
        let rows = || page.iter().filter_map(|(_, read)| read.as_ref().ok()).map(|stored| &stored.row);
        let mut uncompacted = BTreeMap::<&str, Vec<&Row>>::new();
        for row in rows().filter(|row| row.edit.is_some()) {
            let chain = self.chains.get(&row.chain).filter(|chain| chain.is_kept);
            if chain.is_some_and(|chain| row.seq > chain.compacted.get(&row.part()).copied().unwrap_or(0)) {
                uncompacted.entry(&row.chain).or_default().push(row);
            }
        }
        for (name, rows) in uncompacted {
            self.check_updates(db, name, rows).await?;
        }

        let ids =
            page.first().zip(page.last()).map_or((0, 0), |(first, last)| (first.0.cast_signed(), last.0.cast_signed()));
        let run = archive_runs::Entity::find().filter(archive_runs::Column::LastId.gte(ids.1));
        if let Some(run) = run.order_by_asc(archive_runs::Column::LastId).one(db).await? {
            let is_outside = |row: &&Row| {
                row.id < run.first_id.cast_unsigned() || !(run.earliest..=run.latest).contains(&row.time.millis())
            };
            let problem = "it is outside the recorded bounds of its run in the archive, so queries miss it";
            self.findings.extend(rows().find(is_outside).map(|row| Finding::at(row, problem)));
        }
        let from = self.checked_to.replace(ids.1).map_or(ids.0, |id| id + 1);
        let copies =
            access_history::Entity::find().filter(access_history::Column::RowId.between(from, ids.1)).all(db).await?;
        let mut copies: BTreeMap<_, _> =
            copies.into_iter().map(|copy| (copy.row_id.cast_unsigned(), (copy.time, copy.detail))).collect();
        for (row, detail) in
            rows().filter_map(|row| Some((row, row.detail.clone().filter(|detail| history::shapes_access(detail))?)))
        {
            if copies.remove(&row.id) != Some((row.time.millis(), detail)) {
                self.findings.push(Finding::at(row, "its copy in the history of access is missing or differs"));
            }
        }
        self.findings.extend(copies.into_keys().map(forged_history));
        self.findings.truncate(MAX_FINDINGS);
        Ok(())
    }

    async fn check_updates(
        &mut self,
        db: &impl ConnectionTrait,
        name: &str,
        rows: Vec<&Row>,
    ) -> Result<(), StoreError> {
        let Some(chain) = self.chains.get_mut(name) else { return Ok(()) };
        let [first, last] = [rows.first(), rows.last()].map(|row| row.map_or(0, |row| row.seq.cast_signed()));
        let stored = updates::Entity::find().select_only().columns([updates::Column::Seq, updates::Column::Data]);
        let stored =
            stored.filter(updates::Column::ChainId.eq(chain.id)).filter(updates::Column::Seq.between(first, last));
        let stored = db.query_all(&sea_orm::QueryTrait::into_query(stored)).await?;
        let hash = |found: &sea_orm::QueryResult| {
            Some((
                found.try_get_by_index::<i64>(0).ok()?.cast_unsigned(),
                Sha256::digest(found.try_get_by_index::<Vec<u8>>(1).unwrap_or_default()),
            ))
        };
        let hashes: HashMap<_, _> = stored.iter().filter_map(hash).collect();
        for row in rows {
            chain.matched += i64::from(hashes.contains_key(&row.seq));
            self.findings.extend(match hashes.get(&row.seq) {
                None => Some(Finding::by_id(row.id, "the edit that it accepted is no longer stored")),
                Some(hash) if row.edit.as_ref().is_some_and(|edit| edit.sha256 == **hash) => None,
                Some(_) => Some(Finding::in_chain(name, row.seq, "the stored update is not the one recorded")),
            });
        }
        Ok(())
    }

    pub async fn finish(mut self, db: &impl ConnectionTrait) -> Result<Vec<Finding>, StoreError> {
        for (name, chain) in self.chains.iter().filter(|(name, _)| !name.starts_with("eph:")) {
            let stored = updates::Entity::find()
                .select_only()
                .expr(updates::Column::Seq.count())
                .expr(updates::Column::Seq.max());
            let stored =
                stored.filter(updates::Column::ChainId.eq(chain.id)).filter(updates::Column::Seq.gt(chain.pruned_to));
            if let Some((count, Some(last))) = stored.into_tuple::<(i64, Option<i64>)>().one(db).await?
                && count > chain.matched
            {
                let problem = "an update at or before it is stored without its audit row";
                self.findings.push(Finding::in_chain(name, last.cast_unsigned(), problem));
            }
        }
        let beyond = history::page(db, self.checked_to.unwrap_or(0)).await?;
        self.findings.extend(beyond.iter().map(|copy| forged_history(copy.row_id.cast_unsigned())));
        Ok(self.findings)
    }
}

fn forged_history(id: u64) -> Finding {
    Finding::by_id(id, "the history of access has a change that this row does not record")
}
