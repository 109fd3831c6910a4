//! What a model is told of each tool: a description, and the schema of its arguments.

use std::collections::BTreeMap;

use jsonschema::Validator;
use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Value, json};
use tiergate_policies::ToolName;

use super::arguments;
use crate::json::Object;

pub(crate) struct ToolDescription {
    pub description: String,
    /// With the arguments that the gateway reads.
    pub schema: Object,
    /// A built-in tool's arguments are checked by their type.
    pub(super) validator: Option<Validator>,
    /// Those that the settings declare.
    pub(super) own_arguments: Vec<String>,
}

pub(super) fn built_in() -> BTreeMap<ToolName, ToolDescription> {
    let all = [
        ("documents.list", describe::<arguments::ListDocuments>()),
        ("documents.search", describe::<arguments::SearchDocuments>()),
        ("tier.read", on_a_tier::<arguments::Read>()),
        ("tier.search", on_a_tier::<arguments::Search>()),
        ("text.insert", on_a_tier::<arguments::Insert>()),
        ("text.rewrite", on_a_tier::<arguments::Rewrite>()),
        ("format.toggle", on_a_tier::<arguments::Toggle>()),
        ("link.set", on_a_tier::<arguments::SetLink>()),
        ("comment.list", on_a_tier::<arguments::ListComments>()),
        ("comment.add", on_a_tier::<arguments::Comment>()),
        ("suggestion.propose", on_a_tier::<arguments::Propose>()),
        ("suggestion.accept", on_a_tier::<arguments::Accept>()),
        ("block.insert", on_a_tier::<arguments::InsertBlocks>()),
        ("block.replace", on_a_tier::<arguments::ReplaceBlocks>()),
        ("block.reorder", on_a_tier::<arguments::Reorder>()),
        ("block.delete", on_a_tier::<arguments::Delete>()),
        ("block.move", on_a_tier::<arguments::Move>()),
    ];
    all.into_iter().filter_map(|(name, tool)| Some((name.parse().ok()?, tool))).collect()
}

/// An argument that the schema has already stays as it is.
pub(super) fn with_argument(mut schema: Object, name: &str, description: &str) -> Object {
    if let Value::Object(properties) = schema.entry("properties").or_insert_with(|| json!({})) {
        properties.entry(name).or_insert_with(|| json!({ "type": "string", "description": description }));
    }
    schema
}

pub(super) fn with_tier(schema: Object) -> Object {
    with_argument(schema, "tier", "The tier to work on. The document's first by default.")
}

pub(super) fn with_purpose(schema: Object) -> Object {
    with_argument(schema, "purpose", "Why you make this call, in a sentence. Your user sees it.")
}

fn on_a_tier<T: JsonSchema>() -> ToolDescription {
    let described = describe::<T>();
    ToolDescription { schema: with_tier(described.schema), ..described }
}

fn describe<T: JsonSchema>() -> ToolDescription {
    let mut generator =
        SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true).into_generator();
    let mut schema = T::json_schema(&mut generator).as_object().cloned().unwrap_or_default();
    let description = schema.remove("description").as_ref().map(on_one_line).unwrap_or_default();
    let properties = schema.get_mut("properties").and_then(Value::as_object_mut);
    properties.into_iter().flat_map(|all| all.values_mut()).filter_map(Value::as_object_mut).for_each(simplify);
    ToolDescription { description, schema: with_purpose(schema), validator: None, own_arguments: Vec::new() }
}

fn on_one_line(comment: &Value) -> String {
    comment.as_str().unwrap_or_default().replace('\n', " ")
}

/// Some models' APIs take only a single `type`, and refuse a `format` that they do not know.
fn simplify(property: &mut Object) {
    property.remove("format");
    if let Some(only) = property.get("type").and_then(Value::as_array).and_then(|types| types.first()).cloned() {
        property.insert("type".into(), only);
    }
    if let Some(Value::Array(choices)) = property.get_mut("enum") {
        choices.retain(|choice| !choice.is_null());
    }
    if let Some(description) = property.get_mut("description") {
        *description = on_one_line(description).into();
    }
}
