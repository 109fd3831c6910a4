//! Queries of the audit log. The REST routes, the command line and the sinks all search and list rows through this.

mod format;
mod listing;
mod ocsf;
mod operations;
mod position;
mod query;

pub(crate) use self::operations::{Operations, RouteSummary};
pub use self::{
    format::RowFormat,
    listing::{ExtraFields, list_rows},
    position::LogPosition,
    query::{RowClass, RowQuery},
};
