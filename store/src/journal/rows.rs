//! The rows that can be appended to the journal.

use std::collections::{BTreeMap, btree_map::Entry};

use sea_orm::{
    ConnectionTrait, DbErr,
    sea_query::{Expr, OnConflict},
};

use crate::tables::{audit_inputs, audit_rows, audit_verdicts, chains, insert_all, peers, run_rows, updates};

/// The later of a chain's two times, of which either may be null.
pub(super) const LATER_EDIT: &str = "CASE WHEN excluded.edited_at IS NULL OR chains.edited_at > excluded.edited_at
                                     THEN chains.edited_at ELSE excluded.edited_at END";

/// What the decisions and edits of one commit, or of several in a row, add to the tables.
#[derive(Default)]
pub(crate) struct LogRows {
    pub inputs: Vec<audit_inputs::Model>,
    pub verdicts: Vec<audit_verdicts::Model>,
    pub audit: Vec<audit_rows::Model>,
    /// By ID. `edited_at` is set only where these rows change the content.
    pub heads: BTreeMap<i64, chains::Model>,
    pub updates: Vec<updates::Model>,
    pub peers: Vec<peers::Model>,
    pub run_rows: Vec<run_rows::Model>,
}

impl LogRows {
    /// Every other kind of row comes with an audit row.
    pub(super) fn is_empty(&self) -> bool {
        self.audit.is_empty()
    }

    /// The size of the values that can be large.
    pub(super) fn payload_bytes(&self) -> usize {
        let inputs: usize = self.inputs.iter().map(|row| row.json.len()).sum();
        let updates: usize = self.updates.iter().map(|row| row.data.len()).sum();
        inputs + updates
    }

    /// The names of the chains in which these rows change a room.
    pub(super) fn edited_chains(&self) -> impl Iterator<Item = &str> {
        let is_edited = |head: &&chains::Model| {
            head.edited_at.is_some()
                || self.updates.iter().any(|row| row.chain_id == head.id)
                || self.peers.iter().any(|row| row.chain_id == head.id)
        };
        self.heads.values().filter(is_edited).map(|head| head.name.as_str())
    }

    /// Adds the rows of the next commit.
    pub(super) fn extend(&mut self, later: Self) {
        self.inputs.extend(later.inputs);
        self.verdicts.extend(later.verdicts);
        self.audit.extend(later.audit);
        self.updates.extend(later.updates);
        self.peers.extend(later.peers);
        self.run_rows.extend(later.run_rows);
        for (id, head) in later.heads {
            match self.heads.entry(id) {
                Entry::Vacant(place) => drop(place.insert(head)),
                Entry::Occupied(place) => {
                    let known = place.into_mut();
                    known.seq = head.seq;
                    known.hash = head.hash;
                    known.edit_seq = head.edit_seq;
                    known.edited_at = known.edited_at.max(head.edited_at);
                }
            }
        }
    }

    /// Inserts them through sea-orm, on either database.
    pub async fn insert(self, db: &impl ConnectionTrait) -> Result<(), DbErr> {
        insert_all::<audit_inputs::Entity>(db, self.inputs, None).await?;
        insert_all::<audit_verdicts::Entity>(db, self.verdicts, None).await?;
        insert_all::<audit_rows::Entity>(db, self.audit, None).await?;
        let advance = OnConflict::column(chains::Column::Id)
            .update_columns([chains::Column::Seq, chains::Column::Hash, chains::Column::EditSeq])
            .value(chains::Column::EditedAt, Expr::cust(LATER_EDIT))
            .to_owned();
        insert_all::<chains::Entity>(db, self.heads.into_values().collect(), Some(&advance)).await?;
        insert_all::<updates::Entity>(db, self.updates, None).await?;
        let rebind = OnConflict::columns([peers::Column::ChainId, peers::Column::Part, peers::Column::Peer])
            .update_column(peers::Column::Author)
            .to_owned();
        insert_all::<peers::Entity>(db, self.peers, Some(&rebind)).await?;
        insert_all::<run_rows::Entity>(db, self.run_rows, None).await
    }
}
