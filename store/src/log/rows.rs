//! The table rows of one commit: hashes its audit rows onto their chains, and inserts them all.

use std::collections::{BTreeMap, HashMap};

use sea_orm::{
    ConnectionTrait,
    sea_query::{Expr, OnConflict},
};
use tiergate_audit::Row;
use tiergate_policies::Timestamp;

use super::tail::LogTail;
use crate::{
    error::StoreError,
    state::save_salts,
    tables::{
        access_history, audit_rows, chains, content, disagreements, insert_all, peers, run_rows, snapshots,
        state_salts, updates,
    },
};

/// The later of a chain's two times, of which either may be null.
const LATER_EDIT: &str = "CASE WHEN excluded.edited_at IS NULL OR chains.edited_at > excluded.edited_at
                          THEN chains.edited_at ELSE excluded.edited_at END";

/// What one commit adds to each table.
#[derive(Default)]
pub(super) struct Rows {
    pub audit: Vec<audit_rows::Model>,
    /// `edited_at` is set only where this commit changes the content.
    pub heads: Vec<chains::Model>,
    pub updates: Vec<updates::Model>,
    pub peers: Vec<peers::Model>,
    pub run_rows: Vec<run_rows::Model>,
    pub disagreements: Vec<disagreements::Model>,
    pub history: Vec<access_history::Model>,
    pub salts: Vec<state_salts::Model>,
    pub snapshots: Vec<snapshots::Model>,
}

impl Rows {
    pub async fn insert(self, db: &impl ConnectionTrait) -> Result<(), StoreError> {
        insert_all::<audit_rows::Entity>(db, self.audit, None).await?;
        let advance = OnConflict::column(chains::Column::Id)
            .update_columns([chains::Column::Seq, chains::Column::Hash, chains::Column::EditSeq])
            .value(chains::Column::EditedAt, Expr::cust(LATER_EDIT))
            .to_owned();
        insert_all::<chains::Entity>(db, self.heads, Some(&advance)).await?;
        insert_all::<updates::Entity>(db, self.updates, None).await?;
        let rebind = OnConflict::columns([peers::Column::ChainId, peers::Column::Part, peers::Column::Peer])
            .update_column(peers::Column::Author)
            .to_owned();
        insert_all::<peers::Entity>(db, self.peers, Some(&rebind)).await?;
        insert_all::<run_rows::Entity>(db, self.run_rows, None).await?;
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
) -> (Vec<audit_rows::Model>, Vec<chains::Model>) {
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
    (sealed, heads.collect())
}
