//! The OpenAPI document, made from the table of routes and the types that the handlers use.

mod operation;
mod portable;

use std::collections::BTreeMap;

use http::Method;
use serde_json::{Value, json};
use tiergate_policies::Action;

use self::operation::Describer;
use super::{Api, RouteDoc, routes};
use crate::json::Object;

/// `public` lists the routes that are outside the gate.
pub fn openapi<'a>(base_url: &str, public: impl Iterator<Item = (&'a Method, &'a str, RouteDoc)>) -> Value {
    let mut describer = Describer::new();
    let mut paths = BTreeMap::<String, Object>::new();
    let mut add = |method: &Method, path: String, operation: Object| {
        paths.entry(path).or_default().insert(method.as_str().to_ascii_lowercase(), operation.into());
    };
    for route in routes() {
        let mut operation = describer.operation(&route.method, &route.full_path(), route.about, route.api);
        if route.can_be_held() {
            describer.add_pending_answer(&mut operation);
        }
        let action = if route.action == Action::CustomTool { "tool:{tool}" } else { route.action.as_str() };
        operation.insert("x-action".into(), json!(action));
        operation.insert("x-resource".into(), json!(route.resource));
        operation.insert("x-effects".into(), json!(route.effects));
        add(&route.method, route.full_path(), operation);
    }
    for (method, path, about) in public {
        let mut operation = describer.operation(method, path, about, Api::Rest);
        operation.insert("security".into(), json!([]));
        add(method, path.to_owned(), operation);
    }
    let bearer = json!({
        "type": "http", "scheme": "bearer", "description": "A Biscuit, a session token, an API token or a link's token",
    });
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Tiergate", "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": base_url }],
        "security": [{ "bearer": [] }],
        "paths": paths,
        "components": { "schemas": describer.into_definitions(), "securitySchemes": { "bearer": bearer } },
    })
}
