//! Inserts rows through rusqlite, in the order of their index.
//!
//! Several rows share a statement, so that SQLite does not look for its place in the table anew for each. Such a
//! statement must not be a plain `INSERT`. To be able to undo that alone, SQLite would copy each page that it changes
//! into a temporary file. A failure rolls the whole transaction back anyway.

use std::sync::LazyLock;

use rusqlite::{Connection, ToSql, params, params_from_iter};

use super::{LogRows, rows::LATER_EDIT};

const ROWS_PER_STATEMENT: usize = 32;

const INPUTS: &str = "INSERT OR FAIL INTO audit_inputs (hash, fingerprint, salt, json)";
const VERDICTS: &str = "INSERT OR FAIL INTO audit_verdicts (id, subject, delegator, token_id, operation, action,
    resource, decision, reason, policies, policy_version, policy_hash, inputs_hash)";
const AUDIT_ROWS: &str = "INSERT OR FAIL INTO audit_rows (id, format, chain_id, seq, time, repeats, verdict_id,
    op_kinds, op_count, bytes, sha256, detail, hash, op_ids)";
const UPDATES: &str = "INSERT OR FAIL INTO updates (chain_id, seq, part, data)";
const PEERS: &str = "INSERT OR REPLACE INTO peers (chain_id, part, peer, author)";
const RUN_ROWS: &str = "INSERT OR FAIL INTO run_rows (run, call_id, row_id, tool, inserted, deleted)";
static HEAD: LazyLock<String> = LazyLock::new(|| {
    format!(
        "INSERT INTO chains (id, name, seq, hash, edit_seq, edited_at) VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id)
         DO UPDATE SET seq = excluded.seq, hash = excluded.hash, edit_seq = excluded.edit_seq, edited_at = {LATER_EDIT}"
    )
});

pub(super) fn insert(db: &Connection, rows: &mut LogRows) -> rusqlite::Result<()> {
    rows.inputs.sort_unstable_by(|one, other| one.hash.cmp(&other.hash));
    rows.updates.sort_unstable_by_key(|row| (row.chain_id, row.seq));

    insert_all(db, INPUTS, &rows.inputs, |row| [&row.hash, &row.fingerprint, &row.salt, &row.json])?;
    insert_all(db, VERDICTS, &rows.verdicts, |row| {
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
    insert_all(db, AUDIT_ROWS, &rows.audit, |row| {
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
    let mut advance = db.prepare_cached(&HEAD)?;
    for row in rows.heads.values() {
        advance.execute(params![row.id, row.name, row.seq, row.hash, row.edit_seq, row.edited_at])?;
    }
    insert_all(db, UPDATES, &rows.updates, |row| [&row.chain_id, &row.seq, &row.part, &row.data])?;
    insert_all(db, PEERS, &rows.peers, |row| [&row.chain_id, &row.part, &row.peer, &row.author])?;
    insert_all(db, RUN_ROWS, &rows.run_rows, |row| {
        [&row.run, &row.call_id, &row.row_id, &row.tool, &row.inserted, &row.deleted]
    })
}

/// `insert` is the statement up to its values. Rows that do not fill a statement go one by one, so that each table
/// needs only two prepared statements.
fn insert_all<Row, const COLUMNS: usize>(
    db: &Connection,
    insert: &str,
    rows: &[Row],
    values: impl Fn(&Row) -> [&dyn ToSql; COLUMNS],
) -> rusqlite::Result<()> {
    let (in_groups, rest) = rows.split_at(rows.len() - rows.len() % ROWS_PER_STATEMENT);
    for (rows, group_size) in [(in_groups, ROWS_PER_STATEMENT), (rest, 1)] {
        if rows.is_empty() {
            continue;
        }
        let placeholders = format!("({})", ["?"; COLUMNS].join(", "));
        let sql = format!("{insert} VALUES {}", vec![placeholders; group_size].join(", "));
        let mut statement = db.prepare_cached(&sql)?;
        for group in rows.chunks(group_size) {
            statement.execute(params_from_iter(group.iter().flat_map(&values)))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_inserted_whatever_their_number_and_a_conflict_is_an_error() -> rusqlite::Result<()> {
        let insert = "INSERT OR FAIL INTO squares (number, square)";
        for count in [0, 1, ROWS_PER_STATEMENT, 2 * ROWS_PER_STATEMENT + 5] {
            let db = Connection::open_in_memory()?;
            db.execute_batch("CREATE TABLE squares (number INTEGER PRIMARY KEY, square INTEGER)")?;
            let rows: Vec<_> = (0..count as i64).map(|number| (number, number * number)).collect();
            insert_all(&db, insert, &rows, |row| [&row.0, &row.1])?;

            let mut select = db.prepare("SELECT number, square FROM squares ORDER BY number")?;
            let stored: Vec<(i64, i64)> = select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
            assert_eq!(stored, rows);
            assert_eq!(insert_all(&db, insert, &rows, |row| [&row.0, &row.1]).is_err(), count > 0);
        }
        Ok(())
    }
}
