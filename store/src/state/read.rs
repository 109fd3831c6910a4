//! Hashes all that the tables hold now.

use std::collections::{BTreeMap, HashMap};

use sea_orm::ConnectionTrait;
use tiergate_audit::{
    Finding, Findings,
    state::{Hash, PeerOwner, State, StoredBlob, is_loaded_table},
};

use super::{
    bound_tables::{BOUND_TABLES, BoundTable},
    cells::{Cell, Table},
};
use crate::{
    error::StoreError,
    tables::{chains, peers, snapshots, state_salts, updates},
};

pub(super) const PAGE_ROWS: u64 = 2000;
/// A snapshot can have many megabytes.
const PAGE_SNAPSHOTS: u64 = 16;

/// `findings` gets what is stored and has no place in a [`State`].
pub(crate) async fn read_state(db: &impl ConnectionTrait, findings: &mut Findings) -> Result<State, StoreError> {
    let mut salts = read_salts(db, findings).await?;
    let table_rows = hash_tables(db, BOUND_TABLES.iter(), &mut salts, findings).await?;
    for name in salts.keys() {
        findings.push(Finding::general(format!("state_salts has a salt for {name}, which needs none")));
    }
    let mut state = State { table_rows, ..State::default() };
    read_rooms(db, &mut state, findings).await?;
    Ok(state)
}

/// The rows of the tables that the access index is loaded from.
pub(super) async fn read_access(db: &impl ConnectionTrait) -> Result<BTreeMap<String, Hash>, StoreError> {
    let mut findings = Findings::default();
    let mut salts = read_salts(db, &mut findings).await?;
    let loaded: Vec<_> = BOUND_TABLES.iter().filter(|bound| is_loaded_table(bound.table.name)).collect();
    let rows = hash_tables(db, loaded.into_iter(), &mut salts, &mut findings).await?;
    // The hash would leave out such a row, and the index would have it.
    findings.first.first().map_or(Ok(rows), |finding| Err(StoreError::unreadable(finding)))
}

/// `take` says whether a row has the keys and types that the gateway writes.
pub(crate) async fn scan(
    db: &impl ConnectionTrait,
    table: &Table,
    page_rows: u64,
    findings: &mut Findings,
    mut take: impl FnMut(Vec<Cell>) -> bool,
) -> Result<(), StoreError> {
    let mut are_all_sound = true;
    let has_reached_all = table.scan(db, page_rows, |row| are_all_sound &= take(row)).await?;
    if !(are_all_sound && has_reached_all) {
        findings.push(Finding::general(format!("{} has a row that the gateway cannot have written", table.name)));
    }
    Ok(())
}

async fn read_salts(
    db: &impl ConnectionTrait,
    findings: &mut Findings,
) -> Result<HashMap<String, Vec<u8>>, StoreError> {
    let mut salts = HashMap::new();
    let take = |row: Vec<Cell>| match <[Cell; 2]>::try_from(row) {
        Ok([Cell::Text(name), Cell::Bytes(salt)]) => salts.insert(name, salt).is_none(),
        _ => false,
    };
    scan(db, &Table::of::<state_salts::Entity>(), PAGE_ROWS, findings, take).await?;
    Ok(salts)
}

/// Takes the salts that it uses out of `salts`.
async fn hash_tables(
    db: &impl ConnectionTrait,
    tables: impl Iterator<Item = &'static BoundTable>,
    salts: &mut HashMap<String, Vec<u8>>,
    findings: &mut Findings,
) -> Result<BTreeMap<String, Hash>, StoreError> {
    let mut hashes = BTreeMap::new();
    for bound in tables {
        let take = |row: Vec<Cell>| {
            let name = bound.name_of(&row);
            let salt = if bound.needs_salt(&row) { salts.remove(&name) } else { None };
            hashes.insert(name, bound.hash(&row, salt.as_ref())).is_none()
        };
        scan(db, &bound.table, PAGE_ROWS, findings, take).await?;
    }
    Ok(hashes)
}

async fn read_rooms(db: &impl ConnectionTrait, state: &mut State, findings: &mut Findings) -> Result<(), StoreError> {
    let mut names = HashMap::new();
    let take_chain = |row: Vec<Cell>| match row.as_slice() {
        [Cell::Number(id), Cell::Text(name), ..] => names.insert(*id, name.clone()).is_none(),
        _ => false,
    };
    scan(db, &Table::of::<chains::Entity>(), PAGE_ROWS, findings, take_chain).await?;

    let take_snapshot = |row: Vec<Cell>| match row.as_slice() {
        [Cell::Number(id), Cell::Text(part), Cell::Number(seq), Cell::Bytes(data)] => {
            let snapshot = StoredBlob::of(seq.cast_unsigned(), data);
            names.get(id).is_some_and(|chain| state.room_mut(chain, part).snapshot.replace(snapshot).is_none())
        }
        _ => false,
    };
    scan(db, &Table::of::<snapshots::Entity>(), PAGE_SNAPSHOTS, findings, take_snapshot).await?;

    let take_update = |row: Vec<Cell>| match row.as_slice() {
        [Cell::Number(id), Cell::Number(seq), Cell::Text(part), Cell::Bytes(data)] => {
            let update = StoredBlob::of(seq.cast_unsigned(), data);
            names.get(id).map(|chain| state.room_mut(chain, part).updates.push(update)).is_some()
        }
        _ => false,
    };
    scan(db, &Table::of::<updates::Entity>(), PAGE_ROWS, findings, take_update).await?;

    let take_peer = |row: Vec<Cell>| match row.as_slice() {
        // A peer ID under no chain is no content, and no room reads it.
        [Cell::Number(id), Cell::Text(part), Cell::Number(peer), Cell::Text(author)] => {
            names.get(id).is_none_or(|chain| {
                state.room_mut(chain, part).peers.insert(peer.cast_unsigned(), PeerOwner::new(author.clone())).is_none()
            })
        }
        _ => false,
    };
    scan(db, &Table::of::<peers::Entity>(), PAGE_ROWS, findings, take_peer).await
}
