//! Connections to SQLite and to PostgreSQL.

pub(crate) mod postgres;
pub(crate) mod sqlite;

pub use self::sqlite::{DATABASE_FILE, QueryCounts};
