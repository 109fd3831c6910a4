//! What an access review reads of the past: which documents a workspace has had, and the last calls on them.

use std::{
    collections::{BTreeSet, HashMap},
    ops::Range,
};

use sea_orm::{ColumnTrait, Condition, EntityTrait, Order, QueryFilter, QuerySelect, QueryTrait};
use tiergate_audit::{Row, SYSTEM_CHAIN};
use tiergate_policies::{DocId, Permit, Subject, Timestamp, WorkspaceId};
use tokio::task::block_in_place;

use super::decoder::{entries, field};
use crate::{
    access::IssuedToken,
    audit_log::{AuditLogView, rows},
    error::StoreError,
    store::Store,
    tables::{audit_rows, audit_verdicts, chains, history, tokens},
};

const IDS_PER_STATEMENT: usize = 500;

impl Store {
    /// Each document that is or was in `workspace`, with the periods for which it was.
    pub async fn documents_ever_in(
        &self,
        _: &Permit,
        workspace: &WorkspaceId,
    ) -> Result<HashMap<DocId, Vec<Range<Timestamp>>>, StoreError> {
        let mut documents = HashMap::<DocId, Vec<Range<Timestamp>>>::new();
        let mut after = 0;
        while let rows @ [.., last] = history::page(self.access_reader(), after).await?.as_slice() {
            after = last.row_id;
            for row in rows.iter().filter(|row| row.detail.contains("Document\":")) {
                let time = Timestamp::from_millis(row.time);
                for (kind, fields) in entries(row)?.iter().flatten() {
                    if !["addDocument", "updateDocument"].contains(&kind.as_str()) {
                        continue;
                    }
                    let id: DocId = field(fields, "id")?;
                    let is_inside = field::<Option<WorkspaceId>>(fields, "workspace")?.as_ref() == Some(workspace);
                    let last_stay = documents.get_mut(&id).and_then(|stays| stays.last_mut());
                    match last_stay.filter(|stay| stay.end == Timestamp::NEVER) {
                        // The call that moves it out is the last one within.
                        Some(stay) if !is_inside => stay.end = Timestamp::from_millis(row.time + 1),
                        None if is_inside => documents.entry(id).or_default().push(time..Timestamp::NEVER),
                        _ => {}
                    }
                }
            }
        }
        Ok(documents)
    }

    /// The Biscuits that were issued for these subjects, and that have not expired.
    pub async fn unexpired_tokens(
        &self,
        _: &Permit,
        subjects: &[Subject],
        now: Timestamp,
    ) -> Result<Vec<IssuedToken>, StoreError> {
        let mut found = Vec::new();
        for some in subjects.chunks(IDS_PER_STATEMENT) {
            let query = tokens::Entity::find()
                .filter(tokens::Column::Subject.is_in(some.iter().map(Subject::as_str)))
                .filter(tokens::Column::ExpiresAt.gt(now.millis()));
            for row in query.all(self.access_reader()).await? {
                found.push(row.try_into()?);
            }
        }
        Ok(found)
    }
}

impl AuditLogView {
    /// Shows `visit` the calls on these documents and workspaces that were allowed and carried out, from `since` on.
    /// Of calls that differ only in their time, it may show just the last.
    pub async fn last_calls_on(
        &mut self,
        places: &BTreeSet<&str>,
        since: Option<Timestamp>,
        mut visit: impl FnMut(Row),
    ) -> Result<(), StoreError> {
        let since = since.map_or(i64::MIN, Timestamp::millis);
        let is_there = |name: &str| name.split('/').next().is_some_and(|place| places.contains(place));
        let is_its_chain = |chain: &str| chain == SYSTEM_CHAIN || is_there(chain);
        let is_wanted = |row: &Row| {
            let verdict = &row.verdict;
            let was_carried_out = verdict.decision == "allow" && verdict.reason.is_none();
            was_carried_out && row.time.millis() >= since && is_there(&verdict.resource)
        };

        let mut after = 0;
        while let Some(run) = self.run_after(after).await? {
            after = run.last_id.cast_unsigned();
            if run.latest >= since {
                let rows = rows::whole(block_in_place(|| run.read(&self.data_dir, is_its_chain))?)?;
                let wanted = rows.into_iter().map(|stored| stored.row).filter(is_wanted);
                let by_call = wanted.map(|row| ((row.verdict.inputs_hash, row.verdict.operation.clone()), row));
                by_call.collect::<HashMap<_, _>>().into_values().for_each(&mut visit);
            }
        }

        let names = chains::Entity::find().select_only().columns([chains::Column::Id, chains::Column::Name]);
        let names = names.into_tuple::<(i64, String)>().all(&self.db).await?;
        let chain_ids: Vec<_> = names.into_iter().filter(|(_, name)| is_its_chain(name)).map(|(id, _)| id).collect();
        for chain_ids in chain_ids.chunks(IDS_PER_STATEMENT) {
            for ids in self.last_row_of_each_call(chain_ids, since).await?.chunks(IDS_PER_STATEMENT) {
                let which = Condition::all().add(audit_rows::Column::Id.is_in(ids.iter().copied()));
                let rows = rows::whole(self.rows.read(&self.db, which, Order::Asc, ids.len() as u64).await?)?;
                rows.into_iter().map(|stored| stored.row).filter(is_wanted).for_each(&mut visit);
            }
        }
        Ok(())
    }

    /// Like calls share a verdict, so the database can skip all but the last of them.
    async fn last_row_of_each_call(&self, chain_ids: &[i64], since: i64) -> Result<Vec<i64>, StoreError> {
        let on_something = audit_verdicts::Entity::find()
            .select_only()
            .column(audit_verdicts::Column::Id)
            .filter(audit_verdicts::Column::Reason.is_null())
            .filter(audit_verdicts::Column::Resource.ne("system"));
        let last_rows = audit_rows::Entity::find()
            .select_only()
            .expr(audit_rows::Column::Id.max())
            .filter(audit_rows::Column::ChainId.is_in(chain_ids.iter().copied()))
            .filter(audit_rows::Column::Time.gte(since))
            .filter(audit_rows::Column::VerdictId.in_subquery(on_something.into_query()))
            .group_by(audit_rows::Column::VerdictId);
        Ok(last_rows.into_tuple::<i64>().all(&self.db).await?)
    }
}
