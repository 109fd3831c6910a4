//! Looks up what agents have done.

use schemars::JsonSchema;
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};
use serde::Serialize;
use tiergate_audit::Row;
use tiergate_policies::{Permit, Subject, Timestamp};

use crate::{
    Store, StoreError,
    rows::RowReader,
    tables::{agents, audit_rows, audit_verdicts},
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SeenAgent {
    pub id: Subject,
    first_seen_at: Timestamp,
    /// To the minute.
    last_seen_at: Timestamp,
}

impl Store {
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
        let seen = page.all(&self.reader).await?.into_iter().map(|row| {
            let [first_seen_at, last_seen_at] = [row.first_seen_at, row.last_seen_at].map(Timestamp::from_millis);
            Ok(SeenAgent { id: row.agent.parse().map_err(StoreError::unreadable)?, first_seen_at, last_seen_at })
        });
        seen.collect()
    }

    /// The rows of `agent` acting for `user`, oldest first.
    pub async fn rows_of_agent(
        &self,
        _: &Permit,
        agent: &Subject,
        user: &Subject,
        after: u64,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        let verdicts = audit_verdicts::Entity::find()
            .select_only()
            .column(audit_verdicts::Column::Id)
            .filter(audit_verdicts::Column::Subject.eq(agent.as_str()))
            .filter(audit_verdicts::Column::Delegator.eq(user.as_str()));
        let which = Condition::all()
            .add(audit_rows::Column::Id.gt(after.cast_signed()))
            .add(audit_rows::Column::VerdictId.in_subquery(verdicts.into_query()));
        let found = RowReader::default().read(&self.reader, which, limit as u64).await?;
        found.into_iter().map(|(_, read)| read.map(|stored| stored.row).map_err(StoreError::Unreadable)).collect()
    }
}
