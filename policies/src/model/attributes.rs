//! The attributes that a bundle declares for users, services and documents.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{string_enum, with_schema};

/// The attributes of one user, service or document, by name.
pub type Attributes = BTreeMap<String, AttributeValue>;

/// The attributes to set. `None` removes one.
pub type AttributePatch = BTreeMap<String, Option<AttributeValue>>;

/// A string, a whole number, a boolean, or a set of one of those.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(untagged, try_from = "Value")]
pub enum AttributeValue {
    Bool(bool),
    Long(i64),
    String(String),
    Set(BTreeSet<AttributeValue>),
}

with_schema!(AttributeValue, { "type": ["string", "integer", "boolean", "array"] });

impl TryFrom<Value> for AttributeValue {
    type Error = String;

    fn try_from(json: Value) -> Result<Self, String> {
        match json {
            Value::Bool(flag) => Ok(Self::Bool(flag)),
            Value::String(text) => Ok(Self::String(text)),
            Value::Number(number) => number.as_i64().map(Self::Long).ok_or_else(|| {
                format!("{number} is not a whole number of 64 bits, written with no point; Cedar has no other numbers")
            }),
            Value::Array(items) if !items.iter().any(Value::is_array) => {
                items.into_iter().map(Self::try_from).collect::<Result<_, _>>().map(Self::Set)
            }
            _ => Err("an attribute is a string, a whole number, a boolean, or a list of one of those".into()),
        }
    }
}

/// The type that a schema gives an attribute.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AttributeType {
    Bool,
    Long,
    String,
    Set(Box<AttributeType>),
}

impl AttributeType {
    pub fn admits(&self, value: &AttributeValue) -> bool {
        match (self, value) {
            (Self::Bool, AttributeValue::Bool(_))
            | (Self::Long, AttributeValue::Long(_))
            | (Self::String, AttributeValue::String(_)) => true,
            (Self::Set(element), AttributeValue::Set(items)) => items.iter().all(|item| element.admits(item)),
            _ => false,
        }
    }

    /// Reads `value` as this type. Identity providers send numbers as strings, and a list of one as that one.
    pub fn convert(&self, value: AttributeValue) -> Option<AttributeValue> {
        match (self, value) {
            (_, value) if self.admits(&value) => Some(value),
            (Self::Set(element), AttributeValue::Set(items)) => {
                items.into_iter().map(|item| element.convert(item)).collect::<Option<_>>().map(AttributeValue::Set)
            }
            (Self::Set(element), single) => Some(AttributeValue::Set([element.convert(single)?].into())),
            (_, AttributeValue::Set(mut items)) if items.len() == 1 => self.convert(items.pop_first()?),
            (Self::Long, AttributeValue::String(text)) => text.parse().ok().map(AttributeValue::Long),
            (Self::Bool, AttributeValue::String(text)) => text.parse().ok().map(AttributeValue::Bool),
            (Self::String, AttributeValue::Long(number)) => Some(AttributeValue::String(number.to_string())),
            _ => None,
        }
    }
}

impl fmt::Display for AttributeType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => f.write_str("Bool"),
            Self::Long => f.write_str("Long"),
            Self::String => f.write_str("String"),
            Self::Set(element) => write!(f, "Set<{element}>"),
        }
    }
}

string_enum!(
    /// An entity type that a bundle can give attributes.
    AttributeOwner, "type with attributes", {
        User = "User",
        Service = "Service",
        Doc = "Doc",
    }
);

/// The attributes that one bundle declares.
#[derive(Debug, Clone, Default)]
pub struct DeclaredAttributes(pub(crate) BTreeMap<AttributeOwner, BTreeMap<String, AttributeType>>);

impl DeclaredAttributes {
    pub fn of(&self, owner: AttributeOwner) -> &BTreeMap<String, AttributeType> {
        static NONE: BTreeMap<String, AttributeType> = BTreeMap::new();
        self.0.get(&owner).unwrap_or(&NONE)
    }

    /// Says why `owner` cannot have this value under this name.
    pub fn check(&self, owner: AttributeOwner, name: &str, value: &AttributeValue) -> Result<(), String> {
        match self.of(owner).get(name) {
            Some(declared) if declared.admits(value) => Ok(()),
            Some(declared) => Err(format!("the attribute `{name}` must be of type {declared}")),
            None => Err(self.undeclared(owner, name)),
        }
    }

    pub fn undeclared(&self, owner: AttributeOwner, name: &str) -> String {
        let name: String = name.chars().take(64).collect();
        let known: Vec<_> = self.of(owner).keys().map(String::as_str).collect();
        let remedy = match known.as_slice() {
            [] => format!("declare it in a .cedarschema file, as in `entity {owner} {{ team?: String }};`"),
            _ => format!("they declare {}", known.join(", ")),
        };
        format!("the policies declare no attribute {name:?} for a {owner}; {remedy}")
    }
}

/// `attributes` with `patch` applied.
pub fn patched(mut attributes: Attributes, patch: &AttributePatch) -> Attributes {
    for (name, value) in patch {
        match value {
            Some(value) => attributes.insert(name.clone(), value.clone()),
            None => attributes.remove(name),
        };
    }
    attributes
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_claim_is_converted_only_where_nothing_is_lost() {
        let convert = |to: AttributeType, claim: Value| json!(to.convert(claim.try_into().unwrap()));
        let strings = || AttributeType::Set(Box::new(AttributeType::String));
        assert_eq!(convert(AttributeType::Long, json!("3")), json!(3));
        assert_eq!(convert(AttributeType::Bool, json!("true")), json!(true));
        assert_eq!(convert(strings(), json!("eu")), json!(["eu"]));
        assert_eq!(convert(AttributeType::String, json!(["eu"])), json!("eu"));
        assert_eq!(convert(AttributeType::String, json!(["eu", "us"])), Value::Null);
        assert_eq!(convert(AttributeType::Long, json!("secret")), Value::Null);
    }
}
