//! One route as an operation of the OpenAPI document.

use http::{Method, StatusCode};
use schemars::{Schema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use super::portable::{portable, without_null};
use crate::{
    agents::intents::Outcome,
    error::ApiError,
    json::Object,
    media_type::{BINARY, CSV, FORM, JSON, NDJSON, SCIM},
    routes::{Api, RouteDoc, route_doc::is_given},
    scim::protocol::error::ScimError,
};

/// What a type accepts can differ from what it gives, so each way has its own schemas.
pub(super) struct Describer {
    inputs: SchemaGenerator,
    outputs: SchemaGenerator,
}

impl Describer {
    pub fn new() -> Self {
        let settings =
            SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
        let inline = settings.clone().with(|settings| settings.inline_subschemas = true);
        Self { inputs: inline.into_generator(), outputs: settings.for_serialize().into_generator() }
    }

    /// The named schemas that the operations refer to.
    pub fn into_definitions(mut self) -> Object {
        self.outputs.take_definitions(true).into_iter().map(|(name, schema)| (name, portable(schema))).collect()
    }

    pub fn operation(&mut self, method: &Method, path: &str, about: RouteDoc, api: Api) -> Object {
        let json_type = if api == Api::Scim { SCIM } else { JSON };
        let is_get = method == Method::GET;
        let query = if is_get { about.input } else { about.query };
        let mut parameters = path_parameters(path);
        parameters.extend(query_parameters(&query(&mut self.inputs)));
        if about.is_conditional {
            parameters.extend(condition_headers());
        }
        let mut operation = Object::from_iter([
            ("operationId".into(), json!(operation_id(method, path))),
            ("summary".into(), json!(about.summary)),
            ("parameters".into(), parameters.into()),
            ("responses".into(), self.responses(is_get, about, api, json_type).into()),
        ]);
        let input = (about.input)(&mut self.inputs);
        if !is_get && is_given(&input) {
            operation.insert("requestBody".into(), request_body(input, about.request_types, json_type));
        }
        operation
    }

    /// For a route whose call may have to wait for a confirmation, unless it describes that answer itself.
    ///
    /// As `content`, the body would become part of a generated client's type for success, and programs that were written
    /// before a route could wait would no longer compile.
    pub fn add_pending_answer(&mut self, operation: &mut Object) {
        let pending = json!({
            "description": "A policy asks the user to confirm the call. The body is a `ToolOutcome` that is `pending`.",
            "x-content": answer_content(self.outputs.subschema_for::<Outcome>(), &[], JSON),
        });
        if let Some(responses) = operation.get_mut("responses").and_then(Value::as_object_mut) {
            responses.entry("202").or_insert(pending);
        }
    }

    fn responses(&mut self, is_get: bool, about: RouteDoc, api: Api, json_type: &str) -> Object {
        let output = (about.output)(&mut self.outputs);
        let content = is_given(&output).then(|| answer_content(output, about.answer_types, json_type));
        let mut responses = Object::new();
        for status in std::iter::once(about.status).chain(about.other_status) {
            responses.insert(status.to_string(), response(status, content.clone(), answer_headers(about)));
        }
        let not_modified = (about.is_conditional && is_get).then_some(304);
        for status in about.empty_status.into_iter().chain(not_modified) {
            responses.insert(status.to_string(), response(status, None, answer_headers(about)));
        }
        let error = match api {
            Api::Rest => self.outputs.subschema_for::<ApiError>(),
            Api::Authzen => self.outputs.subschema_for::<String>(),
            Api::Scim => self.outputs.subschema_for::<ScimError>(),
        };
        let error = json!({ json_type: { "schema": error } });
        if about.is_conditional {
            responses.insert("412".into(), response(412, Some(error.clone()), Object::new()));
        }
        responses.insert("default".into(), json!({ "description": "An error", "content": error }));
        responses
    }
}

fn operation_id(method: &Method, path: &str) -> String {
    let words = path.trim_start_matches("/api/v1").split(|c: char| !c.is_ascii_alphanumeric());
    let words = words.filter(|word| !word.is_empty());
    words.fold(method.as_str().to_ascii_lowercase(), |id, word| format!("{id}_{word}"))
}

fn path_parameters(path: &str) -> Vec<Value> {
    let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    names.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } })).collect()
}

fn query_parameters(query: &Schema) -> Vec<Value> {
    let required = required_fields(query);
    let describe = |(name, schema): (&String, &Value)| {
        let schema = without_null(portable(schema.clone()));
        json!({ "name": name, "in": "query", "required": required.contains(&json!(name)), "schema": schema })
    };
    query.get("properties").and_then(Value::as_object).into_iter().flatten().map(describe).collect()
}

fn condition_headers() -> [Value; 2] {
    let headers = [
        ("If-Match", "Go ahead only if the content has one of these ETags."),
        ("If-None-Match", "Go ahead only if the content has none of these ETags."),
    ];
    headers.map(|(name, description)| {
        json!({ "name": name, "in": "header", "description": description, "schema": { "type": "string" } })
    })
}

fn required_fields(schema: &Schema) -> &[Value] {
    schema.get("required").and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn request_body(input: Schema, media_types: &[&str], json_type: &str) -> Value {
    let is_required = !media_types.is_empty() || !required_fields(&input).is_empty();
    let fields = portable(input.to_value());
    let content = by_media_type(media_types, json_type, |media_type| {
        if media_type == json_type || media_type == FORM { fields.clone() } else { bytes() }
    });
    json!({ "required": is_required, "content": content })
}

fn answer_content(output: Schema, media_types: &[&str], json_type: &str) -> Value {
    let output = portable(output.to_value());
    by_media_type(media_types, json_type, |media_type| match media_type {
        _ if media_type == json_type => output.clone(),
        BINARY => bytes(),
        // A generator that knows one schema for each status must not promise a string where JSON may come.
        _ if media_types.contains(&json_type) => json!({ "contentMediaType": media_type }),
        _ => json!({ "type": "string" }),
    })
}

fn by_media_type(media_types: &[&str], json_type: &str, schema_of: impl Fn(&str) -> Value) -> Value {
    let only_json = [json_type];
    let media_types = if media_types.is_empty() { &only_json[..] } else { media_types };
    media_types.iter().map(|media_type| (*media_type, json!({ "schema": schema_of(media_type) }))).collect()
}

fn bytes() -> Value {
    json!({ "type": "string", "format": "binary" })
}

fn answer_headers(about: RouteDoc) -> Object {
    let header = |description: &str| json!({ "description": description, "schema": { "type": "string" } });
    let mut headers = Object::new();
    if about.has_entity_tag {
        headers.insert("ETag".into(), header("Names the tier's content."));
    }
    if about.answer_types == [JSON, NDJSON, CSV] {
        headers.insert("Tiergate-Next-Cursor".into(), header("The `nextCursor` of a page that is not JSON."));
    }
    headers
}

fn response(status: u16, content: Option<Value>, headers: Object) -> Value {
    let meaning = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
    let mut response = Object::from_iter([("description".into(), json!(meaning))]);
    response.extend((!headers.is_empty()).then(|| ("headers".into(), headers.into())));
    response.extend(content.map(|content| ("content".into(), content)));
    response.into()
}
