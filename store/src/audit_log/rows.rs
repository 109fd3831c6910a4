//! Reads audit rows back from their tables.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DbErr, EntityTrait, FromQueryResult, Order, QueryFilter, QueryOrder,
    QueryResult, QuerySelect, QueryTrait, Select,
};
use serde::Serialize;
use serde_json::{Value, json};
use tiergate_audit::{EditSummary, Item, RecordedDecision, Row, SealedInputs, StoredRow};
use tiergate_policies::{Digest, Timestamp};

use crate::{
    decision_id::DecisionId,
    error::StoreError,
    tables::{audit_inputs, audit_rows, audit_verdicts, chains, digest, disagreements, erased_inputs},
};

const MAX_KNOWN: usize = 20_000;

/// One row as read: its ID, and the row or why it cannot be read.
pub(crate) type Read = (u64, Result<StoredRow, String>);

/// Remembers the verdicts and chains that rows share.
#[derive(Default)]
pub(crate) struct RowReader {
    verdicts: HashMap<i64, Result<Arc<RecordedDecision>, String>>,
    chains: HashMap<i64, Arc<str>>,
}

impl RowReader {
    pub async fn read(
        &mut self,
        db: &impl ConnectionTrait,
        which: Condition,
        order: Order,
        limit: u64,
    ) -> Result<Vec<Read>, StoreError> {
        let page = audit_rows::Entity::find().filter(which).order_by(audit_rows::Column::Id, order).limit(limit);
        self.read_selected(db, page).await
    }

    /// Every row that `which` matches.
    pub async fn read_unordered(
        &mut self,
        db: &impl ConnectionTrait,
        which: Condition,
    ) -> Result<Vec<Read>, StoreError> {
        self.read_selected(db, audit_rows::Entity::find().filter(which)).await
    }

    async fn read_selected(
        &mut self,
        db: &impl ConnectionTrait,
        selected: Select<audit_rows::Entity>,
    ) -> Result<Vec<Read>, StoreError> {
        let mut rows = Vec::new();
        for found in db.query_all(&selected.into_query()).await? {
            rows.push((
                found.try_get_by_index::<i64>(0)?.cast_unsigned(),
                by_position(&found).map_err(|error| error.to_string()),
            ));
        }
        self.complete(db, rows).await
    }

    /// Adds each row's verdict and the name of its chain.
    pub async fn complete(
        &mut self,
        db: &impl ConnectionTrait,
        rows: Vec<(u64, Result<audit_rows::Model, String>)>,
    ) -> Result<Vec<Read>, StoreError> {
        if self.verdicts.len() + self.chains.len() > MAX_KNOWN {
            *self = Self::default();
        }

        let readable = || rows.iter().filter_map(|(_, row)| row.as_ref().ok());
        let unknown: HashSet<_> =
            readable().map(|row| row.verdict_id).filter(|id| !self.verdicts.contains_key(id)).collect();
        let query = audit_verdicts::Entity::find().filter(audit_verdicts::Column::Id.is_in(unknown));
        for found in db.query_all(&query.into_query()).await? {
            let verdict = decode::<audit_verdicts::Model>(&found);
            let verdict = verdict.and_then(|row| RecordedDecision::try_from(row).map_err(|error| error.to_string()));
            self.verdicts.insert(found.try_get("", "id")?, verdict.map(Arc::new));
        }
        let unknown: HashSet<_> =
            readable().map(|row| row.chain_id).filter(|id| !self.chains.contains_key(id)).collect();
        let found = chains::Entity::find().filter(chains::Column::Id.is_in(unknown)).all(db).await?;
        self.chains.extend(found.into_iter().map(|chain| (chain.id, chain.name.into())));
        Ok(rows.into_iter().map(|(id, row)| (id, row.and_then(|row| self.assemble(row)))).collect())
    }

    fn assemble(&self, row: audit_rows::Model) -> Result<StoredRow, String> {
        let hash = |bytes: &[u8]| digest(bytes).map_err(|_| "a hash in it is not 32 bytes long");
        let edit = match (row.op_kinds, row.op_count, row.bytes, row.sha256) {
            (None, None, None, None) if row.op_ids.is_none() => None,
            (Some(op_kinds), Some(ops), Some(bytes), Some(sha256)) => {
                let op_count = ops.cast_unsigned();
                let bytes = bytes.cast_unsigned();
                Some(EditSummary {
                    op_kinds,
                    op_count,
                    bytes,
                    sha256: hash(&sha256)?,
                    op_ids: row.op_ids.unwrap_or_default(),
                })
            }
            _ => return Err("it describes half an edit".into()),
        };
        Ok(StoredRow {
            hash: hash(&row.hash)?,
            row: Row {
                format: row.format.cast_unsigned(),
                id: row.id.cast_unsigned(),
                chain: Arc::clone(self.chains.get(&row.chain_id).ok_or("its chain is missing")?),
                seq: row.seq.cast_unsigned(),
                time: Timestamp::from_millis(row.time),
                repeats: row.repeats.cast_unsigned(),
                verdict: self.verdicts.get(&row.verdict_id).ok_or("its verdict is missing")?.clone()?,
                edit,
                detail: row.detail,
            },
        })
    }
}

/// Several times as fast as by name.
fn by_position(found: &QueryResult) -> Result<audit_rows::Model, DbErr> {
    Ok(audit_rows::Model {
        id: found.try_get_by_index(0)?,
        format: found.try_get_by_index(1)?,
        chain_id: found.try_get_by_index(2)?,
        seq: found.try_get_by_index(3)?,
        time: found.try_get_by_index(4)?,
        repeats: found.try_get_by_index(5)?,
        verdict_id: found.try_get_by_index(6)?,
        op_kinds: found.try_get_by_index(7)?,
        op_count: found.try_get_by_index(8)?,
        bytes: found.try_get_by_index(9)?,
        sha256: found.try_get_by_index(10)?,
        detail: found.try_get_by_index(11)?,
        hash: found.try_get_by_index(12)?,
        op_ids: found.try_get_by_index(13)?,
    })
}

async fn by_ids(db: &impl ConnectionTrait, ids: Vec<i64>) -> Result<Vec<Row>, StoreError> {
    let count = ids.len() as u64;
    let which = Condition::all().add(audit_rows::Column::Id.is_in(ids));
    whole(RowReader::default().read(db, which, Order::Asc, count).await?)
        .map(|rows| rows.into_iter().map(|stored| stored.row).collect())
}

/// For a caller that cannot pass over a row.
pub(crate) fn whole(rows: Vec<Read>) -> Result<Vec<StoredRow>, StoreError> {
    rows.into_iter()
        .map(|(id, read)| read.map_err(|cause| StoreError::unreadable(format!("row {id}: {cause}"))))
        .collect()
}

/// For each of `hashes` that is there or was erased, the item that says so.
pub(crate) async fn inputs(db: &impl ConnectionTrait, hashes: &[Digest]) -> Result<HashMap<Digest, Item>, StoreError> {
    let keys = || hashes.iter().map(|hash| hash.to_vec());
    let mut items = HashMap::new();
    let query = audit_inputs::Entity::find().filter(audit_inputs::Column::Hash.is_in(keys())).into_query();
    for found in db.query_all(&query).await?.iter().filter_map(|found| decode::<audit_inputs::Model>(found).ok()) {
        items.insert(digest(&found.hash)?, Item::Inputs(SealedInputs { salt: found.salt, json: found.json }));
    }
    if items.len() < hashes.len() {
        for found in erased_inputs::Entity::find().filter(erased_inputs::Column::Hash.is_in(keys())).all(db).await? {
            let hash = digest(&found.hash)?;
            items.insert(hash, Item::Erased { hash, user: found.subject });
        }
    }
    Ok(items)
}

pub(crate) async fn inputs_of(db: &impl ConnectionTrait, row: &Row) -> Result<Option<SealedInputs>, StoreError> {
    let found = inputs(db, &[row.verdict.inputs_hash]).await?.into_values().next();
    Ok(if let Some(Item::Inputs(sealed)) = found { Some(sealed) } else { None })
}

/// A recorded call, with the two answers that it got.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Disagreement {
    pub decision_id: DecisionId,
    time: Timestamp,
    calls: u64,
    subject: String,
    delegator: Option<String>,
    action: String,
    resource: String,
    active: Value,
    shadow: Value,
}

pub(crate) async fn disagreements(
    db: &impl ConnectionTrait,
    version: u64,
    after: u64,
    limit: usize,
) -> Result<Vec<Disagreement>, StoreError> {
    use disagreements::Column::{RowId, Version};
    let page =
        disagreements::Entity::find().filter(Version.eq(version.cast_signed())).filter(RowId.gt(after.cast_signed()));
    let page = page.order_by_asc(RowId).limit(limit as u64).all(db).await?;
    let shadows: HashMap<_, _> = page.into_iter().map(|shadow| (shadow.row_id, shadow)).collect();
    let answer = |is_allow: bool, reason: &Option<String>, policies: &str| {
        let (decision, reason) = if is_allow { ("allow", &None) } else { ("deny", reason) };
        json!({ "decision": decision, "reason": reason, "policies": policies.parse::<Value>().unwrap_or_default() })
    };
    let rows = by_ids(db, shadows.keys().copied().collect()).await?.into_iter().filter_map(|row| {
        let shadow = shadows.get(&row.id.cast_signed())?;
        let verdict = Arc::unwrap_or_clone(row.verdict);
        Some(Disagreement {
            decision_id: DecisionId(row.id),
            time: row.time,
            calls: row.repeats,
            active: answer(verdict.decision == "allow", &verdict.reason, &verdict.policies),
            shadow: answer(shadow.reason.is_none(), &shadow.reason, &shadow.policies),
            subject: verdict.subject,
            delegator: verdict.delegator,
            action: verdict.action,
            resource: verdict.resource,
        })
    });
    Ok(rows.collect())
}

/// SQLite lets a forger put text in a number's column; that is a finding about one row.
fn decode<M: FromQueryResult>(row: &QueryResult) -> Result<M, String> {
    M::from_query_result(row, "").map_err(|error| error.to_string())
}
