//! Looks up the agents that have called.

use schemars::JsonSchema;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect};
use serde::Serialize;
use tiergate_policies::{Permit, Subject, Timestamp};

use super::Store;
use crate::{error::StoreError, tables::agents};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SeenAgent {
    pub id: Subject,
    first_seen_at: Timestamp,
    /// To the minute.
    last_seen_at: Timestamp,
}

impl Store {
    /// The 500 that called last, if that was after `since`: each with its user, and when.
    pub async fn agents_since(
        &self,
        _: &Permit,
        since: Timestamp,
    ) -> Result<Vec<(Subject, Subject, Timestamp)>, StoreError> {
        let recent = agents::Entity::find().filter(agents::Column::LastSeenAt.gte(since.millis()));
        let rows = recent.order_by_desc(agents::Column::LastSeenAt).limit(500).all(self.access_reader()).await?;
        let parse = |id: &str| id.parse().map_err(StoreError::unreadable);
        rows.iter()
            .map(|row| Ok((parse(&row.delegator)?, parse(&row.agent)?, Timestamp::from_millis(row.last_seen_at))))
            .collect()
    }

    /// The agents that have called for `user`, in the order of their names.
    pub async fn agents(
        &self,
        _: &Permit,
        user: &Subject,
        after: Option<&Subject>,
        limit: usize,
    ) -> Result<Vec<SeenAgent>, StoreError> {
        let page = agents::Entity::find()
            .filter(agents::Column::Delegator.eq(user.as_str()))
            .filter(agents::Column::Agent.gt(after.map_or("", Subject::as_str)))
            .order_by_asc(agents::Column::Agent)
            .limit(limit as u64);
        let seen = page.all(self.access_reader()).await?.into_iter().map(|row| {
            let [first_seen_at, last_seen_at] = [row.first_seen_at, row.last_seen_at].map(Timestamp::from_millis);
            Ok(SeenAgent { id: row.agent.parse().map_err(StoreError::unreadable)?, first_seen_at, last_seen_at })
        });
        seen.collect()
    }
}
