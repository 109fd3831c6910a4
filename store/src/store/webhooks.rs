//! Cursors: how far each webhook has got in the history of access, and each sink in the audit log.

use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QuerySelect, sea_query::Expr};
use serde_json::Value;
use tiergate_policies::{Permit, Timestamp};

use super::Store;
use crate::{
    error::StoreError,
    tables::{access_history, from_json, history, insert_all, unless_there, webhook_cursors},
};

/// The changes of one audit row.
pub struct WebhookEvent {
    pub row_id: u64,
    pub time: Timestamp,
    pub changes: Vec<Value>,
}

impl Store {
    /// A webhook that is new starts with what happens from now on.
    pub async fn open_cursor(&self, permit: &Permit, name: &str) -> Result<(), StoreError> {
        let last = access_history::Entity::find().select_only().expr(access_history::Column::RowId.max());
        let row_id = last.into_tuple::<Option<i64>>().one(self.access_reader()).await?.flatten().unwrap_or(0);
        self.open_cursor_at(permit, name, row_id.cast_unsigned()).await
    }

    /// A cursor that exists stays where it is.
    pub async fn open_cursor_at(&self, _: &Permit, name: &str, row_id: u64) -> Result<(), StoreError> {
        let row = webhook_cursors::Model { name: name.to_owned(), row_id: row_id.cast_signed() };
        let keep = unless_there::<webhook_cursors::Entity>();
        Ok(insert_all::<webhook_cursors::Entity>(&self.writer, vec![row], Some(&keep)).await?)
    }

    pub async fn close_cursor(&self, _: &Permit, name: &str) -> Result<(), StoreError> {
        Ok(webhook_cursors::Entity::delete_by_id(name).exec(&self.writer).await.map(drop)?)
    }

    pub async fn cursor(&self, _: &Permit, name: &str) -> Result<Option<u64>, StoreError> {
        let cursor = webhook_cursors::Entity::find_by_id(name).one(self.access_reader()).await?;
        Ok(cursor.map(|cursor| cursor.row_id.cast_unsigned()))
    }

    /// A page of what comes after the cursor.
    pub async fn webhook_events(&self, _: &Permit, name: &str) -> Result<Vec<WebhookEvent>, StoreError> {
        let Some(cursor) = webhook_cursors::Entity::find_by_id(name).one(self.access_reader()).await? else {
            return Ok(Vec::new());
        };
        let read = |row: access_history::Model| {
            let row_id = row.row_id.cast_unsigned();
            let time = Timestamp::from_millis(row.time);
            Ok(WebhookEvent { row_id, time, changes: from_json(&row.detail)? })
        };
        history::page(self.access_reader(), cursor.row_id).await?.into_iter().map(read).collect()
    }

    /// A cursor only moves forward.
    pub async fn move_cursor(&self, _: &Permit, name: &str, row_id: u64) -> Result<(), StoreError> {
        use webhook_cursors::Column::{Name, RowId};
        let update = webhook_cursors::Entity::update_many().col_expr(RowId, Expr::value(row_id.cast_signed()));
        Ok(update.filter(Name.eq(name)).filter(RowId.lt(row_id.cast_signed())).exec(&self.writer).await.map(drop)?)
    }
}
