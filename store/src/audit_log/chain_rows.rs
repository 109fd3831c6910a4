//! Reads the rows of one chain, from the archive and the database.

use sea_orm::{ColumnTrait, Condition, EntityTrait, Order, QueryFilter, QuerySelect};
use tiergate_audit::{Row, StoredRow};
use tokio::task::block_in_place;

use super::{AuditLogView, PAGE_ROWS, rows};
use crate::{
    error::StoreError,
    tables::{audit_rows, chains},
};

impl AuditLogView {
    /// Shows `visit` each edit of one tier's content from the row `from_id` on, in order.
    pub async fn edits(&mut self, chain: &str, from_id: u64, mut visit: impl FnMut(Row)) -> Result<(), StoreError> {
        let if_an_edit = |StoredRow { row, .. }| {
            if row.edit.is_some() && row.part().is_empty() {
                visit(row);
            }
        };
        self.rows_of_chain(chain, from_id, if_an_edit).await
    }

    /// Shows `visit` each row of `chain` from the row `from_id` on, in order.
    pub(crate) async fn rows_of_chain(
        &mut self,
        chain: &str,
        from_id: u64,
        mut visit: impl FnMut(StoredRow),
    ) -> Result<(), StoreError> {
        let mut visit_all = |rows| {
            rows::whole(rows)?.into_iter().filter(|stored| stored.row.id >= from_id).for_each(&mut visit);
            Ok::<_, StoreError>(())
        };
        let mut after = from_id.saturating_sub(1);
        while let Some(run) = self.run_after(after).await? {
            visit_all(block_in_place(|| run.read(&self.data_dir, |other| other == chain))?)?;
            after = run.last_id.cast_unsigned();
        }
        let Some(chain) = chains::Entity::find().filter(chains::Column::Name.eq(chain)).one(&self.db).await? else {
            return Ok(());
        };
        let own = || Condition::all().add(audit_rows::Column::ChainId.eq(chain.id));
        let first = audit_rows::Entity::find().select_only().expr(audit_rows::Column::Seq.min());
        let first = first.filter(own().add(audit_rows::Column::Id.gte(from_id.cast_signed())));
        let Some(first) = first.into_tuple::<Option<i64>>().one(&self.db).await?.flatten() else { return Ok(()) };
        for seq in (first..=chain.seq).step_by(PAGE_ROWS as usize) {
            let page = own().add(audit_rows::Column::Seq.between(seq, seq + PAGE_ROWS.cast_signed() - 1));
            visit_all(self.rows.read(&self.db, page, Order::Asc, PAGE_ROWS).await?)?;
        }
        Ok(())
    }
}
