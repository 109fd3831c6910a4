//! The sea-orm entities, and the way between them and the access index.

mod change_message;
pub(crate) mod content;
mod convert;
mod entities;
pub(crate) mod history;
mod load;
mod save;
mod secret_key;

pub(crate) use entities::*;
use sea_orm::{
    ConnectionTrait, DbErr, EntityTrait, IntoActiveModel, Iterable, PrimaryKeyToColumn, QueryOrder, QuerySelect,
    sea_query::OnConflict,
};

pub(crate) use self::{
    change_message::ChangeMessage,
    content::CONTENT,
    convert::{digest, from_json},
    load::{load_access, load_bundle, load_run_changes},
    save::{put, save_changes},
};
pub use self::{content::StoredRoom, secret_key::SecretKey};

/// The ID of the log's last row, or 0 if it has none.
pub(crate) async fn last_row_id(db: &impl ConnectionTrait) -> Result<u64, DbErr> {
    // Under the journal's overlay, `max` would read every row.
    let ids = audit_rows::Entity::find().select_only().column(audit_rows::Column::Id);
    let last = ids.order_by_desc(audit_rows::Column::Id).into_tuple::<i64>().one(db).await?;
    Ok(last.unwrap_or(0).cast_unsigned())
}

/// Leaves a row that is there as it is.
pub(crate) fn unless_there<E: EntityTrait>() -> OnConflict {
    OnConflict::columns(E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column)).do_nothing().to_owned()
}

/// Few enough rows to a statement that its prepared forms stay cached.
pub(crate) const ROWS_PER_STATEMENT: usize = 100;

pub(crate) async fn insert_all<E: EntityTrait>(
    db: &impl ConnectionTrait,
    rows: Vec<E::Model>,
    on_conflict: Option<&OnConflict>,
) -> Result<(), DbErr>
where
    E::Model: IntoActiveModel<E::ActiveModel>,
{
    let mut rows = rows.into_iter().peekable();
    while rows.peek().is_some() {
        let mut insert = E::insert_many(rows.by_ref().take(ROWS_PER_STATEMENT).map(IntoActiveModel::into_active_model));
        if let Some(on_conflict) = on_conflict {
            insert = insert.on_conflict(on_conflict.clone());
        }
        insert.exec_without_returning(db).await?;
    }
    Ok(())
}
