//! The table rows of one commit: hashes its audit rows onto their chains, and inserts them all.

use std::collections::{BTreeMap, HashMap};

use sea_orm::ConnectionTrait;
use tiergate_audit::Row;
use tiergate_policies::Timestamp;

use super::tail::LogTail;
use crate::{
    error::StoreError,
    journal::LogRows,
    state::save_salts,
    tables::{access_history, audit_rows, chains, content, disagreements, insert_all, snapshots, state_salts},
};

/// What one commit adds to each table.
#[derive(Default)]
pub(super) struct Rows {
    /// Without the verdicts and inputs, which must be known before a commit is planned.
    pub log: LogRows,
    pub disagreements: Vec<disagreements::Model>,
    pub history: Vec<access_history::Model>,
    pub salts: Vec<state_salts::Model>,
    pub snapshots: Vec<snapshots::Model>,
}

impl Rows {
    pub async fn insert(self, db: &impl ConnectionTrait) -> Result<(), StoreError> {
        self.log.insert(db).await?;
        insert_all::<disagreements::Entity>(db, self.disagreements, None).await?;
        insert_all::<access_history::Entity>(db, self.history, None).await?;
        save_salts(db, self.salts).await?;
        for snapshot in self.snapshots {
            content::compact(db, snapshot).await?;
        }
        Ok(())
    }
}

/// Hashes the rows onto their chains, and returns them with the new heads.
pub(super) fn hash_onto_chains(
    rows: Vec<(Row, i64)>,
    edited_at: &HashMap<i64, Timestamp>,
    tail: &mut LogTail,
) -> (Vec<audit_rows::Model>, BTreeMap<i64, chains::Model>) {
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
        edited_at: edited_at.get(&id).map(|time| time.millis()),
    });
    (sealed, heads.map(|head| (head.id, head)).collect())
}
