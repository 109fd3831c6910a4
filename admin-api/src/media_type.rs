//! The media types that routes take and give.

pub const JSON: &str = "application/json";
pub const SCIM: &str = "application/scim+json";
pub const NDJSON: &str = "application/x-ndjson";
pub const FORM: &str = "application/x-www-form-urlencoded";
pub const BINARY: &str = "application/octet-stream";
pub const CSV: &str = "text/csv";
pub const HTML: &str = "text/html";
pub const MARKDOWN: &str = "text/markdown";
pub const TEXT: &str = "text/plain";
