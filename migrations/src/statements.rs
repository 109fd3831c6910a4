//! Short forms of the statements that migrations are made of.

use sea_orm_migration::prelude::*;

pub fn table<const N: usize>(
    name: &'static str,
    key: &[&'static str],
    columns: [ColumnDef; N],
) -> TableCreateStatement {
    let mut table = Table::create();
    let mut primary_key = Index::create();
    for column in columns {
        table.col(column);
    }
    for column in key {
        primary_key.col(*column);
    }
    table.table(name).primary_key(&mut primary_key).take()
}

pub fn index(table: &'static str, columns: &[&'static str]) -> IndexCreateStatement {
    let mut index = Index::create();
    for column in columns {
        index.col(*column);
    }
    index.name(format!("{table}_by_{}", columns.join("_"))).table(table).take()
}

pub fn add_column(table: &'static str, column: ColumnDef) -> TableAlterStatement {
    Table::alter().table(table).add_column(column).take()
}
