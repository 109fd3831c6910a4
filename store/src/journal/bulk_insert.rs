//! Inserts rows through rusqlite, many to a statement, and in the order of their index.

use rusqlite::{Connection, ToSql};

use super::{LogRows, rows::LATER_EDIT};

const ROWS_PER_STATEMENT: usize = 32;

/// A failure leaves some rows inserted, so the transaction must be rolled back.
pub(super) fn insert(db: &Connection, rows: &mut LogRows) -> rusqlite::Result<()> {
    rows.inputs.sort_unstable_by(|one, other| one.hash.cmp(&other.hash));
    rows.updates.sort_unstable_by_key(|row| (row.chain_id, row.seq));

    insert_all(db, "audit_inputs (hash, fingerprint, salt, json)", "", &rows.inputs, |row| {
        [&row.hash, &row.fingerprint, &row.salt, &row.json]
    })?;
    let verdicts = "audit_verdicts (id, subject, delegator, token_id, operation, action, resource, decision, reason,
        policies, policy_version, policy_hash, inputs_hash)";
    insert_all(db, verdicts, "", &rows.verdicts, |row| {
        [
            &row.id,
            &row.subject,
            &row.delegator,
            &row.token_id,
            &row.operation,
            &row.action,
            &row.resource,
            &row.decision,
            &row.reason,
            &row.policies,
            &row.policy_version,
            &row.policy_hash,
            &row.inputs_hash,
        ]
    })?;
    let audit = "audit_rows (id, format, chain_id, seq, time, repeats, verdict_id, op_kinds, op_count, bytes, sha256,
        detail, hash, op_ids)";
    insert_all(db, audit, "", &rows.audit, |row| {
        [
            &row.id,
            &row.format,
            &row.chain_id,
            &row.seq,
            &row.time,
            &row.repeats,
            &row.verdict_id,
            &row.op_kinds,
            &row.op_count,
            &row.bytes,
            &row.sha256,
            &row.detail,
            &row.hash,
            &row.op_ids,
        ]
    })?;
    let advance = format!(
        "ON CONFLICT (id) DO UPDATE
         SET seq = excluded.seq, hash = excluded.hash, edit_seq = excluded.edit_seq, edited_at = {LATER_EDIT}"
    );
    let heads: Vec<_> = rows.heads.values().collect();
    insert_all(db, "chains (id, name, seq, hash, edit_seq, edited_at)", &advance, &heads, |row| {
        [&row.id, &row.name, &row.seq, &row.hash, &row.edit_seq, &row.edited_at]
    })?;
    insert_all(db, "updates (chain_id, seq, part, data)", "", &rows.updates, |row| {
        [&row.chain_id, &row.seq, &row.part, &row.data]
    })?;
    let rebind = "ON CONFLICT (chain_id, part, peer) DO UPDATE SET author = excluded.author";
    insert_all(db, "peers (chain_id, part, peer, author)", rebind, &rows.peers, |row| {
        [&row.chain_id, &row.part, &row.peer, &row.author]
    })?;
    insert_all(db, "run_rows (run, call_id, row_id, tool, inserted, deleted)", "", &rows.run_rows, |row| {
        [&row.run, &row.call_id, &row.row_id, &row.tool, &row.inserted, &row.deleted]
    })
}

fn insert_all<'a, Row, const COLUMNS: usize>(
    db: &Connection,
    into: &str,
    on_conflict: &str,
    rows: &'a [Row],
    values: impl Fn(&'a Row) -> [&'a dyn ToSql; COLUMNS],
) -> rusqlite::Result<()> {
    let (most, rest) = rows.split_at(rows.len() - rows.len() % ROWS_PER_STATEMENT);
    for (rows, per_statement) in [(most, ROWS_PER_STATEMENT), (rest, 1)] {
        if rows.is_empty() {
            continue;
        }
        let places = vec![format!("({})", ["?"; COLUMNS].join(",")); per_statement].join(",");
        // Without `OR FAIL`, SQLite copies each page that a statement changes, to be able to undo that statement alone.
        let mut statement = db.prepare_cached(&format!("INSERT OR FAIL INTO {into} VALUES {places} {on_conflict}"))?;
        for some in rows.chunks(per_statement) {
            for (place, value) in (1_usize..).zip(some.iter().flat_map(&values)) {
                statement.raw_bind_parameter(place, value)?;
            }
            statement.raw_execute()?;
        }
    }
    Ok(())
}
