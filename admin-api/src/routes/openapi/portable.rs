//! Rewrites a JSON Schema into an equal one that generators of clients can read.

use serde_json::{Value, json};

use crate::json::Object;

const UNIONS: [&str; 2] = ["anyOf", "oneOf"];

pub(super) fn portable(schema: Value) -> Value {
    let mut schema = match schema {
        Value::Object(schema) => schema,
        Value::Bool(false) => return json!({ "not": {} }),
        _ => return json!({}),
    };
    for union in UNIONS {
        move_fields_into_variants(&mut schema, union);
    }
    join_words(&mut schema);
    // Python's generator refuses a default that is an object. Each of its fields has a default of its own.
    if schema.get("default").is_some_and(Value::is_object) {
        schema.shift_remove("default");
    }
    if has_type(&schema, "array") && !schema.contains_key("prefixItems") {
        schema.entry("items").or_insert(json!({}));
    }
    for (keyword, value) in &mut schema {
        let children: Vec<_> = match (keyword.as_str(), value) {
            ("properties", Value::Object(fields)) => fields.values_mut().collect(),
            ("anyOf" | "oneOf" | "allOf" | "prefixItems", Value::Array(list)) => list.iter_mut().collect(),
            // Every generator knows a boolean as `additionalProperties`.
            ("additionalProperties", Value::Bool(_)) => Vec::new(),
            ("items" | "additionalProperties", child) => vec![child],
            _ => Vec::new(),
        };
        for child in children {
            *child = portable(child.take());
        }
    }
    schema.into()
}

/// For a query parameter, which is left out and never null.
pub(super) fn without_null(schema: Value) -> Value {
    let Value::Object(mut schema) = schema else { return schema };
    if let Some(Value::Array(types)) = schema.get_mut("type") {
        types.retain(|name| name != "null");
        if let [only] = types.as_slice() {
            let only = only.clone();
            schema.insert("type".into(), only);
        }
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if schema.get("default").is_some_and(Value::is_null) {
        schema.shift_remove("default");
    }
    if let Some(Value::Array(variants)) = schema.get_mut("anyOf") {
        variants.retain(|variant| *variant != json!({ "type": "null" }));
        if let [Value::Object(only)] = variants.as_slice() {
            let mut merged = only.clone();
            merged.extend(schema.into_iter().filter(|(keyword, _)| keyword != "anyOf"));
            return merged.into();
        }
    }
    schema.into()
}

fn has_type(schema: &Object, name: &str) -> bool {
    match schema.get("type") {
        Some(Value::Array(names)) => names.iter().any(|given| given == name),
        given => given.is_some_and(|given| given == name),
    }
}

/// A flattened enum gives fields beside a union. Generators read the union alone, and lose those fields.
fn move_fields_into_variants(schema: &mut Object, union: &str) {
    let is_object = |variant: &Value| variant.get("properties").is_some();
    let is_of_objects = schema.get(union).and_then(Value::as_array).is_some_and(|all| all.iter().all(is_object));
    if !is_of_objects || schema.get("type").is_none_or(|kind| kind != "object") {
        return;
    }
    let Some(Value::Object(fields)) = schema.shift_remove("properties") else { return };
    let required = schema.shift_remove("required");
    let required = required.as_ref().and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
    schema.shift_remove("type");
    let variants = schema.get_mut(union).and_then(Value::as_array_mut).into_iter().flatten();
    for variant in variants.filter_map(Value::as_object_mut) {
        if let Some(Value::Object(own)) = variant.get_mut("properties") {
            own.extend(fields.clone());
        }
        if let Value::Array(own) = variant.entry("required").or_insert(json!([])) {
            own.extend_from_slice(required);
        }
    }
}

/// An enum whose variants have comments gives a union of constants. One list of words makes a better type.
fn join_words(schema: &mut Object) {
    let Some(Value::Array(variants)) = schema.get("oneOf") else { return };
    let mut words = Vec::new();
    let mut lines = Vec::from_iter(schema.get("description").and_then(Value::as_str).map(str::to_owned));
    for variant in variants {
        match (variant.get("const"), variant.get("enum")) {
            (Some(Value::String(word)), _) => {
                words.push(json!(word));
                let meaning = variant.get("description").and_then(Value::as_str);
                lines.extend(meaning.map(|meaning| format!("`{word}`: {meaning}")));
            }
            (_, Some(Value::Array(listed))) if listed.iter().all(Value::is_string) => words.extend_from_slice(listed),
            _ => return,
        }
    }
    schema.shift_remove("oneOf");
    schema.insert("type".into(), json!("string"));
    schema.insert("enum".into(), words.into());
    if !lines.is_empty() {
        schema.insert("description".into(), json!(lines.join("\n")));
    }
}
