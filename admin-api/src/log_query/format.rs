//! The forms in which rows leave the gateway.

use std::io;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tiergate_audit::ListFormat;

use super::{ExtraFields, ocsf};

/// How listed rows are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "ListFormat")]
pub enum RowFormat {
    Json,
    Ndjson,
    Csv,
    /// One OCSF event on each line.
    Ocsf,
}

impl RowFormat {
    /// The fields to list rows with, when `asked` were asked for. An OCSF event takes its ID from the row's hash.
    pub fn fields(self, asked: ExtraFields) -> ExtraFields {
        ExtraFields { hashes: asked.hashes || self == Self::Ocsf, ..asked }
    }

    /// `rows` are the JSON of rows that were listed with `extra`.
    pub fn lines(self, rows: &[Value], extra: ExtraFields, has_heading: bool) -> io::Result<Vec<u8>> {
        match self {
            Self::Json | Self::Ndjson => ListFormat::Ndjson.lines(rows, false),
            Self::Csv => ListFormat::csv(rows, &extra.columns(), has_heading),
            Self::Ocsf => ListFormat::Ndjson.lines(&rows.iter().map(ocsf::event).collect::<Vec<_>>(), false),
        }
    }
}
