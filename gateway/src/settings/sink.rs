//! The tables `[[sinks]]`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use serde::Deserialize;
use tiergate_admin_api::{ExtraFields, RowFormat, RowQuery};
use url::Url;

use super::{
    RowFilter,
    endpoint::{Endpoint, RawEndpoint},
};
use crate::failure::Failure;

const MAX_NAME_BYTES: usize = 64;
const DEFAULT_BATCH_ROWS: usize = 500;
const MAX_BATCH_ROWS: usize = 10_000;
const DEFAULT_BATCH_BYTES: usize = 1_000_000;

/// Where a sink starts that the database does not know yet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SinkStart {
    #[default]
    Now,
    Beginning,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum SinkFormat {
    #[default]
    Ndjson,
    Ocsf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawSink {
    name: String,
    url: Url,
    secret: Option<String>,
    secret_env: Option<String>,
    ca_file: Option<PathBuf>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    headers_env: BTreeMap<String, String>,
    #[serde(default)]
    format: SinkFormat,
    #[serde(default)]
    as_array: bool,
    #[serde(default)]
    include_ip: bool,
    #[serde(default)]
    start: SinkStart,
    batch_rows: Option<usize>,
    batch_bytes: Option<usize>,
    #[serde(default)]
    filter: RowFilter,
}

/// One address to post audit rows to.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "RawSink")]
pub struct Sink {
    /// The sink keeps its place in the log under this name, whatever else of it changes.
    pub name: String,
    pub endpoint: Endpoint,
    pub query: RowQuery,
    pub format: RowFormat,
    pub fields: ExtraFields,
    /// Whether a batch is one JSON array, and not lines of JSON.
    pub as_array: bool,
    pub start: SinkStart,
    pub batch_rows: usize,
    pub batch_bytes: usize,
}

impl TryFrom<RawSink> for Sink {
    type Error = String;

    fn try_from(raw: RawSink) -> Result<Self, String> {
        let RawSink { name, url, secret, secret_env, ca_file, headers, headers_env, .. } = raw;
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if !is_plain || !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(format!("a sink's `name` is 1 to {MAX_NAME_BYTES} letters, digits, `-` and `_`"));
        }
        let batch_rows = raw.batch_rows.unwrap_or(DEFAULT_BATCH_ROWS);
        if !(1..=MAX_BATCH_ROWS).contains(&batch_rows) {
            return Err(format!("a sink's `batch_rows` must be from 1 to {MAX_BATCH_ROWS}"));
        }
        if raw.batch_bytes == Some(0) {
            return Err("a sink's `batch_bytes` must be more than 0".into());
        }
        let query = RowQuery::from(raw.filter);
        query.check().map_err(|cause| format!("in the filter of the sink {name}: {cause}"))?;
        Ok(Self {
            name,
            endpoint: RawEndpoint { url, secret, secret_env, ca_file, headers, headers_env }.checked("sink")?,
            query,
            format: match raw.format {
                SinkFormat::Ndjson => RowFormat::Ndjson,
                SinkFormat::Ocsf => RowFormat::Ocsf,
            },
            // A row's hash is the ID of its event.
            fields: ExtraFields { hashes: true, ip: raw.include_ip },
            as_array: raw.as_array,
            start: raw.start,
            batch_rows,
            batch_bytes: raw.batch_bytes.unwrap_or(DEFAULT_BATCH_BYTES),
        })
    }
}

/// Two sinks of one name would each get only some of the rows.
pub(super) fn with_unique_names(sinks: Vec<Sink>) -> Result<Vec<Sink>, Failure> {
    let mut names = BTreeSet::new();
    match sinks.iter().find(|sink| !names.insert(&sink.name)) {
        Some(sink) => Err(Failure::new(format!("two sinks have the name {}; give each its own", sink.name))),
        None => Ok(sinks),
    }
}
