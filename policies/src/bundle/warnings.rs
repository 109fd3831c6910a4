//! What is valid Cedar, and still not what its author can have meant.

use std::collections::BTreeMap;

use cedar_policy::Schema;
use serde_json::Value;

use super::{Parsed, Problem, Problems, application::Key, unprovable};

/// The warnings that Cedar's validator does not give.
pub(super) struct Warnings {
    pub all: Vec<Problem>,
    /// Those that would make a proof unsound.
    pub unmodelled: Vec<Problem>,
}

pub(super) fn find(parsed: &Parsed, schema: &Schema, fixed: &BTreeMap<Key, Value>) -> Warnings {
    let found = parsed.policies.policies().filter_map(|policy| {
        let (message, help) = unprovable::find(policy, schema, fixed)?;
        Some(parsed.place(policy.id()).problem(message).with_help(help).into_warning())
    });
    let unmodelled: Vec<_> = found.take(Problems::MAX_REPORTED).collect();
    Warnings { all: unmodelled.clone(), unmodelled }
}
