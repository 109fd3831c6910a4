//! Where the log ends, and the verdicts and inputs that further rows can share.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, IntoActiveModel, QuerySelect, QueryTrait,
    sea_query::{OnConflict, Query},
};
use serde::{Deserialize, Serialize};
use tiergate_audit::{ChainHead, RecordedDecision, SealedInputs};
use tiergate_policies::{Decision, Digest, Reason};

use super::{Record, last_seen::LastSeen, queue::Job};
use crate::{
    error::StoreError,
    tables::{ROWS_PER_STATEMENT, audit_inputs, audit_verdicts, chains, digest, insert_all, last_row_id},
};

const MAX_KNOWN_VERDICTS: usize = 20_000;

type VerdictKey = (Digest, &'static str, Option<Reason>);

pub(super) fn verdict_key(record: &Record) -> VerdictKey {
    (*record.decision.digest(), record.operation, record.failure)
}

/// The end of one audit chain.
pub(super) struct Chain {
    pub id: i64,
    pub head: ChainHead,
    pub edit_seq: i64,
}

/// Where the log ends.
pub(super) struct LogTail {
    pub chains: HashMap<Arc<str>, Chain>,
    last_chain_id: i64,
    pub last_row_id: u64,
    last_verdict_id: i64,
    /// Stored verdicts that further rows can share.
    pub verdicts: HashMap<VerdictKey, (i64, Arc<RecordedDecision>)>,
    pub last_seen: LastSeen,
}

/// How one commit moved the tail.
#[derive(Serialize, Deserialize)]
pub(super) struct TailUpdate {
    pub last_row_id: u64,
    last_verdict_id: i64,
    /// The name, ID, sequence, hash and latest edit of each chain that grew.
    chains: Vec<(Arc<str>, i64, u64, Digest, i64)>,
    /// It may have deleted verdicts.
    had_maintenance: bool,
}

impl LogTail {
    pub fn advance(&self, jobs: &[&Job]) -> TailUpdate {
        let names: BTreeSet<_> = jobs.iter().flat_map(|job| job.records()).map(|record| &record.chain).collect();
        let chains = names.into_iter().filter_map(|name| {
            let Chain { id, head, edit_seq } = self.chains.get(name)?;
            Some((Arc::clone(name), *id, head.seq, head.hash, *edit_seq))
        });
        TailUpdate {
            last_row_id: self.last_row_id,
            last_verdict_id: self.last_verdict_id,
            chains: chains.collect(),
            had_maintenance: jobs.iter().filter_map(|job| job.entry()).any(|entry| entry.task().is_some()),
        }
    }

    pub fn follow(&mut self, advance: &TailUpdate) {
        (self.last_row_id, self.last_verdict_id) = (advance.last_row_id, advance.last_verdict_id);
        for (name, id, seq, hash, edit_seq) in advance.chains.iter().cloned() {
            self.last_chain_id = self.last_chain_id.max(id);
            self.chains.insert(name, Chain { id, head: ChainHead { seq, hash }, edit_seq });
        }
        if advance.had_maintenance {
            self.verdicts.clear();
        }
    }

    pub async fn load(db: &impl ConnectionTrait) -> Result<Self, StoreError> {
        let mut chains = HashMap::new();
        for row in chains::Entity::find().all(db).await? {
            chains.insert(row.name.as_str().into(), Chain { id: row.id, head: row.head()?, edit_seq: row.edit_seq });
        }
        Ok(Self {
            last_chain_id: chains.values().map(|chain| chain.id).max().unwrap_or(0),
            last_row_id: last_row_id(db).await?,
            last_verdict_id: last_verdict_id(db).await?,
            chains,
            verdicts: HashMap::new(),
            last_seen: LastSeen::default(),
        })
    }

    pub fn chain(&mut self, name: &Arc<str>) -> &mut Chain {
        self.chains.entry(Arc::clone(name)).or_insert_with(|| {
            self.last_chain_id += 1;
            Chain { id: self.last_chain_id, head: ChainHead::default(), edit_seq: 0 }
        })
    }

    /// One record for each verdict that is not known to be stored.
    pub fn records_with_new_verdicts<'a>(&mut self, records: &[&'a Record]) -> Vec<&'a Record> {
        if self.verdicts.len() > MAX_KNOWN_VERDICTS {
            self.verdicts.clear();
        }
        let keyed = records.iter().map(|record| (verdict_key(record), *record));
        keyed.filter(|(key, _)| !self.verdicts.contains_key(key)).collect::<BTreeMap<_, _>>().into_values().collect()
    }

    pub fn add_verdict(&mut self, record: &Record, inputs_hash: &[u8]) -> Result<audit_verdicts::Model, StoreError> {
        let verdict = RecordedDecision::new(&record.decision, record.operation, record.failure, digest(inputs_hash)?);
        self.last_verdict_id += 1;
        self.verdicts.insert(verdict_key(record), (self.last_verdict_id, Arc::new(verdict.clone())));
        Ok(audit_verdicts::Model::new(self.last_verdict_id, verdict))
    }

    /// Stores the verdicts and inputs that these records are the first to need.
    pub async fn store_verdicts(&mut self, db: &impl ConnectionTrait, records: &[&Record]) -> Result<(), StoreError> {
        for chunk in self.records_with_new_verdicts(records).chunks(ROWS_PER_STATEMENT) {
            let hashes = store_inputs(db, chunk).await?;
            let rows = chunk.iter().map(|record| {
                let hash = hashes.get(record.decision.inputs_fingerprint().as_slice());
                self.add_verdict(record, hash.map_or(&[][..], Vec::as_slice))
            });
            insert_all::<audit_verdicts::Entity>(db, rows.collect::<Result<_, _>>()?, None).await?;
        }
        Ok(())
    }
}

pub(super) fn sealed_inputs(decision: &Decision) -> Result<audit_inputs::Model, StoreError> {
    let sealed = SealedInputs::new(decision.inputs()).map_err(|error| StoreError::Random(error.to_string()))?;
    let hash = sealed.hash().to_vec();
    let fingerprint = decision.inputs_fingerprint().to_vec();
    Ok(audit_inputs::Model { hash, fingerprint, salt: sealed.salt, json: sealed.json, archived_to: 0 })
}

async fn last_verdict_id(db: &impl ConnectionTrait) -> Result<i64, StoreError> {
    let last = audit_verdicts::Entity::find().select_only().expr(audit_verdicts::Column::Id.max());
    let found: Option<Option<i64>> = last.into_tuple().one(db).await?;
    Ok(found.flatten().unwrap_or(0))
}

/// Stores each set of inputs unless an equal one is there, and returns their hashes by fingerprint.
async fn store_inputs(db: &impl ConnectionTrait, records: &[&Record]) -> Result<HashMap<Vec<u8>, Vec<u8>>, StoreError> {
    use audit_inputs::Column::{Fingerprint, Hash};
    let distinct: BTreeMap<_, _> =
        records.iter().map(|record| (record.decision.inputs_fingerprint(), record)).collect();
    let rows =
        distinct.into_values().map(|record| sealed_inputs(&record.decision).map(IntoActiveModel::into_active_model));
    let rows = rows.collect::<Result<Vec<_>, _>>()?;
    // An update that changes nothing makes the statement return the row that is there.
    let keep = OnConflict::column(Fingerprint).update_column(Fingerprint).to_owned();
    let mut insert = audit_inputs::Entity::insert_many(rows).on_conflict(keep).into_query();
    let stored = db.query_all(insert.returning(Query::returning().columns([Fingerprint, Hash]))).await?;
    stored.iter().map(|row| Ok((row.try_get_by_index(0)?, row.try_get_by_index(1)?))).collect()
}
