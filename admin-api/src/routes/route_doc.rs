//! What a route takes and gives.

use std::collections::BTreeSet;

use schemars::{JsonSchema, Schema, SchemaGenerator, generate::SchemaSettings};
use serde_json::Value;

pub(super) type Describe = fn(&mut SchemaGenerator) -> Schema;

/// What the OpenAPI document says of one route.
#[derive(Clone, Copy)]
pub struct RouteDoc {
    pub(super) summary: &'static str,
    pub(super) status: u16,
    /// A second status with the same kind of answer.
    pub(super) other_status: Option<u16>,
    /// A further status with no answer.
    pub(super) empty_status: Option<u16>,
    /// The query of a `GET`, and the body of anything else. `()` stands for none.
    pub(super) input: Describe,
    /// The query of anything but a `GET`.
    pub(super) query: Describe,
    pub(super) output: Describe,
    /// Empty for JSON alone.
    pub(super) request_types: &'static [&'static str],
    pub(super) answer_types: &'static [&'static str],
    pub(super) has_entity_tag: bool,
    pub(super) is_conditional: bool,
}

impl RouteDoc {
    pub const fn new<Input: JsonSchema, Output: JsonSchema>(summary: &'static str, status: u16) -> Self {
        Self {
            summary,
            status,
            other_status: None,
            empty_status: None,
            input: Input::json_schema,
            query: <()>::json_schema,
            output: SchemaGenerator::subschema_for::<Output>,
            request_types: &[],
            answer_types: &[],
            has_entity_tag: false,
            is_conditional: false,
        }
    }

    /// For a route that takes a query besides its body.
    pub const fn with_query<Query: JsonSchema>(self) -> Self {
        Self { query: Query::json_schema, ..self }
    }

    /// All media types of its body, if that is not JSON.
    pub const fn taking(self, request_types: &'static [&'static str]) -> Self {
        Self { request_types, ..self }
    }

    /// All media types of its answer, if that is not always JSON. Some generators parse every answer as the first.
    pub const fn giving(self, answer_types: &'static [&'static str]) -> Self {
        Self { answer_types, ..self }
    }

    /// For a route that gives the same kind of answer under a second status.
    pub const fn or_status(self, status: u16) -> Self {
        Self { other_status: Some(status), ..self }
    }

    /// For a route that can also answer `status`, with no body.
    pub const fn or_empty(self, status: u16) -> Self {
        Self { empty_status: Some(status), ..self }
    }

    /// For a route whose answer has the header `ETag`.
    pub const fn with_entity_tag(self) -> Self {
        Self { has_entity_tag: true, ..self }
    }

    /// For one that also reads `If-Match` and `If-None-Match`.
    pub const fn conditional(self) -> Self {
        Self { is_conditional: true, ..self.with_entity_tag() }
    }

    /// The names of its input's fields. `None` if it takes no input.
    pub(super) fn input_fields(&self) -> Option<BTreeSet<String>> {
        field_names(self.input)
    }

    /// The names in the query that it takes besides its body.
    pub(super) fn query_fields(&self) -> Option<BTreeSet<String>> {
        field_names(self.query)
    }
}

fn field_names(describe: Describe) -> Option<BTreeSet<String>> {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    let schema = Some(describe(&mut settings.into_generator())).filter(is_given)?;
    let fields = schema.get("properties").and_then(Value::as_object);
    Some(fields.into_iter().flat_map(|fields| fields.keys().cloned()).collect())
}

pub(super) fn is_given(schema: &Schema) -> bool {
    schema.get("type").is_none_or(|kind| kind != "null")
}
