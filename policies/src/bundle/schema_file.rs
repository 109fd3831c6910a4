//! One schema file of a bundle.

use cedar_policy::SchemaFragment;
use serde_json::Value;

use super::{Problems, SourceLocation};
use crate::model::CORE_SCHEMA;

const MAX_SCHEMA_DEPTH: usize = 32;

/// A parsed `.cedarschema` file.
pub(super) struct SchemaFile {
    pub place: SourceLocation,
    pub fragment: SchemaFragment,
}

impl SchemaFile {
    pub fn core() -> Result<Self, Problems> {
        Self::new(SourceLocation::start("(built-in schema)", CORE_SCHEMA.into()))
    }

    /// Whether it declares anything outside a namespace, where the gateway's own types are.
    pub fn is_core(&self) -> bool {
        self.fragment.namespaces().any(|name| name.is_none())
    }

    pub fn to_json(&self) -> Result<Value, Problems> {
        self.fragment.clone().to_json_value().map_err(|error| self.place.cedar(&error).into())
    }

    pub fn new(place: SourceLocation) -> Result<Self, Problems> {
        if let Some(offset) = too_deep_at(&place.text) {
            let message = format!("types nest more than {MAX_SCHEMA_DEPTH} deep");
            return Err(place.at(offset).problem(message).into());
        }
        let parsed = SchemaFragment::from_cedarschema_str(&place.text).map(|(fragment, _)| fragment);
        Ok(Self { fragment: parsed.map_err(|error| place.cedar(&error))?, place })
    }
}

/// Cedar's schema parser has no depth limit of its own.
fn too_deep_at(schema: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut in_comment = false;
    let mut bytes = schema.bytes().enumerate().peekable();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'\n' | b'\r' => in_comment = false,
            _ if in_comment => {}
            b'\\' if in_string => drop(bytes.next()),
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'/' => in_comment = matches!(bytes.peek(), Some((_, b'/'))),
            b'{' | b'<' if depth == MAX_SCHEMA_DEPTH => return Some(offset),
            b'{' | b'<' => depth += 1,
            b'}' | b'>' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}
