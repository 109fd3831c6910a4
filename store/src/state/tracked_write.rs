//! Hashes table rows before and after a write, for the audit row to note both.
//!
//! The hash from before shows a forged row that the gateway then wrote over. Without it, the write would make the
//! forgery look like the gateway's own.

use std::collections::{BTreeMap, HashMap};

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, sea_query::OnConflict};
use tiergate_audit::state::RowChange;

use super::{
    bound_tables::{BoundTable, RowKey},
    cells::Cell,
};
use crate::{
    error::StoreError,
    tables::{ROWS_PER_STATEMENT, insert_all, state_salts},
};

/// Some rows of bound tables, while a transaction writes them.
pub(crate) struct TrackedWrite {
    keys: Vec<RowKey>,
    changes: BTreeMap<String, RowChange>,
    /// The names of those that had a salt.
    salted: Vec<String>,
}

impl TrackedWrite {
    pub async fn begin(db: &impl ConnectionTrait, keys: Vec<RowKey>) -> Result<Self, StoreError> {
        let mut changes: BTreeMap<_, _> =
            keys.iter().map(|key| (key.name(), RowChange { was: None, is: None })).collect();
        let rows = read(db, &keys).await?;
        let with_salt = rows.iter().filter(|(bound, row)| bound.needs_salt(row));
        let salted: Vec<_> = with_salt.map(|(bound, row)| bound.name_of(row)).collect();
        let mut salts = HashMap::new();
        for names in salted.chunks(ROWS_PER_STATEMENT) {
            let found = state_salts::Entity::find().filter(state_salts::Column::Name.is_in(names)).all(db).await?;
            salts.extend(found.into_iter().map(|row| (row.name, row.salt)));
        }
        for (bound, row) in rows {
            let name = bound.name_of(&row);
            let was = Some(bound.hash(&row, salts.get(&name)));
            changes.insert(name, RowChange { was, is: None });
        }
        Ok(Self { keys, changes, salted })
    }

    /// Each row gets a new salt, so that nothing is left from which its earlier values could be guessed.
    pub async fn finish(mut self, db: &impl ConnectionTrait) -> Result<BTreeMap<String, RowChange>, StoreError> {
        for names in self.salted.chunks(ROWS_PER_STATEMENT) {
            state_salts::Entity::delete_many().filter(state_salts::Column::Name.is_in(names)).exec(db).await?;
        }
        let mut salts = Vec::new();
        for (bound, row) in read(db, &self.keys).await? {
            let salt = bound.new_salt(&row)?;
            let hash = bound.hash(&row, salt.as_ref().map(|row| &row.salt));
            self.changes.entry(bound.name_of(&row)).and_modify(|change| change.is = Some(hash));
            salts.extend(salt);
        }
        save_salts(db, salts).await?;
        Ok(self.changes)
    }
}

pub(crate) async fn save_salts(db: &impl ConnectionTrait, salts: Vec<state_salts::Model>) -> Result<(), StoreError> {
    let replace = OnConflict::column(state_salts::Column::Name).update_column(state_salts::Column::Salt).to_owned();
    Ok(insert_all::<state_salts::Entity>(db, salts, Some(&replace)).await?)
}

/// Each row once, however often its key is given.
async fn read(db: &impl ConnectionTrait, keys: &[RowKey]) -> Result<Vec<(&'static BoundTable, Vec<Cell>)>, StoreError> {
    let mut by_table = BTreeMap::<_, BTreeMap<_, _>>::new();
    for key in keys {
        by_table.entry(key.table).or_default().insert(key.name(), key.key.as_slice());
    }
    let mut rows = Vec::new();
    for (table, keys) in by_table {
        let bound = BoundTable::named(table)?;
        let keys: Vec<_> = keys.into_values().collect();
        for keys in keys.chunks(ROWS_PER_STATEMENT) {
            rows.extend(bound.table.lock_rows(db, keys).await?.into_iter().map(|row| (bound, row)));
        }
    }
    Ok(rows)
}
