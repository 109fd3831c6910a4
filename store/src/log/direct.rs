//! Commits of decisions and edits alone, which are nearly all, go to SQLite from the writer's own thread.
//!
//! By way of sea-orm, each statement is built anew and handed to another thread, which costs more than running it.

use std::{path::Path, sync::Arc, time::Duration};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, params};

use super::{
    Effect, Record,
    batch::{Batch, Keys},
    queue::Job,
    rows::Rows,
    tail::{LogTail, sealed_inputs},
};
use crate::{database::QueryCounts, decision_id::DecisionId, error::StoreError, state::LoadNotes, tables::history};

/// SQLite walks its whole cache after many commits, so a larger one is slower.
const CACHE_KIB: i64 = 4 << 10;

/// The SQLite connection that the writer's thread uses without sea-orm.
pub(crate) struct DirectConnection {
    db: Connection,
    queries: Arc<QueryCounts>,
}

impl DirectConnection {
    pub fn open(file: &Path, queries: &Arc<QueryCounts>) -> Result<Self, StoreError> {
        let db =
            Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        db.pragma_update(None, "synchronous", "FULL")?;
        db.pragma_update(None, "cache_size", -CACHE_KIB)?;
        db.busy_timeout(Duration::ZERO)?;
        Ok(Self { db, queries: Arc::clone(queries) })
    }

    /// `None` if the jobs need more than this can do, or another connection is writing. Nothing has changed then.
    pub(super) fn commit(
        &self,
        tail: &mut LogTail,
        jobs: &[&Job],
        loads: &LoadNotes,
        keys: Keys<'_>,
    ) -> Result<Option<Vec<Option<DecisionId>>>, StoreError> {
        let is_plain = |effect: &Effect| match effect {
            Effect::Update { .. } | Effect::Relay(_) | Effect::Bind { .. } | Effect::Size { .. } => true,
            Effect::Note(note) => !history::shapes_access(&note.to_string()),
            Effect::Changes(changes) => changes.is_empty(),
            _ => false,
        };
        let mut records = Vec::with_capacity(jobs.len());
        for job in jobs {
            match job {
                Job::Entry(entry) if entry.run_total().is_some() => return Ok(None),
                Job::Entry(entry) if entry.effects().all(is_plain) => records.extend(entry.records()),
                Job::Flush => {}
                _ => return Ok(None),
            }
        }
        if tail.last_seen.are_due(&records) || records.iter().any(|record| record.decision.disagreement().is_some()) {
            return Ok(None);
        }
        match self.run("BEGIN IMMEDIATE", []) {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => return Ok(None),
            begun => begun?,
        };
        let written = self.store_verdicts(tail, &records).and_then(|()| {
            let (ids, rows) = Batch::plan(tail, jobs, Vec::new(), loads, keys)?;
            self.append(rows)?;
            self.run("COMMIT", [])?;
            Ok(Some(ids))
        });
        if !self.db.is_autocommit() {
            self.run("ROLLBACK", [])?;
        }
        self.queries.count_write();
        written
    }

    fn run(&self, sql: &str, values: impl rusqlite::Params) -> rusqlite::Result<usize> {
        self.db.prepare_cached(sql)?.execute(values)
    }

    fn store_verdicts(&self, tail: &mut LogTail, records: &[&Record]) -> Result<(), StoreError> {
        for record in tail.records_with_new_verdicts(records) {
            let mut find = self.db.prepare_cached("SELECT hash FROM audit_inputs WHERE fingerprint = ?")?;
            let hash = match find.query_row([record.decision.inputs_fingerprint()], |row| row.get(0)).optional()? {
                Some(hash) => hash,
                None => {
                    let row = sealed_inputs(&record.decision)?;
                    let sql = "INSERT INTO audit_inputs (hash, fingerprint, salt, json) VALUES (?, ?, ?, ?)";
                    self.run(sql, params![row.hash, row.fingerprint, row.salt, row.json])?;
                    row.hash
                }
            };
            let row = tail.add_verdict(record, &hash)?;
            self.run(
                "INSERT INTO audit_verdicts (id, subject, delegator, token_id, operation, action, resource, decision,
                 reason, policies, policy_version, policy_hash, inputs_hash) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                params![
                    row.id, row.subject, row.delegator, row.token_id, row.operation, row.action, row.resource,
                    row.decision, row.reason, row.policies, row.policy_version, row.policy_hash, row.inputs_hash
                ],
            )?;
        }
        Ok(())
    }

    fn append(&self, Rows { audit, heads, updates, peers, run_rows, .. }: Rows) -> rusqlite::Result<()> {
        let mut insert = self.db.prepare_cached(
            "INSERT INTO audit_rows (id, format, chain_id, seq, time, repeats, verdict_id, op_kinds, op_count, bytes,
             sha256, detail, hash, op_ids) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?;
        for row in audit {
            insert.execute(params![
                row.id,
                row.format,
                row.chain_id,
                row.seq,
                row.time,
                row.repeats,
                row.verdict_id,
                row.op_kinds,
                row.op_count,
                row.bytes,
                row.sha256,
                row.detail,
                row.hash,
                row.op_ids
            ])?;
        }
        let mut advance = self.db.prepare_cached(
            "UPDATE chains SET seq = ?2, hash = ?3, edit_seq = ?4, edited_at = coalesce(max(edited_at, ?5), edited_at, ?5)
             WHERE id = ?1",
        )?;
        for row in heads {
            if advance.execute(params![row.id, row.seq, row.hash, row.edit_seq, row.edited_at])? == 0 {
                let sql = "INSERT INTO chains (id, name, seq, hash, edit_seq, edited_at) VALUES (?, ?, ?, ?, ?, ?)";
                self.run(sql, params![row.id, row.name, row.seq, row.hash, row.edit_seq, row.edited_at])?;
            }
        }
        let mut insert =
            self.db.prepare_cached("INSERT INTO updates (chain_id, seq, part, data) VALUES (?, ?, ?, ?)")?;
        for row in updates {
            insert.execute(params![row.chain_id, row.seq, row.part, row.data])?;
        }
        for row in peers {
            let sql = "INSERT OR REPLACE INTO peers (chain_id, part, peer, author) VALUES (?, ?, ?, ?)";
            self.run(sql, params![row.chain_id, row.part, row.peer, row.author])?;
        }
        for row in run_rows {
            let sql = "INSERT INTO run_rows (run, call_id, row_id, tool, inserted, deleted) VALUES (?, ?, ?, ?, ?, ?)";
            self.run(sql, params![row.run, row.call_id, row.row_id, row.tool, row.inserted, row.deleted])?;
        }
        Ok(())
    }
}
