//! SCIM's resources and requests, for the OpenAPI document. `/scim/v2/Schemas` has each attribute's own fields.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

/// A type that only stands for a schema. No field is required, since `attributes` can leave out any.
macro_rules! described {
    ($(#[$doc:meta])* $name:ident, $fields:expr) => {
        $(#[$doc])*
        pub enum $name {}

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": "object", "properties": $fields, "additionalProperties": true })
            }
        }
    };
}

described!(
    /// A provisioned user.
    ScimUser,
    json!({
        "schemas": list(text()), "id": text(), "externalId": text(), "userName": text(), "displayName": text(),
        "name": object(), "emails": list(object()), "active": { "type": "boolean" }, "groups": list(object()),
        "meta": object(),
    })
);

described!(
    /// A provisioned group.
    ScimGroup,
    json!({
        "schemas": list(text()), "id": text(), "externalId": text(), "displayName": text(),
        "members": list(object()), "meta": object(),
    })
);

described!(
    /// The body of a `PATCH`.
    ScimPatch,
    json!({
        "schemas": list(text()),
        "Operations": list(json!({
            "type": "object", "properties": { "op": text(), "path": text(), "value": {} }, "required": ["op"],
        })),
    })
);

described!(
    /// The body of a search.
    ScimSearch,
    json!({
        "schemas": list(text()), "filter": text(), "startIndex": { "type": "integer" }, "count": { "type": "integer" },
        "attributes": list(text()), "excludedAttributes": list(text()),
    })
);

fn text() -> Value {
    json!({ "type": "string" })
}

fn object() -> Value {
    json!({ "type": "object" })
}

fn list(item: Value) -> Value {
    json!({ "type": "array", "items": item })
}
