//! JSON without a type of its own.

use serde_json::{Map, Value};

/// JSON whose fields the schema leaves open.
pub type Object = Map<String, Value>;
