//! Finds what one user has left in the database, and clears what was deleted from its files.

use std::{collections::BTreeSet, time::Duration};

use sea_orm::{ColumnTrait, ConnectionTrait, DbErr, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};
use tiergate_policies::{DocId, Inputs, Permit, Subject, TierTag, Timestamp};
use tokio::task::block_in_place;

use super::Store;
use crate::{
    audit_log::{MaintenanceTask, TaskKind},
    database::sqlite,
    error::StoreError,
    log::feed,
    tables::{audit_inputs, chains, digest, peers},
};

const HASHES_PER_ROW: usize = 1000;

impl Store {
    /// The tiers in which a peer ID stands under a name that has `user` in it and that `is_theirs`.
    pub async fn tiers_written_by(
        &self,
        _: &Permit,
        user: &Subject,
        is_theirs: impl Fn(&str) -> bool,
    ) -> Result<BTreeSet<(DocId, TierTag)>, StoreError> {
        let mut named = peers::Entity::find()
            .select_only()
            .distinct()
            .column(peers::Column::Author)
            .filter(peers::Column::Author.contains(user.as_str()))
            .into_query();
        let its_chain = sea_orm::ExprTrait::equals(sea_orm::sea_query::Expr::col("chain_id"), "id");
        let mut tiers = BTreeSet::new();
        let db = self.reader().await?;
        for row in db.query_all(named.column("name").inner_join(chains::Entity, its_chain)).await? {
            let (author, chain): (String, String) = (row.try_get_by_index(0)?, row.try_get_by_index(1)?);
            let tier = chain.split_once('/').and_then(|(doc, tag)| doc.parse().ok().zip(tag.parse().ok()));
            tiers.extend(tier.filter(|_| is_theirs(&author)));
        }
        Ok(tiers)
    }

    /// These erase the inputs that are personal to `user`, their agents' names and their past tags.
    pub async fn plan_erasure(
        &self,
        _: &Permit,
        user: &Subject,
        email: &str,
    ) -> Result<Vec<MaintenanceTask>, StoreError> {
        let db = self.reader().await?;
        let mut after = Vec::new();
        let mut inputs = Vec::new();
        let names = [user.as_str().trim_start_matches("user:"), email].map(str::to_lowercase);
        loop {
            let later = audit_inputs::Entity::find()
                .filter(audit_inputs::Column::Hash.gt(after))
                .order_by_asc(audit_inputs::Column::Hash);
            let page = later.limit(1000).all(db).await?;
            let Some(last) = page.last() else {
                let parts = inputs.chunks(HASHES_PER_ROW).chain(inputs.is_empty().then_some([].as_slice()));
                return Ok(parts
                    .map(|part| MaintenanceTask(TaskKind::Erase { user: user.clone(), inputs: part.to_vec() }))
                    .collect());
            };
            after = last.hash.clone();
            let is_personal = |json: &str| {
                let lower_case = json.to_lowercase();
                names.iter().any(|name| lower_case.contains(name))
                    && serde_json::from_str::<Inputs>(json).is_ok_and(|inputs| inputs.are_personal_to(user, email))
            };
            block_in_place(|| {
                page.iter()
                    .filter(|row| is_personal(&row.json))
                    .try_for_each(|row| digest(&row.hash).map(|hash| inputs.push(hash)))
            })?;
        }
    }

    /// SQLite keeps deleted bytes in free pages, so this writes the database anew. Commits wait meanwhile.
    /// PostgreSQL is only told to reclaim them.
    pub async fn rewrite_file(&self, _: &Permit) -> Result<(), StoreError> {
        if self.is_shared() {
            feed::trim(&self.writer, Timestamp::now().minus(Duration::from_secs(5))).await?;
        }
        Ok(self.writer.execute_unprepared("VACUUM").await.map(drop)?)
    }

    /// Empties the write-ahead log, which has the old pages too. Returns `false` while a reader still needs them.
    pub async fn empty_wal(&self, _: &Permit) -> Result<bool, StoreError> {
        if self.is_shared() {
            return Ok(true);
        }
        let is_empty = sqlite::truncate_wal(&self.writer).await;
        Ok(is_empty.map_err(|error| DbErr::Custom(error.to_string()))?)
    }
}
