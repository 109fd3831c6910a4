//! A room in the database: one snapshot, the updates since, and who owns each peer ID.

use std::collections::{BTreeSet, HashMap};

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    sea_query::{Expr, Func, OnConflict, Query, SelectStatement},
};
use tiergate_audit::state::{PeerOwner, RoomState, StoredBlob};

use super::{ROWS_PER_STATEMENT, SecretKey, chains, insert_all, peers, snapshots, updates};
use crate::{
    access::{AccessIndex, Change, Usage},
    error::StoreError,
};

/// A room's `part` is what follows `{docId}/{tier}` in its ID, so that of the content is empty.
pub(crate) const CONTENT: &str = "";

/// A room as the database has it.
#[derive(Debug, Clone, Default)]
pub struct StoredRoom {
    pub snapshot: Option<Vec<u8>>,
    pub updates: Vec<Vec<u8>>,
    pub authors: Vec<(u64, String)>,
}

/// Nodes pass an ephemeral document's content through the database, where it is encrypted until the document goes.
fn key_for<'a>(key: Option<&'a SecretKey>, chain: &str, data: &[u8]) -> Option<&'a SecretKey> {
    key.filter(|_| chain.starts_with("eph:") && !data.is_empty())
}

pub(crate) fn is_encrypted(key: Option<&SecretKey>, chain: &str, data: &[u8]) -> bool {
    key_for(key, chain, data).is_some()
}

pub(crate) fn at_rest(key: Option<&SecretKey>, chain: &str, data: &[u8]) -> Result<Vec<u8>, StoreError> {
    key_for(key, chain, data).map_or_else(|| Ok(data.to_vec()), |key| key.seal(chain, data.to_vec()))
}

pub(crate) async fn last_seq(db: &impl ConnectionTrait, chain: &str) -> Result<u64, DbErr> {
    let found = chains::Entity::find().filter(chains::Column::Name.eq(chain)).one(db).await?;
    Ok(found.map_or(0, |chain| chain.seq.cast_unsigned()))
}

pub(crate) async fn compacted_to(db: &impl ConnectionTrait, chain: &str, part: &str) -> Result<u64, DbErr> {
    let seq =
        snapshots::Entity::find().select_only().column(snapshots::Column::Seq).filter(snapshots::Column::Part.eq(part));
    let seq = seq.filter(snapshots::Column::ChainId.in_subquery(ids_of([chain.to_owned()])));
    Ok(seq.into_tuple::<i64>().one(db).await?.unwrap_or(0).cast_unsigned())
}

/// The rows of one room, as they are stored.
#[derive(Default)]
pub(crate) struct RoomRows {
    chain: String,
    part: String,
    /// The place of the chain's latest edit of the content.
    edit_seq: i64,
    snapshot: Option<snapshots::Model>,
    updates: Vec<updates::Model>,
    peers: Vec<peers::Model>,
}

impl RoomRows {
    /// `db` must show one instant.
    pub async fn read(db: &impl ConnectionTrait, chain: &str, part: &str) -> Result<Self, DbErr> {
        let Some(chain) = chains::Entity::find().filter(chains::Column::Name.eq(chain)).one(db).await? else {
            return Ok(Self::default());
        };
        let updates = updates::Entity::find()
            .filter(updates::Column::ChainId.eq(chain.id))
            .filter(updates::Column::Part.eq(part))
            .order_by_asc(updates::Column::Seq);
        let peers =
            peers::Entity::find().filter(peers::Column::ChainId.eq(chain.id)).filter(peers::Column::Part.eq(part));
        Ok(Self {
            snapshot: snapshots::Entity::find_by_id((chain.id, part.to_owned())).one(db).await?,
            updates: updates.all(db).await?,
            peers: peers.all(db).await?,
            chain: chain.name,
            part: part.to_owned(),
            edit_seq: chain.edit_seq,
        })
    }

    pub fn hashes(&self) -> RoomState {
        let owner = |row: &peers::Model| (row.peer.cast_unsigned(), PeerOwner::new(row.author.clone()));
        RoomState {
            snapshot: self.snapshot.as_ref().map(|row| StoredBlob::of(row.seq.cast_unsigned(), &row.data)),
            updates: self.updates.iter().map(|row| StoredBlob::of(row.seq.cast_unsigned(), &row.data)).collect(),
            peers: self.peers.iter().map(owner).collect(),
        }
    }

    pub fn open(self, key: Option<&SecretKey>) -> Result<StoredRoom, StoreError> {
        let Self { chain, part, edit_seq, snapshot, updates, peers } = self;
        let last_seq = updates.last().map(|row| row.seq).max(snapshot.as_ref().map(|row| row.seq));
        if part == CONTENT && last_seq.unwrap_or(0) < edit_seq {
            return Err(StoreError::unreadable(format!("the edit at seq {edit_seq} of {chain} is gone")));
        }
        let open = |data: Vec<u8>| match key_for(key, &chain, &data) {
            Some(key) => key.open(&chain, data),
            None => Ok(data),
        };
        let snapshot = snapshot.map(|row| row.data).filter(|data| part == CONTENT || !data.is_empty());
        Ok(StoredRoom {
            snapshot: snapshot.map(open).transpose()?,
            updates: updates.into_iter().map(|row| open(row.data)).collect::<Result<_, _>>()?,
            authors: peers.into_iter().map(|row| (row.peer.cast_unsigned(), row.author)).collect(),
        })
    }
}

/// The parts of a chain that hold anything.
pub(crate) async fn parts(db: &impl ConnectionTrait, chain: &str) -> Result<BTreeSet<String>, DbErr> {
    let mut parts = BTreeSet::new();
    for table in ["snapshots", "updates"] {
        let mut query = Query::select();
        query
            .distinct()
            .column("part")
            .from(table)
            .and_where(sea_orm::ExprTrait::gt(Func::cust("length").arg(Expr::col("data")), 0));
        query.and_where(sea_orm::ExprTrait::in_subquery(Expr::col("chain_id"), ids_of([chain.to_owned()])));
        for row in db.query_all(&query).await? {
            parts.insert(row.try_get_by_index(0)?);
        }
    }
    Ok(parts)
}

fn ids_of(names: impl IntoIterator<Item = String>) -> SelectStatement {
    chains::Entity::find()
        .select_only()
        .column(chains::Column::Id)
        .filter(chains::Column::Name.is_in(names))
        .into_query()
}

pub(crate) async fn measure(db: &impl ConnectionTrait, index: &AccessIndex) -> Result<Usage, DbErr> {
    let mut rooms = HashMap::<(String, String), u64>::new();
    for table in ["snapshots", "updates"] {
        let mut sizes = Query::select();
        sizes
            .columns(["name", "part"])
            .expr(Func::sum(Func::cust("length").arg(Expr::col("data"))))
            .from(table)
            .inner_join(chains::Entity, sea_orm::ExprTrait::equals(Expr::col("chain_id"), "id"))
            .group_by_columns(["name", "part"]);
        for row in db.query_all(&sizes).await? {
            let bytes: i64 = row.try_get_by_index(2)?;
            *rooms.entry((row.try_get_by_index(0)?, row.try_get_by_index(1)?)).or_default() += bytes.cast_unsigned();
        }
    }
    let usage = Usage::default();
    let access = index.read();
    for ((chain, part), bytes) in rooms {
        let id = chain.split_once('/').and_then(|(doc, _)| doc.parse().ok());
        if let Some(doc) = id.and_then(|id| access.documents().get(&id)) {
            usage.of(&doc.id, &doc.owner).set(&(chain + &part).into(), bytes);
        }
    }
    Ok(usage)
}

/// Puts a snapshot in the place of the updates that it contains.
pub(crate) async fn compact(db: &impl ConnectionTrait, snapshot: snapshots::Model) -> Result<(), DbErr> {
    use snapshots::Column::{ChainId, Data, Part, Seq};
    let contained = updates::Entity::delete_many()
        .filter(updates::Column::ChainId.eq(snapshot.chain_id))
        .filter(updates::Column::Part.eq(&snapshot.part))
        .filter(updates::Column::Seq.lte(snapshot.seq));
    contained.exec(db).await?;
    let replace = OnConflict::columns([ChainId, Part]).update_columns([Seq, Data]).to_owned();
    insert_all::<snapshots::Entity>(db, vec![snapshot], Some(&replace)).await
}

/// The chains whose rooms go with `change`.
pub(crate) fn emptied_by(change: &Change) -> Vec<String> {
    match change {
        Change::RemoveTier(id, tag) => vec![format!("{id}/{tag}")],
        Change::RemoveDocument(id, tiers) => tiers.iter().map(|tag| format!("{id}/{tag}")).collect(),
        _ => Vec::new(),
    }
}

/// Deletes every room of these chains. The chains themselves stay.
pub(crate) async fn delete(db: &impl ConnectionTrait, names: &[String]) -> Result<(), DbErr> {
    for names in names.chunks(ROWS_PER_STATEMENT) {
        let ids = ids_of(names.iter().cloned());
        updates::Entity::delete_many().filter(updates::Column::ChainId.in_subquery(ids.clone())).exec(db).await?;
        snapshots::Entity::delete_many().filter(snapshots::Column::ChainId.in_subquery(ids.clone())).exec(db).await?;
        peers::Entity::delete_many().filter(peers::Column::ChainId.in_subquery(ids)).exec(db).await?;
    }
    Ok(())
}
