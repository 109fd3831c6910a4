//! What `audit readers` and `audit review` share: reading the gateway's answer, and printing it.

use std::io::{ErrorKind, Write};

use serde_json::Value;

use crate::failure::{Context, Failure};

/// Empty if the field is absent or null.
pub(super) fn text<'a>(value: &'a Value, field: &str) -> &'a str {
    value.get(field).and_then(Value::as_str).unwrap_or_default()
}

pub(super) fn list<'a>(value: &'a Value, field: &str) -> &'a [Value] {
    value.get(field).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

/// A list of texts, with commas between.
pub(super) fn joined(value: &Value, field: &str) -> String {
    list(value, field).iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", ")
}

/// One line for each of an answer's `conditions`.
pub(super) fn conditions(answer: &Value) -> impl Iterator<Item = String> {
    list(answer, "conditions").iter().map(|condition| {
        let how = if text(condition, "effect") == "forbid" { "unless" } else { "only where" };
        format!(
            "    under conditions: {how} {} {}s {}, which depends on: {}",
            text(condition, "policy"),
            text(condition, "effect"),
            joined(condition, "actions"),
            joined(condition, "dependsOn")
        )
    })
}

/// A reader such as `head` may stop early, which is no failure.
pub(super) fn print(output: impl AsRef<[u8]>) -> Result<(), Failure> {
    match std::io::stdout().write_all(output.as_ref()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context(|| "cannot write the answer"),
    }
}
