//! Inserts rows through rusqlite, in the order of their index.
//!
//! Each statement inserts one row. For a statement of several, SQLite copies each page that it changes into a
//! temporary file, to be able to undo that statement alone.

use std::sync::LazyLock;

use rusqlite::{Connection, Statement, params};

use super::{LogRows, rows::LATER_EDIT};

const INPUTS: &str = "INSERT INTO audit_inputs (hash, fingerprint, salt, json) VALUES (?, ?, ?, ?)";
const VERDICT: &str = "INSERT INTO audit_verdicts (id, subject, delegator, token_id, operation, action, resource,
    decision, reason, policies, policy_version, policy_hash, inputs_hash) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
const AUDIT_ROW: &str = "INSERT INTO audit_rows (id, format, chain_id, seq, time, repeats, verdict_id, op_kinds,
    op_count, bytes, sha256, detail, hash, op_ids) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
const UPDATE: &str = "INSERT INTO updates (chain_id, seq, part, data) VALUES (?, ?, ?, ?)";
const PEER: &str = "INSERT OR REPLACE INTO peers (chain_id, part, peer, author) VALUES (?, ?, ?, ?)";
const RUN_ROW: &str = "INSERT INTO run_rows (run, call_id, row_id, tool, inserted, deleted) VALUES (?, ?, ?, ?, ?, ?)";
static HEAD: LazyLock<String> = LazyLock::new(|| {
    format!(
        "INSERT INTO chains (id, name, seq, hash, edit_seq, edited_at) VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id)
         DO UPDATE SET seq = excluded.seq, hash = excluded.hash, edit_seq = excluded.edit_seq, edited_at = {LATER_EDIT}"
    )
});

pub(super) fn insert(db: &Connection, rows: &mut LogRows) -> rusqlite::Result<()> {
    rows.inputs.sort_unstable_by(|one, other| one.hash.cmp(&other.hash));
    rows.updates.sort_unstable_by_key(|row| (row.chain_id, row.seq));

    for_each(db, INPUTS, rows.inputs.iter(), |insert, row| {
        insert.execute(params![row.hash, row.fingerprint, row.salt, row.json])
    })?;
    for_each(db, VERDICT, rows.verdicts.iter(), |insert, row| {
        insert.execute(params![
            row.id,
            row.subject,
            row.delegator,
            row.token_id,
            row.operation,
            row.action,
            row.resource,
            row.decision,
            row.reason,
            row.policies,
            row.policy_version,
            row.policy_hash,
            row.inputs_hash
        ])
    })?;
    for_each(db, AUDIT_ROW, rows.audit.iter(), |insert, row| {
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
        ])
    })?;
    for_each(db, &HEAD, rows.heads.values(), |insert, row| {
        insert.execute(params![row.id, row.name, row.seq, row.hash, row.edit_seq, row.edited_at])
    })?;
    for_each(db, UPDATE, rows.updates.iter(), |insert, row| {
        insert.execute(params![row.chain_id, row.seq, row.part, row.data])
    })?;
    for_each(db, PEER, rows.peers.iter(), |insert, row| {
        insert.execute(params![row.chain_id, row.part, row.peer, row.author])
    })?;
    for_each(db, RUN_ROW, rows.run_rows.iter(), |insert, row| {
        insert.execute(params![row.run, row.call_id, row.row_id, row.tool, row.inserted, row.deleted])
    })
}

/// Prepares `sql` if there is a row, and has `execute` run it for each.
fn for_each<Row>(
    db: &Connection,
    sql: &str,
    mut rows: impl ExactSizeIterator<Item = Row>,
    execute: impl Fn(&mut Statement<'_>, Row) -> rusqlite::Result<usize>,
) -> rusqlite::Result<()> {
    if rows.len() == 0 {
        return Ok(());
    }
    let mut statement = db.prepare_cached(sql)?;
    rows.try_for_each(|row| execute(&mut statement, row).map(drop))
}
