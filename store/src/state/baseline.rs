//! The table that holds the baseline: seals a database, reads the baseline back, and moves it.

use std::collections::BTreeMap;

use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseConnection, DatabaseTransaction, EntityTrait, QueryFilter, TransactionTrait,
    sea_query::{Expr, OnConflict},
};
use tiergate_audit::{
    Finding, Findings, PublicKey, Row,
    state::{Baseline, BaselineEntries, BaselineNote, Coverage, LoggedState, StateNote},
};
use tiergate_policies::Timestamp;

use super::{
    bound_tables::BOUND_TABLES,
    cells::{Cell, Table},
    loads::PendingLoads,
    read::{PAGE_ROWS, read_state, scan},
};
use crate::{
    error::StoreError,
    tables::{ROWS_PER_STATEMENT, gateway_state, insert_all, last_row_id, state_baseline, state_salts, unless_there},
};

/// Takes the tables as they are for the first baseline, unless there is one. The next row records its hash.
pub(crate) async fn seal(db: &DatabaseConnection, loads: &PendingLoads) -> Result<(), StoreError> {
    if !is_sealed(db).await? {
        let locked = lock(db).await?;
        if !is_sealed(&locked).await? {
            write_seal(&locked).await?;
        }
        locked.commit().await?;
    }
    note_seal(db, loads).await
}

/// Seals the tables again, for a log whose earlier notes were signed with a key that is lost.
pub(crate) async fn seal_again(db: &DatabaseConnection, loads: &PendingLoads) -> Result<(), StoreError> {
    let locked = lock(db).await?;
    state_baseline::Entity::delete_many().exec(&locked).await?;
    write_seal(&locked).await?;
    locked.commit().await?;
    note_seal(db, loads).await
}

/// Takes the lock that every commit takes, on either database.
async fn lock(db: &DatabaseConnection) -> Result<DatabaseTransaction, StoreError> {
    let locked = db.begin().await?;
    let same = gateway_state::Column::LastCommit;
    gateway_state::Entity::update_many().col_expr(same, Expr::col(same)).exec(&locked).await?;
    Ok(locked)
}

async fn write_seal(db: &impl ConnectionTrait) -> Result<(), StoreError> {
    add_missing_salts(db).await?;
    let as_of = last_row_id(db).await?;
    let coverage = Coverage { from_row: as_of + 1, since: Timestamp::now() };
    // Verify reports such findings for as long as their cause is there.
    let state = read_state(db, &mut Findings::default()).await?;
    put(db, Baseline { as_of, coverage, state }.entries().0).await
}

async fn note_seal(db: &impl ConnectionTrait, loads: &PendingLoads) -> Result<(), StoreError> {
    let last_row = last_row_id(db).await?;
    if is_unrecorded(db, last_row).await? {
        let hash = read(db, &mut Findings::default()).await?.hash();
        loads.note_seal(last_row + 1, BaselineNote { hash, replaces: None });
    }
    Ok(())
}

async fn is_sealed(db: &impl ConnectionTrait) -> Result<bool, StoreError> {
    Ok(state_baseline::Entity::find().one(db).await?.is_some())
}

async fn add_missing_salts(db: &impl ConnectionTrait) -> Result<(), StoreError> {
    for bound in BOUND_TABLES.iter() {
        let mut salts = Vec::new();
        bound.table.scan(db, PAGE_ROWS, |row| salts.extend(bound.new_salt(&row).transpose())).await?;
        let salts = salts.into_iter().collect::<Result<_, _>>()?;
        insert_all::<state_salts::Entity>(db, salts, Some(&unless_there::<state_salts::Entity>())).await?;
    }
    Ok(())
}

async fn put(db: &impl ConnectionTrait, entries: BTreeMap<String, String>) -> Result<(), StoreError> {
    let rows = entries.into_iter().map(|(name, value)| state_baseline::Model { name, value }).collect();
    let replace =
        OnConflict::column(state_baseline::Column::Name).update_column(state_baseline::Column::Value).to_owned();
    Ok(insert_all::<state_baseline::Entity>(db, rows, Some(&replace)).await?)
}

/// Empty until the database is sealed.
pub(crate) async fn read(db: &impl ConnectionTrait, findings: &mut Findings) -> Result<BaselineEntries, StoreError> {
    let mut entries = BaselineEntries::default();
    let take = |row: Vec<Cell>| match <[Cell; 2]>::try_from(row) {
        Ok([Cell::Text(name), Cell::Text(value)]) => entries.0.insert(name, value).is_none(),
        _ => false,
    };
    scan(db, &Table::of::<state_baseline::Entity>(), PAGE_ROWS, findings, take).await?;
    Ok(entries)
}

/// Whether the database was sealed after its last row, so that no row records the seal yet.
pub(crate) async fn is_unrecorded(db: &impl ConnectionTrait, last_row_id: u64) -> Result<bool, StoreError> {
    let as_of = state_baseline::Entity::find_by_id(BaselineEntries::AS_OF).one(db).await?;
    Ok(as_of.is_some_and(|row| row.value == last_row_id.to_string()))
}

/// How the baseline changes when it takes in rows that are about to be pruned.
pub(crate) struct BaselineMove {
    pub note: BaselineNote,
    changed: BTreeMap<String, String>,
    removed: Vec<String>,
}

impl BaselineMove {
    /// It follows from the baseline and `rows` alone, so nothing that was forged in the tables gets in. It fails if the
    /// rows show a forgery, since verify would pass once they are gone.
    pub fn plan(
        (before, baseline): (BaselineEntries, Baseline),
        rows: &[&Row],
        key: &PublicKey,
    ) -> Result<Self, Finding> {
        let Baseline { as_of, coverage, state } = baseline;
        let mut logged = LoggedState::new(state, as_of);
        let mut findings = Findings::default();
        for row in rows.iter().filter(|row| row.id > as_of) {
            let note = StateNote::of(row);
            findings.extend(note.check_signature(key, row));
            logged.apply(row, note, &mut findings);
        }
        if let Some(finding) = findings.first.into_iter().next() {
            return Err(finding);
        }
        let as_of = rows.last().map_or(as_of, |last| std::cmp::max(as_of, last.id));
        let after = Baseline { as_of, coverage, state: logged.into_state() }.entries();
        Ok(Self {
            note: BaselineNote { hash: after.hash(), replaces: Some(before.hash()) },
            removed: before.0.keys().filter(|name| !after.0.contains_key(*name)).cloned().collect(),
            changed: after.0.into_iter().filter(|(name, value)| before.0.get(name) != Some(value)).collect(),
        })
    }

    pub async fn carry_out(&self, db: &impl ConnectionTrait) -> Result<(), StoreError> {
        for names in self.removed.chunks(ROWS_PER_STATEMENT) {
            state_baseline::Entity::delete_many().filter(state_baseline::Column::Name.is_in(names)).exec(db).await?;
        }
        put(db, self.changed.clone()).await
    }
}
