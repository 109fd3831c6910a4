//! The facts of one call, each under the expression by which a policy reads it.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::call_entities::text;

/// A fact that leads to more entities than this is not followed.
const MAX_ENTITY_DEPTH: usize = 2;

pub(super) fn list(
    principal: &str,
    resource: &Value,
    context: Map<String, Value>,
    entities: &[Value],
) -> BTreeMap<String, Value> {
    let mut list = FactList { entities, facts: BTreeMap::new() };
    list.entity("principal", principal, MAX_ENTITY_DEPTH);
    list.entity("resource", text(resource, "/id"), MAX_ENTITY_DEPTH + 1);
    list.value("context", &context.into(), MAX_ENTITY_DEPTH - 1);
    list.facts
}

struct FactList<'a> {
    entities: &'a [Value],
    facts: BTreeMap<String, Value>,
}

impl FactList<'_> {
    fn value(&mut self, path: &str, value: &Value, depth: usize) {
        match (value.get("__entity"), value.pointer("/__extn/arg"), value.as_object()) {
            // The paths of an explanation say who is in these.
            (Some(uid), ..) if text(uid, "/type") == "Grantees" => {}
            (Some(uid), ..) => {
                let is_an_owner = path.ends_with(".owner");
                self.entity(path, text(uid, "/id"), if is_an_owner { 0 } else { depth });
            }
            (_, Some(argument), _) => self.note(path, argument.clone()),
            _ if *value == super::cedar_json::unreadable() => {
                self.note(path, json!("(stored with another type than the policies declare)"));
            }
            (.., Some(fields)) => {
                fields.iter().for_each(|(name, field)| self.value(&format!("{path}.{name}"), field, depth))
            }
            _ => self.note(path, value.clone()),
        }
    }

    fn entity(&mut self, path: &str, id: &str, depth: usize) {
        self.note(path, json!(id));
        let Some(entity) = self.entities.iter().find(|entity| depth > 0 && text(entity, "/uid/id") == id) else {
            return;
        };
        entity.get("attrs").iter().for_each(|attrs| self.value(path, attrs, depth - 1));
        for (name, values) in entity.get("tags").and_then(Value::as_object).into_iter().flatten() {
            self.note(&format!("{path}.getTag({name:?})"), values.clone());
        }
    }

    fn note(&mut self, path: &str, value: Value) {
        self.facts.insert(path.to_owned(), value);
    }
}
