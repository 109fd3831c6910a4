//! The table that holds the baseline: seals a database, reads the baseline back, and moves it.

use std::collections::BTreeMap;

use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseConnection, EntityTrait, ExprTrait, QueryFilter, TransactionTrait,
    sea_query::{Expr, OnConflict},
};
use tiergate_audit::{
    Findings, Row,
    state::{Baseline, BaselineEntries, BaselineNote, Coverage, LoggedState, StateNote},
};
use tiergate_policies::Timestamp;

use super::{
    bound_tables::BOUND_TABLES,
    cells::{Cell, Table},
    read::{PAGE_ROWS, read_state, scan},
    tracked_write::save_salts,
};
use crate::{
    error::StoreError,
    tables::{ROWS_PER_STATEMENT, gateway_state, insert_all, last_row_id, state_baseline, state_salts},
};

/// Takes the tables as they are for the first baseline, unless there is one. The next row records its hash.
pub(crate) async fn seal(db: &DatabaseConnection) -> Result<(), StoreError> {
    if is_sealed(db).await? {
        return Ok(());
    }
    let db = db.begin().await?;
    // This takes the lock that every commit takes, on either database.
    let same = gateway_state::Column::LastCommit;
    gateway_state::Entity::update_many().col_expr(same, Expr::col(same).add(0)).exec(&db).await?;
    if is_sealed(&db).await? {
        return Ok(());
    }
    salt_all_rows(&db).await?;
    let as_of = last_row_id(&db).await?;
    let coverage = Coverage { from_row: as_of + 1, since: Timestamp::now() };
    // Verify reports such findings for as long as their cause is there.
    let state = read_state(&db, &mut Findings::default()).await?;
    put(&db, Baseline { as_of, coverage, state }.entries().0).await?;
    Ok(db.commit().await?)
}

async fn is_sealed(db: &impl ConnectionTrait) -> Result<bool, StoreError> {
    Ok(state_baseline::Entity::find().one(db).await?.is_some())
}

async fn salt_all_rows(db: &impl ConnectionTrait) -> Result<(), StoreError> {
    state_salts::Entity::delete_many().exec(db).await?;
    for bound in BOUND_TABLES.iter() {
        let mut salts = Vec::new();
        bound.table.scan(db, PAGE_ROWS, |row| salts.extend(bound.new_salt(&row).transpose())).await?;
        save_salts(db, salts.into_iter().collect::<Result<_, _>>()?).await?;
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

/// The baseline, with no table row and with only the room of one tier's content.
pub(crate) async fn read_content_of(db: &impl ConnectionTrait, chain: &str) -> Result<Baseline, StoreError> {
    let names = [BaselineEntries::AS_OF, BaselineEntries::COVERAGE, &BaselineEntries::prefix_of_tier(chain)];
    let rows = state_baseline::Entity::find().filter(state_baseline::Column::Name.is_in(names)).all(db).await?;
    parse(&BaselineEntries(rows.into_iter().map(|row| (row.name, row.value)).collect()))
}

fn parse(entries: &BaselineEntries) -> Result<Baseline, StoreError> {
    entries.parse().map_err(|cause| StoreError::unreadable(format!("state_baseline: {cause}")))
}

/// Whether the database was sealed after its last row, so that no row records the seal yet.
pub(crate) async fn is_unrecorded(db: &impl ConnectionTrait, last_row_id: u64) -> Result<bool, StoreError> {
    let as_of = state_baseline::Entity::find_by_id(BaselineEntries::AS_OF).one(db).await?;
    Ok(as_of.is_some_and(|row| row.value == last_row_id.to_string()))
}

/// What the next row must note, if the seal [`is_unrecorded`].
pub(crate) async fn note_of_seal(
    db: &impl ConnectionTrait,
    last_row_id: u64,
) -> Result<Option<BaselineNote>, StoreError> {
    if !is_unrecorded(db, last_row_id).await? {
        return Ok(None);
    }
    Ok(Some(BaselineNote { hash: read(db, &mut Findings::default()).await?.hash(), replaces: None }))
}

/// How the baseline changes when it takes in rows that are about to be pruned.
pub(crate) struct BaselineMove {
    pub note: BaselineNote,
    changed: BTreeMap<String, String>,
    removed: Vec<String>,
}

impl BaselineMove {
    /// It follows from the baseline and `rows` alone, so nothing that was forged in the tables gets in.
    pub async fn plan(db: &impl ConnectionTrait, rows: &[&Row]) -> Result<Self, StoreError> {
        // Verify has reported what these rows show for as long as they were kept.
        let mut findings = Findings::default();
        let before = read(db, &mut findings).await?;
        let Baseline { as_of, coverage, state } = parse(&before)?;
        let mut logged = LoggedState::new(state, as_of);
        for row in rows {
            logged.apply(row, StateNote::of(row), &mut findings);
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
