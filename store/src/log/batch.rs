//! Turns queued jobs into the rows of one transaction.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use sea_orm::{ConnectionTrait, sea_query::OnConflict};
use tiergate_audit::{FORMAT, HYPOTHETICAL, Row};

use super::{
    Effect, Entry, Record,
    queue::Job,
    tail::{LogTail, verdict_key},
};
use crate::{
    access::Change,
    decision_id::DecisionId,
    error::StoreError,
    tables::{
        CONTENT, SecretKey, access_history, audit_rows, chains, content, disagreements, history, insert_all, peers,
        save_changes, snapshots, updates,
    },
};

/// The rows of one commit, while they are being gathered.
#[derive(Default)]
pub(super) struct Batch<'a> {
    key: Option<&'a SecretKey>,
    /// With their verdict IDs. They are hashed last, because a repeat changes a row.
    rows: Vec<(Row, i64)>,
    /// For each chain, the place in `rows` of its latest row, if that one may be repeated.
    repeatable: HashMap<i64, usize>,
    disagreements: Vec<disagreements::Model>,
    history: Vec<access_history::Model>,
    updates: Vec<updates::Model>,
    peers: HashMap<(i64, String, u64), peers::Model>,
    snapshots: Vec<snapshots::Model>,
}

/// What one commit adds to each table.
pub(super) struct Rows {
    pub audit: Vec<audit_rows::Model>,
    pub heads: Vec<chains::Model>,
    pub updates: Vec<updates::Model>,
    pub peers: Vec<peers::Model>,
    disagreements: Vec<disagreements::Model>,
    history: Vec<access_history::Model>,
    snapshots: Vec<snapshots::Model>,
}

impl<'a> Batch<'a> {
    /// Returns, for each job that is an entry, the ID of its last row.
    pub async fn write(
        db: &impl ConnectionTrait,
        tail: &mut LogTail,
        jobs: &[&Job],
        key: Option<&'a SecretKey>,
    ) -> Result<Vec<Option<DecisionId>>, StoreError> {
        let entries: Vec<&Entry> =
            jobs.iter().filter_map(|job| if let Job::Entry(entry) = job { Some(entry) } else { None }).collect();
        let records: Vec<_> = entries.iter().flat_map(|entry| entry.records()).collect();
        tail.store_verdicts(db, &records).await?;
        tail.last_seen.note(db, &records).await?;

        let (ids, rows) = Self::plan(tail, jobs, key)?;
        insert_all::<audit_rows::Entity>(db, rows.audit, None).await?;
        let advance = OnConflict::column(chains::Column::Id)
            .update_columns([chains::Column::Seq, chains::Column::Hash, chains::Column::EditSeq])
            .to_owned();
        insert_all::<chains::Entity>(db, rows.heads, Some(&advance)).await?;
        insert_all::<updates::Entity>(db, rows.updates, None).await?;
        let rebind = OnConflict::columns([peers::Column::ChainId, peers::Column::Part, peers::Column::Peer])
            .update_column(peers::Column::Author)
            .to_owned();
        insert_all::<peers::Entity>(db, rows.peers, Some(&rebind)).await?;
        insert_all::<disagreements::Entity>(db, rows.disagreements, None).await?;
        insert_all::<access_history::Entity>(db, rows.history, None).await?;
        for snapshot in rows.snapshots {
            content::compact(db, snapshot).await?;
        }
        // A change of access is the last thing in its batch, since it keeps its turn until stored.
        for effect in entries.iter().flat_map(|entry| &entry.own.1) {
            match effect {
                Effect::Changes(changes) => save_changes(db, changes).await?,
                Effect::Chore(task) => {
                    task.carry_out(db).await?;
                    // It may have deleted verdicts, or the inputs that they name.
                    tail.verdicts.clear();
                }
                _ => {}
            }
        }
        Ok(ids)
    }

    /// Their verdicts must be stored.
    pub fn plan(
        tail: &mut LogTail,
        jobs: &[&Job],
        key: Option<&'a SecretKey>,
    ) -> Result<(Vec<Option<DecisionId>>, Rows), StoreError> {
        let mut batch = Self { key, ..Self::default() };
        let ids = jobs.iter().map(|job| batch.add_job(tail, job)).collect::<Result<_, _>>()?;
        let Self { rows, disagreements, history, updates, peers, snapshots, .. } = batch;
        let (audit, heads) = seal(rows, tail);
        let peers = peers.into_values().collect();
        Ok((ids, Rows { audit, heads, updates, peers, disagreements, history, snapshots }))
    }

    fn add_job(&mut self, tail: &mut LogTail, job: &Job) -> Result<Option<DecisionId>, StoreError> {
        match job {
            Job::Entry(entry) => {
                for (record, effects) in &entry.earlier {
                    self.add_record(tail, record, effects)?;
                }
                self.add_record(tail, &entry.own.0, &entry.own.1).map(Some)
            }
            Job::Snapshot { chain, part, data, up_to, .. } => {
                let data = content::at_rest(self.key, chain, data)?;
                self.snapshots.extend(tail.chains.get(chain).map(|chain| snapshots::Model {
                    chain_id: chain.id,
                    part: part.clone(),
                    seq: up_to.unwrap_or(chain.head.seq).cast_signed(),
                    data,
                }));
                Ok(None)
            }
            Job::Flush | Job::Message(_) | Job::BlockPeers(_) => Ok(None),
        }
    }

    fn add_record(
        &mut self,
        tail: &mut LogTail,
        record: &Record,
        effects: &[Effect],
    ) -> Result<DecisionId, StoreError> {
        let known = tail.verdicts.get(&verdict_key(record)).cloned();
        let (verdict_id, verdict) = known.ok_or_else(|| StoreError::unreadable("a verdict was not stored"))?;
        let id = tail.last_row_id + 1;
        let chain = tail.chain(&record.chain);

        if let Some((row, earlier)) = self.repeatable.get(&chain.id).and_then(|at| self.rows.get_mut(*at))
            && effects.is_empty()
            && *earlier == verdict_id
            && row.time.seconds() == record.time.seconds()
        {
            row.repeats += record.repeats;
            return Ok(DecisionId(row.id));
        }
        if verdict.reason.is_some() {
            self.repeatable.insert(chain.id, self.rows.len());
        } else {
            self.repeatable.remove(&chain.id);
        }

        chain.head.seq += 1;
        let chain_id = chain.id;
        let seq = chain.head.seq;
        let time = record.time;
        let chain = Arc::clone(&record.chain);
        let mut row =
            Row { format: FORMAT, id, chain, seq, time, repeats: record.repeats, verdict, edit: None, detail: None };
        let mut detail = Vec::new();
        let mut attributes = None;
        for effect in effects {
            match effect {
                Effect::Update { part, data, summary } => {
                    row.edit = Some(summary.clone());
                    if part == CONTENT {
                        tail.chain(&row.chain).edit_seq = seq.cast_signed();
                    } else {
                        detail.push(serde_json::json!({ "edit": { "room": part } }));
                    }
                    self.updates.push(updates::Model {
                        chain_id,
                        seq: seq.cast_signed(),
                        part: part.clone(),
                        data: content::at_rest(self.key, &row.chain, data)?,
                    });
                }
                Effect::Bind { part, peers, author } => self.peers.extend(peers.iter().map(|peer| {
                    let row =
                        peers::Model { chain_id, part: part.clone(), peer: peer.cast_signed(), author: author.clone() };
                    ((chain_id, part.clone(), *peer), row)
                })),
                Effect::Clear { part } => self.snapshots.push(snapshots::Model {
                    chain_id,
                    part: part.clone(),
                    seq: seq.cast_signed(),
                    data: Vec::new(),
                }),
                Effect::Relay(summary) => row.edit = Some(summary.clone()),
                Effect::Replace { part, data, detail: why } => {
                    detail.extend(why.clone());
                    let part = part.clone();
                    let seq = seq.cast_signed();
                    let data = content::at_rest(self.key, &row.chain, data)?;
                    self.snapshots.push(snapshots::Model { chain_id, part, seq, data });
                }
                Effect::Message(_) => {}
                Effect::Note(note) => detail.push(note.clone()),
                Effect::Chore(task) => detail.push(task.describe()),
                Effect::Changes(changes) => {
                    detail.extend(changes.iter().map(Change::describe));
                    attributes = history::attributes(changes);
                }
            }
        }
        row.detail = (!detail.is_empty()).then(|| serde_json::Value::from(detail).to_string());
        if let Some(detail) = row.detail.clone().filter(|detail| history::shapes_access(detail)) {
            self.history.push(access_history::Model {
                row_id: id.cast_signed(),
                time: time.millis(),
                detail,
                attributes,
            });
        }
        if let Some(shadow) = record.decision.disagreement().filter(|_| record.operation != HYPOTHETICAL) {
            self.disagreements.push(disagreements::Model {
                version: shadow.version.cast_signed(),
                row_id: id.cast_signed(),
                reason: shadow.reason.map(|reason| reason.to_string()),
                policies: serde_json::json!(shadow.policies).to_string(),
            });
        }
        tail.last_row_id = id;
        self.rows.push((row, verdict_id));
        Ok(DecisionId(id))
    }
}

/// Hashes the rows onto their chains, and returns them with the new heads.
fn seal(rows: Vec<(Row, i64)>, tail: &mut LogTail) -> (Vec<audit_rows::Model>, Vec<chains::Model>) {
    let mut sealed = Vec::with_capacity(rows.len());
    let mut heads = BTreeMap::new();
    for (row, verdict_id) in rows {
        let chain = tail.chain(&row.chain);
        chain.head.hash = row.hash(&chain.head.hash);
        heads.insert(chain.id, (row.chain, chain.head, chain.edit_seq));
        sealed.push(audit_rows::Model {
            id: row.id.cast_signed(),
            format: row.format.cast_signed(),
            chain_id: chain.id,
            seq: row.seq.cast_signed(),
            time: row.time.millis(),
            repeats: row.repeats.cast_signed(),
            verdict_id,
            op_count: row.edit.as_ref().map(|edit| edit.op_count.cast_signed()),
            bytes: row.edit.as_ref().map(|edit| edit.bytes.cast_signed()),
            sha256: row.edit.as_ref().map(|edit| edit.sha256.to_vec()),
            op_ids: row.edit.as_ref().map(|edit| edit.op_ids.clone()),
            op_kinds: row.edit.map(|edit| edit.op_kinds),
            detail: row.detail,
            hash: chain.head.hash.to_vec(),
        });
    }
    let heads = heads.into_iter().map(|(id, (name, head, edit_seq))| chains::Model {
        id,
        name: name.to_string(),
        seq: head.seq.cast_signed(),
        hash: head.hash.to_vec(),
        edit_seq,
    });
    (sealed, heads.collect())
}
