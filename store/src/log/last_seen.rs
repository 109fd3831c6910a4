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

/// When each credential and agent was last written down as seen.
#[derive(Default)]
pub(super) struct LastSeen(HashMap<Used, Timestamp>);

fn used_by(record: &Record) -> impl Iterator<Item = Used> + Send + use<> {
    let token = record.decision.credential().capability().filter(|_| record.operation != HYPOTHETICAL);
    let claims = token.map(|token| &token.claims);
    let source = claims
        .and_then(|claims| claims.root.source.as_ref())
        .filter(|id| matches!(id.kind(), SourceKind::ApiToken | SourceKind::Link | SourceKind::Consent));
    let agent = claims
        .filter(|claims| claims.is_an_agents())
        .map(|claims| Used::Agent { delegator: claims.root.subject.clone(), agent: claims.caller().clone() });
    source.cloned().map(Used::Source).into_iter().chain(agent)
}

impl LastSeen {
    fn is_due(&self, used: &Used, at: Timestamp) -> bool {
        self.0.get(used).is_none_or(|last| last.plus(INTERVAL) <= at)
    }

    pub fn are_due(&self, records: &[&Record]) -> bool {
        records.iter().any(|record| used_by(record).any(|used| self.is_due(&used, record.time)))
    }

    pub async fn note(&mut self, db: &impl ConnectionTrait, records: &[&Record]) -> Result<(), DbErr> {
        if self.0.len() > MAX_REMEMBERED {
            self.0.clear();
        }
        for record in records {
            for used in used_by(record) {
                if self.is_due(&used, record.time) {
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
