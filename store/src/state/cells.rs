//! Reads any table as plain values, so that one piece of code can hash them all.

use sea_orm::{
    ColumnTrait, ColumnType, Condition, ConnectionTrait, DbErr, EntityTrait, ExprTrait, IdenStatic, Iterable, Order,
    PrimaryKeyToColumn, QueryResult, Value,
    sea_query::{Asterisk, Expr, Query, SelectStatement},
};

/// One value of a row.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cell {
    Null,
    Number(i64),
    Flag(bool),
    Text(String),
    Bytes(Vec<u8>),
    /// SQLite lets a forger put text in a number's column.
    Unreadable,
}

impl From<Value> for Cell {
    fn from(value: Value) -> Self {
        match value {
            Value::BigInt(number) => number.map_or(Self::Null, Self::Number),
            Value::Bool(flag) => flag.map_or(Self::Null, Self::Flag),
            Value::String(text) => text.map_or(Self::Null, Self::Text),
            Value::Bytes(bytes) => bytes.map_or(Self::Null, Self::Bytes),
            _ => Self::Unreadable,
        }
    }
}

impl Cell {
    fn read(row: &QueryResult, at: usize, kind: &ColumnType) -> Self {
        let value = match kind {
            ColumnType::BigInteger => row.try_get_by_index::<Option<i64>>(at).map(Value::from),
            // SQLite keeps a flag as a number, and reads 2 as true.
            ColumnType::Boolean if matches!(row.try_get_by_index::<i64>(at), Ok(..0 | 2..)) => return Self::Unreadable,
            ColumnType::Boolean => row.try_get_by_index::<Option<bool>>(at).map(Value::from),
            ColumnType::String(_) | ColumnType::Text => row.try_get_by_index::<Option<String>>(at).map(Value::from),
            _ => row.try_get_by_index::<Option<Vec<u8>>>(at).map(Value::from),
        };
        value.map_or(Self::Unreadable, Self::from)
    }

    fn to_sql(&self) -> Option<Expr> {
        match self {
            Self::Number(number) => Some(Expr::value(*number)),
            Self::Text(text) => Some(Expr::value(text.as_str())),
            Self::Bytes(bytes) => Some(Expr::value(bytes.clone())),
            Self::Null | Self::Flag(_) | Self::Unreadable => None,
        }
    }

    /// As a part of a row's name.
    pub fn to_text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Flag(flag) => flag.to_string(),
            Self::Text(text) => text.clone(),
            Self::Bytes(bytes) => hex::encode(bytes),
            Self::Null | Self::Unreadable => "?".to_owned(),
        }
    }
}

/// The name and columns of a table. The columns of its key come first.
pub(crate) struct Table {
    pub name: &'static str,
    pub columns: Vec<(&'static str, ColumnType)>,
    pub key_length: usize,
}

impl Table {
    pub fn of<E: EntityTrait>() -> Self {
        let key: Vec<_> = E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column).collect();
        let others = E::Column::iter().filter(|column| key.iter().all(|part| part.as_str() != column.as_str()));
        let columns = key.iter().copied().chain(others);
        Self {
            name: E::default().table_name(),
            columns: columns.map(|column| (column.as_str(), column.def().get_column_type().clone())).collect(),
            key_length: key.len(),
        }
    }

    fn key_columns(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().take(self.key_length).map(|(name, _)| *name)
    }

    fn select(&self) -> SelectStatement {
        Query::select().columns(self.columns.iter().map(|(name, _)| *name)).from(self.name).take()
    }

    async fn query(&self, db: &impl ConnectionTrait, select: &SelectStatement) -> Result<Vec<Vec<Cell>>, DbErr> {
        let cells = |row: &QueryResult| {
            self.columns.iter().enumerate().map(|(at, (_, kind))| Cell::read(row, at, kind)).collect()
        };
        Ok(db.query_all(select).await?.iter().map(cells).collect())
    }

    /// The rows that have these keys. Nobody else can change them until the transaction ends.
    pub async fn lock_rows(&self, db: &impl ConnectionTrait, keys: &[&[Cell]]) -> Result<Vec<Vec<Cell>>, DbErr> {
        let mut any_key = Condition::any();
        for key in keys {
            let parts = self.key_columns().zip(key.iter().filter_map(Cell::to_sql));
            any_key =
                any_key.add(parts.fold(Condition::all(), |all, (name, value)| all.add(Expr::col(name).eq(value))));
        }
        self.query(db, self.select().cond_where(any_key).lock_exclusive()).await
    }

    /// Shows `visit` the rows in the order of their keys, and holds `page_rows` of them at a time. Returns whether that
    /// reached them all, which it does unless a key was forged.
    pub async fn scan(
        &self,
        db: &impl ConnectionTrait,
        page_rows: u64,
        mut visit: impl FnMut(Vec<Cell>),
    ) -> Result<bool, DbErr> {
        let mut after: Option<Vec<Expr>> = None;
        let mut seen = 0;
        loop {
            let mut select = self.select();
            select.order_by_columns(self.key_columns().map(|name| (name, Order::Asc))).limit(page_rows);
            select
                .and_where_option(after.map(|key| Expr::tuple(self.key_columns().map(Expr::col)).gt(Expr::tuple(key))));
            let page = self.query(db, &select).await?;
            let is_full = page.len() as u64 == page_rows;
            after = page.last().and_then(|last| last.iter().take(self.key_length).map(Cell::to_sql).collect());
            seen += page.len() as i64;
            page.into_iter().for_each(&mut visit);
            if !is_full || after.is_none() {
                break;
            }
        }
        let count = db.query_one(Query::select().expr(Expr::col(Asterisk).count()).from(self.name)).await?;
        Ok(count.map(|row| row.try_get_by_index(0)).transpose()? == Some(seen))
    }
}
