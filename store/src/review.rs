//! Reads the audit log for verify, replay and impact. It writes nothing, so it can run beside a server.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
    sync::Arc,
};

use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    QueryTrait, TransactionTrait,
    sea_query::{Expr, ExprTrait, Order, Query},
};
use tiergate_audit::{Assessor, ChainHead, ImpactReport, ReplayReport, Replayer, StoredRow, Verifier, VerifyReport};
use tiergate_policies::{Digest, Engine, Timestamp};

use crate::{
    StoreError,
    content::CONTENT,
    database,
    rows::{self, Read, RowReader},
    tables::{audit_rows, chains, load_bundle, policy_versions, retired_documents, snapshots, updates},
};

const PAGE_ROWS: u64 = 2000;
const MAX_CHECKED_INPUTS: usize = 20_000;

/// The log as it stood at one instant.
pub struct Review {
    db: DatabaseTransaction,
    chains: HashMap<i64, (Arc<str>, ChainHead)>,
    rows: RowReader,
    after: i64,
}

impl Review {
    pub async fn open(file: &Path) -> Result<Self, StoreError> {
        let db = database::open_for_reading(file).await?.begin().await?;
        let mut chains = HashMap::new();
        for row in chains::Entity::find().all(&db).await? {
            chains.insert(row.id, (row.name.as_str().into(), row.head().unwrap_or_default()));
        }
        Ok(Self { db, chains, rows: RowReader::default(), after: i64::MIN })
    }

    pub async fn verify(mut self) -> Result<VerifyReport, StoreError> {
        let mut verifier = Verifier::new(self.policy_hashes().await?);
        let mut checked_inputs = HashSet::new();
        while let Some(page) = self.next_page(None).await? {
            if checked_inputs.len() > MAX_CHECKED_INPUTS {
                checked_inputs.clear();
            }
            for (id, read) in page {
                match read {
                    Ok(stored) => {
                        verifier.row(&stored);
                        if checked_inputs.insert(stored.row.verdict.inputs_hash) {
                            verifier.inputs(&stored.row, rows::inputs(&self.db, &stored.row).await?.as_ref());
                        }
                    }
                    Err(cause) => verifier.unreadable(id, &cause),
                }
            }
        }
        self.verify_updates(&mut verifier).await?;
        self.find_lost_updates(&mut verifier).await?;
        let mut heads: Vec<_> = self.chains.into_values().collect();
        heads.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(verifier.finish(heads))
    }

    pub async fn replay(mut self) -> Result<ReplayReport, StoreError> {
        let mut replayer = Replayer::default();
        while let Some(page) = self.next_page(None).await? {
            for (id, read) in page {
                let row = match read {
                    Ok(stored) => stored.row,
                    Err(cause) => {
                        replayer.unreadable(id, &cause);
                        continue;
                    }
                };
                let version = row.verdict.policy_version;
                if !replayer.has_engine(version) {
                    replayer.add_engine(version, self.engine(version).await);
                }
                if !replayer.has_inputs(&row.verdict.inputs_hash) {
                    replayer.add_inputs(&row, rows::inputs(&self.db, &row).await?.as_ref());
                }
                replayer.row(&row);
            }
        }
        Ok(replayer.finish())
    }

    async fn engine(&self, version: u64) -> Result<Engine, String> {
        let bundle = load_bundle(&self.db, version).await.map_err(|error| error.to_string())?;
        let bundle = bundle.ok_or_else(|| format!("policy version {version} is missing"))?;
        Engine::load(version, &bundle).map_err(|problems| format!("policy version {version} is invalid: {problems}"))
    }

    async fn policy_hashes(&self) -> Result<HashMap<u64, Digest>, StoreError> {
        let versions = policy_versions::Entity::find().select_only().column(policy_versions::Column::Version);
        let mut hashes = HashMap::new();
        for version in versions.into_tuple::<i64>().all(&self.db).await?.into_iter().map(i64::cast_unsigned) {
            // A version that cannot be read is reported with each row that names it.
            if let Ok(Some(bundle)) = load_bundle(&self.db, version).await {
                hashes.insert(version, bundle.hash());
            }
        }
        Ok(hashes)
    }

    /// `progress` is told how many rows have been passed, of how many.
    pub async fn impact(
        mut self,
        mut assessor: Assessor,
        since: Option<Timestamp>,
        progress: impl Fn(u64, u64),
    ) -> Result<ImpactReport, StoreError> {
        let rows = self.chains.values().map(|(_, head)| head.seq).sum();
        let recent = since.map(|since| ColumnTrait::gte(&audit_rows::Column::Time, since.millis()));
        while let Some(page) = self.next_page(recent.clone()).await? {
            for (id, read) in page {
                match read {
                    Ok(StoredRow { row, .. }) if !assessor.try_count(&row) => {
                        assessor.evaluate(&row, rows::inputs(&self.db, &row).await?.as_ref())
                    }
                    Ok(_) => {}
                    Err(_) => assessor.unreadable(id),
                }
                progress(id, rows);
            }
        }
        Ok(assessor.finish())
    }

    async fn next_page(&mut self, only: Option<Expr>) -> Result<Option<Vec<Read>>, StoreError> {
        let later = Condition::all().add(ColumnTrait::gt(&audit_rows::Column::Id, self.after)).add_option(only);
        let page = self.rows.read(&self.db, later, PAGE_ROWS).await?;
        self.after = page.last().map_or(self.after, |(id, _)| id.cast_signed());
        Ok(Some(page).filter(|page| !page.is_empty()))
    }

    /// Names, for each chain of a living, stored document, the first accepted edit that is stored nowhere.
    async fn find_lost_updates(&self, verifier: &mut Verifier) -> Result<(), StoreError> {
        let retired = retired_documents::Entity::find().all(&self.db).await?;
        let retired: HashSet<_> = retired.iter().map(|doc| doc.id.as_str()).collect();
        let compacted = snapshots::Entity::find().select_only().columns([
            snapshots::Column::ChainId,
            snapshots::Column::Part,
            snapshots::Column::Seq,
        ]);
        let compacted = compacted.into_tuple::<(i64, String, i64)>().all(&self.db).await?;
        let compacted: HashMap<_, _> = compacted.into_iter().map(|(chain, part, seq)| ((chain, part), seq)).collect();
        let compacted_to = |chain: i64, part: &str| compacted.get(&(chain, part.to_owned())).copied().unwrap_or(0);
        for (id, (name, _)) in &self.chains {
            if name.split_once('/').is_none_or(|(doc, _)| retired.contains(doc) || doc.starts_with("eph:")) {
                continue;
            }
            let stored = updates::Entity::find().select_only().column(updates::Column::Seq);
            let stored = stored.filter(ColumnTrait::eq(&updates::Column::ChainId, *id)).into_query();
            let lost = audit_rows::Entity::find()
                .select_only()
                .columns([audit_rows::Column::Id, audit_rows::Column::Seq, audit_rows::Column::Detail])
                .filter(ColumnTrait::eq(&audit_rows::Column::ChainId, *id))
                .filter(
                    ColumnTrait::gt(&audit_rows::Column::Seq, compacted_to(*id, CONTENT))
                        .or(ColumnTrait::is_not_null(&audit_rows::Column::Detail)),
                )
                .filter(ColumnTrait::is_not_null(&audit_rows::Column::Sha256))
                .filter(ColumnTrait::not_in_subquery(&audit_rows::Column::Seq, stored))
                .order_by_asc(audit_rows::Column::Seq);
            let part_of = |detail: &str| {
                Some(detail.parse::<serde_json::Value>().ok()?.pointer("/0/edit/room")?.as_str()?.to_owned())
            };
            let unstored = lost.into_tuple::<(i64, i64, Option<String>)>().all(&self.db).await?;
            let is_lost = |(_, seq, detail): &&(_, i64, Option<String>)| {
                *seq > compacted_to(*id, &detail.as_deref().and_then(part_of).unwrap_or_default())
            };
            if let Some((row, ..)) = unstored.iter().find(is_lost) {
                verifier.lost_update(row.cast_unsigned());
            }
        }
        Ok(())
    }

    /// Holds each update that is not yet compacted against the row that accepted it.
    async fn verify_updates(&self, verifier: &mut Verifier) -> Result<(), StoreError> {
        let (chain, seq) = ((updates::Entity, updates::Column::ChainId), (updates::Entity, updates::Column::Seq));
        let same_place = (Expr::col(chain).equals((audit_rows::Entity, audit_rows::Column::ChainId)))
            .and(Expr::col(seq).equals((audit_rows::Entity, audit_rows::Column::Seq)));
        let mut after = (i64::MIN, i64::MIN);
        loop {
            let mut page = Query::select();
            page.columns([chain, seq, (updates::Entity, updates::Column::Data)])
                .column(audit_rows::Column::Sha256)
                .from(updates::Entity)
                .left_join(audit_rows::Entity, same_place.clone())
                .and_where(
                    Expr::tuple([Expr::col(chain), Expr::col(seq)]).gt(Expr::tuple([after.0.into(), after.1.into()])),
                )
                .order_by_columns([(chain, Order::Asc), (seq, Order::Asc)])
                .limit(PAGE_ROWS / 4);
            let found = self.db.query_all(&page).await?;
            if found.is_empty() {
                return Ok(());
            }
            for row in found {
                after = (row.try_get_by_index(0)?, row.try_get_by_index(1)?);
                let data: Vec<u8> = row.try_get_by_index(2).unwrap_or_default();
                let recorded: Option<Vec<u8>> = row.try_get_by_index(3).unwrap_or_default();
                let name = self.chains.get(&after.0).map_or("(missing)", |chain| &chain.0);
                verifier.update(name, after.1.cast_unsigned(), &data, recorded.as_deref());
            }
        }
    }
}
