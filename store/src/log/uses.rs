//! Notes when each API token, link and agent was last seen, without a write for every call.

use std::{collections::HashMap, time::Duration};

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter,
    sea_query::{Expr, OnConflict},
};
use tiergate_audit::HYPOTHETICAL;
use tiergate_policies::{SourceId, SourceKind, Subject, Timestamp};

use super::Record;
use crate::tables::{agents, insert_all, sources};

const INTERVAL: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 20_000;

#[derive(PartialEq, Eq, Hash)]
enum Used {
    Source(SourceId),
    Agent { delegator: Subject, agent: Subject },
}

#[derive(Default)]
pub(super) struct Uses(HashMap<Used, Timestamp>);

impl Uses {
    pub async fn note(&mut self, db: &impl ConnectionTrait, records: &[&Record]) -> Result<(), DbErr> {
        if self.0.len() > MAX_REMEMBERED {
            self.0.clear();
        }
        for record in records.iter().filter(|record| record.operation != HYPOTHETICAL) {
            let Some(claims) = record.decision.credential().capability().map(|token| &token.claims) else { continue };
            let source =
                claims.root.source.as_ref().filter(|id| id.kind() != SourceKind::Session).cloned().map(Used::Source);
            let agent = claims
                .is_an_agents()
                .then(|| Used::Agent { delegator: claims.root.subject.clone(), agent: claims.caller().clone() });
            for used in source.into_iter().chain(agent) {
                if self.0.get(&used).is_none_or(|last| last.plus(INTERVAL) <= record.time) {
                    save(db, &used, record.time.millis()).await?;
                    self.0.insert(used, record.time);
                }
            }
        }
        Ok(())
    }
}

async fn save(db: &impl ConnectionTrait, used: &Used, at: i64) -> Result<(), DbErr> {
    match used {
        Used::Source(id) => {
            let update = sources::Entity::update_many().col_expr(sources::Column::LastUsedAt, Expr::value(at));
            update.filter(sources::Column::Id.eq(id.as_str())).exec(db).await.map(drop)
        }
        Used::Agent { delegator, agent } => {
            use agents::Column::{Agent, Delegator, LastSeenAt};
            let row = agents::Model {
                delegator: delegator.to_string(),
                agent: agent.to_string(),
                first_seen_at: at,
                last_seen_at: at,
            };
            insert_all::<agents::Entity>(
                db,
                vec![row],
                Some(OnConflict::columns([Delegator, Agent]).update_column(LastSeenAt)),
            )
            .await
        }
    }
}
