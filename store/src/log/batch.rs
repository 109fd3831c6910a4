//! Turns queued jobs into the rows of one transaction.

use std::{collections::HashMap, sync::Arc};

use sea_orm::ConnectionTrait;
use serde_json::{Value, json};
use tiergate_audit::{
    FORMAT, HYPOTHETICAL, Row, Signer,
    state::{Hash, PeerNote, RowChange, SnapshotNote, StateNote},
};
use tiergate_policies::Timestamp;

use super::{
    Effect, Record,
    queue::Job,
    rows::{Rows, hash_onto_chains},
    table_writes,
    tail::{LogTail, verdict_key},
};
use crate::{
    access::Change,
    decision_id::DecisionId,
    error::StoreError,
    journal::LogRows,
    state::{LoadNotes, history_row},
    tables::{
        CONTENT, SecretKey, access_history, content, disagreements, history, peers, run_rows, snapshots, updates,
    },
};

/// The keys that a commit's rows are made with.
#[derive(Default, Clone, Copy)]
pub(super) struct Keys<'a> {
    /// Encrypts ephemeral content in a shared database.
    pub secret: Option<&'a SecretKey>,
    pub signer: Option<&'a Arc<Signer>>,
}

/// The rows of one commit, while they are being gathered.
#[derive(Default)]
pub(super) struct Batch<'a> {
    keys: Keys<'a>,
    /// With their verdict IDs. They are hashed last, because a repeat changes a row.
    rows: Vec<(Row, i64)>,
    /// For each chain, the place in `rows` of its latest row, if that one may be repeated.
    repeatable: HashMap<i64, usize>,
    /// Those that no row of this batch has noted yet.
    loads: LoadNotes,
    peers: HashMap<(i64, String, u64), peers::Model>,
    /// By call and row. Equal refusals share both.
    run_rows: HashMap<(i64, i64), run_rows::Model>,
    /// For each chain whose content changes, when it last does.
    edited_at: HashMap<i64, Timestamp>,
    tables: Rows,
}

/// An audit row, while its effects are being added.
struct NewRow {
    row: Row,
    verdict_id: i64,
    chain_id: i64,
    changes: Vec<Value>,
    /// For the history of access.
    attributes: Option<String>,
    note: StateNote,
}

impl<'a> Batch<'a> {
    /// Returns, for each job that adds rows, the ID of its last row.
    pub async fn write(
        db: &impl ConnectionTrait,
        tail: &mut LogTail,
        jobs: &[&Job],
        loads: &LoadNotes,
        keys: Keys<'a>,
    ) -> Result<Vec<Option<DecisionId>>, StoreError> {
        let entries: Vec<_> = jobs.iter().filter_map(|job| job.entry()).collect();
        let records: Vec<_> = jobs.iter().flat_map(|job| job.records()).collect();
        tail.store_verdicts(db, &records).await?;
        tail.last_seen.note(db, &records).await?;
        let mut notes = Vec::new();
        for entry in &entries {
            notes.push(table_writes::before_rows(db, entry).await?);
        }

        let (ids, rows) = Self::plan(tail, jobs, notes, loads, keys)?;
        rows.insert(db).await?;
        // A change of access is the last thing in its batch, since it keeps its turn until stored.
        for entry in &entries {
            table_writes::after_rows(db, entry).await?;
        }
        // A task may have deleted verdicts, or the inputs that they name.
        if entries.iter().any(|entry| entry.task().is_some()) {
            tail.verdicts.clear();
        }
        Ok(ids)
    }

    /// Their verdicts must be stored. `notes` has, for each entry in turn, what it has written to other tables.
    pub fn plan(
        tail: &mut LogTail,
        jobs: &[&Job],
        notes: Vec<StateNote>,
        loads: &LoadNotes,
        keys: Keys<'a>,
    ) -> Result<(Vec<Option<DecisionId>>, Rows), StoreError> {
        let mut batch = Self { keys, rows: Vec::with_capacity(jobs.len()), loads: loads.clone(), ..Self::default() };
        let mut notes = notes.into_iter();
        let ids = jobs.iter().map(|job| batch.add_job(tail, job, &mut notes)).collect::<Result<_, _>>()?;
        let (audit, heads) = hash_onto_chains(batch.rows, &batch.edited_at, tail);
        let peers = batch.peers.into_values().collect();
        let run_rows = batch.run_rows.into_values().collect();
        let log = LogRows { audit, heads, peers, run_rows, ..batch.tables.log };
        Ok((ids, Rows { log, ..batch.tables }))
    }

    fn add_job(
        &mut self,
        tail: &mut LogTail,
        job: &Job,
        notes: &mut impl Iterator<Item = StateNote>,
    ) -> Result<Option<DecisionId>, StoreError> {
        match job {
            Job::Entry(entry) => {
                let mut ids = Vec::new();
                for (record, effects) in &entry.earlier {
                    ids.push(self.add_record(tail, record, effects, StateNote::default())?);
                }
                let own = self.add_record(tail, &entry.own.0, &entry.own.1, notes.next().unwrap_or_default())?;
                if let Some(call) = &entry.run_call {
                    ids.push(own);
                    let rows = call.index_rows(entry, &ids).into_iter();
                    self.run_rows.extend(rows.map(|row| ((row.call_id, row.row_id), row)));
                }
                Ok(Some(own))
            }
            Job::Snapshot { record, part, data, up_to, .. } => {
                let mut new = self.begin_row(tail, record, StateNote::default())?;
                let seq = up_to.unwrap_or(new.row.seq - 1);
                new.changes.push(json!({ "compact": { "room": part } }));
                self.add_snapshot(&mut new, part, seq, data)?;
                self.finish_row(tail, record, new).map(Some)
            }
            Job::Flush | Job::Message(_) | Job::BlockPeers(_) => Ok(None),
        }
    }

    fn add_record(
        &mut self,
        tail: &mut LogTail,
        record: &Record,
        effects: &[Effect],
        note: StateNote,
    ) -> Result<DecisionId, StoreError> {
        if effects.is_empty()
            && let Some(id) = self.count_as_repeat(tail, record)
        {
            return Ok(id);
        }
        let mut new = self.begin_row(tail, record, note)?;
        for effect in effects {
            self.add_effect(tail, &mut new, effect)?;
        }
        self.finish_row(tail, record, new)
    }

    /// Adds `record` to its chain's latest row, if that is the same refusal in the same second.
    fn count_as_repeat(&mut self, tail: &LogTail, record: &Record) -> Option<DecisionId> {
        let latest = self.repeatable.get(&tail.chains.get(&record.chain)?.id)?;
        let (row, verdict_id) = self.rows.get_mut(*latest)?;
        if tail.verdicts.get(&verdict_key(record))?.0 != *verdict_id || row.time.seconds() != record.time.seconds() {
            return None;
        }
        row.repeats += record.repeats;
        Some(DecisionId(row.id))
    }

    fn begin_row(&mut self, tail: &mut LogTail, record: &Record, mut note: StateNote) -> Result<NewRow, StoreError> {
        let known = tail.verdicts.get(&verdict_key(record)).cloned();
        let (verdict_id, verdict) = known.ok_or_else(|| StoreError::unreadable("a verdict was not stored"))?;
        let id = tail.last_row_id + 1;
        let seal = self.loads.seal.take().filter(|(row_id, _)| *row_id == id);
        note.baseline = note.baseline.or(seal.map(|(_, note)| note));
        note.loaded_access = self.loads.access.take();
        note.loaded_rooms = self.loads.rooms.remove(&record.chain).unwrap_or_default();

        let chain = tail.chain(&record.chain);
        chain.head.seq += 1;
        if verdict.reason.is_some() {
            self.repeatable.insert(chain.id, self.rows.len());
        } else {
            self.repeatable.remove(&chain.id);
        }
        let row = Row {
            format: FORMAT,
            id,
            chain: Arc::clone(&record.chain),
            seq: chain.head.seq,
            time: record.time,
            repeats: record.repeats,
            verdict,
            edit: None,
            detail: None,
        };
        Ok(NewRow { row, verdict_id, chain_id: chain.id, changes: Vec::new(), attributes: None, note })
    }

    fn add_effect(&mut self, tail: &mut LogTail, new: &mut NewRow, effect: &Effect) -> Result<(), StoreError> {
        let seq = new.row.seq;
        match effect {
            Effect::Update { part, data, summary } => {
                new.row.edit = Some(summary.clone());
                if part == CONTENT {
                    tail.chain(&new.row.chain).edit_seq = seq.cast_signed();
                    self.note_edit(new);
                } else {
                    new.changes.push(json!({ "edit": { "room": part } }));
                }
                self.add_update(new, part, data)?;
            }
            Effect::Bind { part, peers, author } => {
                peers.iter().for_each(|peer| self.add_peer(new, part, *peer, author))
            }
            Effect::Clear { part } => self.add_snapshot(new, part, seq, &[])?,
            Effect::Relay(summary) => {
                new.row.edit = Some(summary.clone());
                let is_in_another_room = new.changes.iter().any(|change| change.get("edit").is_some());
                if !is_in_another_room {
                    self.note_edit(new);
                }
            }
            Effect::Replace { part, data, detail } => {
                new.changes.extend(detail.clone());
                if part == CONTENT {
                    self.note_edit(new);
                }
                self.add_snapshot(new, part, seq, data)?;
            }
            Effect::Message(_) | Effect::Size { .. } => {}
            Effect::Note(note) => new.changes.push(note.clone()),
            Effect::Chore(task) => new.changes.push(task.describe()),
            Effect::Changes(changes) => {
                new.changes.extend(changes.iter().map(Change::describe));
                new.attributes = history::attributes(changes);
            }
        }
        Ok(())
    }

    fn note_edit(&mut self, new: &NewRow) {
        let latest = self.edited_at.entry(new.chain_id).or_insert(new.row.time);
        *latest = new.row.time.max(*latest);
    }

    fn add_update(&mut self, new: &mut NewRow, part: &str, data: &[u8]) -> Result<(), StoreError> {
        let stored = content::at_rest(self.keys.secret, &new.row.chain, data)?;
        new.note.encrypted_update =
            content::is_encrypted(self.keys.secret, &new.row.chain, data).then(|| Hash::of(&stored));
        let seq = new.row.seq.cast_signed();
        let row = updates::Model { chain_id: new.chain_id, seq, part: part.to_owned(), data: stored };
        self.tables.log.updates.push(row);
        Ok(())
    }

    fn add_peer(&mut self, new: &mut NewRow, part: &str, peer: u64, author: &str) {
        let chain_id = new.chain_id;
        new.note.peers.push(PeerNote { room: part.to_owned(), peer: peer.to_string(), author: author.to_owned() });
        let row = peers::Model { chain_id, part: part.to_owned(), peer: peer.cast_signed(), author: author.to_owned() };
        self.peers.insert((chain_id, part.to_owned(), peer), row);
    }

    /// It takes the place of the room's updates up to `seq`.
    fn add_snapshot(&mut self, new: &mut NewRow, part: &str, seq: u64, data: &[u8]) -> Result<(), StoreError> {
        let data = content::at_rest(self.keys.secret, &new.row.chain, data)?;
        new.note.snapshots.push(SnapshotNote { room: part.to_owned(), seq, hash: Hash::of(&data) });
        let row = snapshots::Model { chain_id: new.chain_id, part: part.to_owned(), seq: seq.cast_signed(), data };
        self.tables.snapshots.push(row);
        Ok(())
    }

    fn finish_row(&mut self, tail: &mut LogTail, record: &Record, mut new: NewRow) -> Result<DecisionId, StoreError> {
        self.copy_to_history(&mut new)?;
        let NewRow { mut row, verdict_id, mut changes, mut note, .. } = new;
        if let Some(signer) = self.keys.signer {
            note.sign(&row, signer).map_err(StoreError::unreadable)?;
        }
        changes.extend(note.into_entry());
        row.detail = (!changes.is_empty()).then(|| Value::from(changes).to_string());
        if let Some(shadow) = record.decision.disagreement().filter(|_| record.operation != HYPOTHETICAL) {
            self.tables.disagreements.push(disagreements::Model {
                version: shadow.version.cast_signed(),
                row_id: row.id.cast_signed(),
                reason: shadow.reason.map(|reason| reason.to_string()),
                policies: json!(shadow.policies).to_string(),
            });
        }
        tail.last_row_id = row.id;
        self.rows.push((row, verdict_id));
        Ok(DecisionId(tail.last_row_id))
    }

    fn copy_to_history(&mut self, new: &mut NewRow) -> Result<(), StoreError> {
        let detail = (!new.changes.is_empty()).then(|| json!(new.changes).to_string());
        let Some(detail) = detail.filter(|detail| history::shapes_access(detail)) else { return Ok(()) };
        let copy = access_history::Model {
            row_id: new.row.id.cast_signed(),
            time: new.row.time.millis(),
            detail,
            attributes: new.attributes.take(),
        };
        let hashed = history_row(&copy)?;
        new.note.table_rows.insert(hashed.name, RowChange { was: None, is: Some(hashed.hash) });
        self.tables.salts.extend(hashed.salt);
        self.tables.history.push(copy);
        Ok(())
    }
}
