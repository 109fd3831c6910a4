//! Builds JSON objects from values that are there already. `json!` would copy each of them whole, at every level.

use serde_json::Value;

/// The fields stay in the order given, which is part of what a decision records.
pub(crate) fn object<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    fields.into_iter().collect()
}
