//! What each commit leaves for the other nodes, and how a node follows theirs.

use std::{sync::Arc, time::Duration};

use sea_orm::{ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter, QueryOrder, QueryResult, QuerySelect};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{Changed, RunId, Timestamp};

use super::{
    Effect,
    queue::{Job, LogState},
    tail::{LogTail, TailUpdate},
};
use crate::{
    access::Change,
    database::postgres,
    error::StoreError,
    state::load_access,
    tables::{ChangeMessage, SecretKey, content, feed, from_json, insert_all},
};

/// A node that is further behind loads everything anew.
const KEPT_FOR: Duration = Duration::from_secs(60);
const TRIM_EVERY: i64 = 16;
const PAGE_ROWS: u64 = 200;

#[derive(Serialize, Deserialize)]
enum Event {
    /// As JSON, which can take new fields.
    Changes(String),
    Message(Vec<u8>),
    /// A run, and all that it has changed by now.
    RunTotal(String),
}

enum Ready {
    Changes(Vec<Change>),
    Message(Vec<u8>),
    RunTotal((RunId, Changed)),
}

/// One commit, for good: a restored database gives its number to another, but not its mark.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Position {
    pub number: i64,
    pub mark: i64,
}

impl Position {
    pub async fn last(db: &impl ConnectionTrait) -> Result<Self, DbErr> {
        Self::read(&postgres::query_one(db, "SELECT last_commit, mark FROM gateway_state").await?, 0)
    }

    pub fn read(row: &QueryResult, column: usize) -> Result<Self, DbErr> {
        Ok(Self { number: row.try_get_by_index(column)?, mark: row.try_get_by_index(column + 1)? })
    }
}

/// This node's place in the table of all nodes' commits.
pub(super) struct Feed {
    pub key: SecretKey,
    pub shared: Arc<LogState>,
    /// The last commit that memory has taken in.
    pub position: Position,
    /// Memory has commits that the database no longer has, and only a restart forgets them.
    pub is_ahead: bool,
    /// Where the log ended at that commit, if that is known.
    pub tail: Option<LogTail>,
}

/// Deletes the commits from before `time`.
pub(crate) async fn trim(db: &impl ConnectionTrait, time: Timestamp) -> Result<(), StoreError> {
    Ok(feed::Entity::delete_many().filter(feed::Column::Time.lt(time.millis())).exec(db).await.map(drop)?)
}

fn place(id: i64) -> String {
    format!("commit {id}")
}

impl Feed {
    pub async fn write(
        &self,
        db: &impl ConnectionTrait,
        own: Position,
        advance: TailUpdate,
        jobs: &[&Job],
    ) -> Result<(), StoreError> {
        let mut events = Vec::new();
        for job in jobs {
            match job {
                Job::Message(message) => events.push(Event::Message(message.clone())),
                Job::Entry(entry) => {
                    // In the order in which this node takes them.
                    events.extend(entry.run_total().map(|total| Event::RunTotal(json!(total).to_string())));
                    for changes in entry.changes().filter(|changes| Change::any_affects_access(changes)) {
                        let told: Vec<_> = changes.iter().filter_map(ChangeMessage::of).collect();
                        events.push(Event::Changes(serde_json::to_string(&told).map_err(StoreError::unreadable)?));
                    }
                    events.extend(entry.effects().filter_map(|effect| match effect {
                        Effect::Message(message) => Some(Event::Message(message.clone())),
                        _ => None,
                    }));
                }
                _ => {}
            }
        }
        let id = own.number;
        let now = Timestamp::now();
        let sealed = self.key.seal(
            &place(id),
            postcard::to_stdvec(&(self.position, own, advance, events)).map_err(StoreError::unreadable)?,
        )?;
        insert_all::<feed::Entity>(db, vec![feed::Model { id, time: now.millis(), sealed }], None).await?;
        if id % TRIM_EVERY == 0 {
            // By its key, so that this reads only what it deletes.
            let recent = feed::Entity::find()
                .select_only()
                .column(feed::Column::Id)
                .filter(feed::Column::Time.gte(now.minus(KEPT_FOR).millis()));
            let first: Option<i64> = recent.order_by_asc(feed::Column::Id).into_tuple().one(db).await?;
            feed::Entity::delete_many().filter(feed::Column::Id.lt(first.unwrap_or(0))).exec(db).await?;
        }
        Ok(())
    }

    fn check(&mut self, is_as_remembered: bool) -> Result<(), StoreError> {
        self.is_ahead |= !is_as_remembered;
        let lost = StoreError::Cluster("the database has lost commits that this node saw; restart this node");
        if self.is_ahead { Err(lost) } else { Ok(()) }
    }

    /// Takes in the commits up to `last`. Returns `false` if some are gone.
    pub async fn follow(&mut self, db: &impl ConnectionTrait, last: Position) -> Result<bool, StoreError> {
        self.check(true)?;
        while self.position.number < last.number {
            let later = feed::Entity::find().filter(feed::Column::Id.between(self.position.number + 1, last.number));
            let page = later.order_by_asc(feed::Column::Id).limit(PAGE_ROWS).all(db).await?;
            if page.is_empty() {
                return Ok(false);
            }
            for row in page {
                if row.id != self.position.number + 1 {
                    return Ok(false);
                }
                self.take(db, row).await?;
            }
        }
        self.check(self.position == last).map(|()| true)
    }

    /// All that can fail or wait comes first, so that a commit is taken in whole and once.
    async fn take(&mut self, db: &impl ConnectionTrait, row: feed::Model) -> Result<(), StoreError> {
        let (prior, own, advance, events): (Position, Position, TailUpdate, Vec<Event>) =
            postcard::from_bytes(&self.key.open(&place(row.id), row.sealed)?).map_err(StoreError::unreadable)?;
        self.check(prior == self.position)?;
        let mut ready = Vec::new();
        let mut secrets = None;
        for event in events {
            ready.push(match event {
                Event::Message(message) => Ready::Message(message),
                Event::RunTotal(json) => Ready::RunTotal(from_json(&json)?),
                Event::Changes(json) => {
                    let mut changes = Vec::new();
                    for told in from_json::<Vec<ChangeMessage>>(&json)? {
                        changes.push(told.into_change(db).await?);
                    }
                    if changes.iter().any(|change| matches!(change, Change::PutKey(_))) {
                        secrets = Some(self.key.load(db).await?);
                    }
                    Ready::Changes(changes)
                }
            });
        }
        let follower = self.shared.follower.get();
        for event in ready {
            match event {
                Ready::Changes(changes) => self.shared.apply(changes, Timestamp::from_millis(row.time)),
                Ready::RunTotal((run, total)) => self.shared.index.run_ledger().set_stored(&run, total),
                Ready::Message(message) => follower.iter().for_each(|follower| follower.hear(&message)),
            }
        }
        follower.zip(secrets).iter().for_each(|(follower, secrets)| follower.take_secrets(secrets));
        self.tail.iter_mut().for_each(|tail| tail.follow(&advance));
        self.shared.loads.log_has_reached(advance.last_row_id);
        self.position = own;
        Ok(())
    }

    /// `db` must show the commit `last`, and no later one.
    pub async fn start_over(&mut self, db: &impl ConnectionTrait, last: Position) -> Result<(), StoreError> {
        tracing::warn!("this node has fallen too far behind, and loads everything anew");
        let access = load_access(db, &self.shared.loads, self.shared.loads.known_row()).await?;
        let secrets = self.key.load(db).await?;
        self.check(access.version() >= self.shared.index.version())?;
        self.shared.index.replace(access);
        self.shared.usage.replace(content::measure(db, &self.shared.index).await?);
        if let Some(follower) = self.shared.follower.get() {
            follower.take_secrets(&secrets);
            follower.missed();
        }
        (self.position, self.tail) = (last, None);
        Ok(())
    }
}
