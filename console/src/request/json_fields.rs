//! Reads the JSON of a REST answer for a template. What is absent reads as empty.

use serde_json::Value;

/// Reads a JSON value's fields. An absent field reads as empty.
pub trait JsonFields {
    fn at(&self, name: &str) -> &Value;

    fn text(&self, name: &str) -> &str {
        self.at(name).as_str().unwrap_or_default()
    }

    fn number(&self, name: &str) -> u64 {
        self.at(name).as_u64().unwrap_or_default()
    }

    fn flag(&self, name: &str) -> bool {
        *self.at(name) == true
    }

    fn list(&self, name: &str) -> &[Value] {
        self.at(name).as_array().map_or(&[], Vec::as_slice)
    }

    fn texts(&self, name: &str) -> Vec<&str> {
        self.list(name).iter().filter_map(Value::as_str).collect()
    }
}

impl JsonFields for Value {
    fn at(&self, name: &str) -> &Value {
        self.get(name).unwrap_or(&Value::Null)
    }
}
