//! Finds a schema file that declares one of the gateway's types a second time.
//!
//! Cedar would call that a duplicate, and point at the gateway's own schema.

use serde_json::{Map, Value};

use super::{Problem, Problems, schema_file::SchemaFile};
use crate::model::AttributeOwner;

const HELP: &str = "outside a namespace, a file can only add attributes to User, Service and Doc; \
                    put your own types and actions in a namespace";

/// `files` no longer declare what only adds attributes.
pub(super) fn find(files: &[SchemaFile]) -> Result<Vec<Problem>, Problems> {
    let mut core_files = Vec::new();
    for file in files.iter().filter(|file| file.is_core()) {
        core_files.push((file, file.to_json()?));
    }
    // The bundle's copy of the gateway's schema is the file that has its actions.
    core_files.sort_by_key(|(_, json)| names(json, "actions").len());
    let copy = match core_files.pop_if(|(_, json)| !names(json, "actions").is_empty()) {
        Some((_, json)) => json,
        None => SchemaFile::core()?.to_json()?,
    };
    let taken = names(&copy, "entityTypes");
    Ok(core_files.iter().filter_map(|(file, json)| in_file(file, json, &taken)).collect())
}

fn in_file(file: &SchemaFile, json: &Value, taken: &[&String]) -> Option<Problem> {
    let types = names(json, "entityTypes");
    let redeclared = types.iter().find(|name| taken.contains(name))?;
    let other_type = types.iter().copied().find(|name| name.parse::<AttributeOwner>().is_err());
    let other = other_type.or_else(|| [names(json, "actions"), names(json, "commonTypes")].concat().first().copied());
    let (name, cause) = match other {
        Some(name) if taken.contains(&name) => (name, "is the gateway's own type, and takes no other attributes"),
        Some(name) => (name, "is not in a namespace"),
        None => (*redeclared, "is the gateway's own type, so this file can only give it attributes"),
    };
    Some(file.place.next(name).problem(format!("`{name}` {cause}")).with_help(HELP))
}

/// What one part of a schema declares outside any namespace.
fn names<'a>(schema: &'a Value, part: &str) -> Vec<&'a String> {
    let declared = schema.get("").and_then(|namespace| namespace.get(part)).and_then(Value::as_object);
    declared.into_iter().flat_map(Map::keys).collect()
}
