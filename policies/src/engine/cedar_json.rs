//! From the JSON in a record to Cedar's own types.
//!
//! Cedar's reader takes most of the time of a decision, so the plain shapes that the gateway writes
//! are built directly. Anything else goes to Cedar's reader, and so does every error.

use std::{cell::RefCell, collections::HashMap, sync::Arc};

use cedar_policy::{Context, Entities, EntityId, EntityTypeName, EntityUid};
use cedar_policy_core::{ast, evaluator::RestrictedEvaluator, extensions::Extensions};
use serde_json::{Map, Value};

const MAX_KNOWN_TYPES: usize = 1024;

/// As the value of an entity's attribute: it has that attribute, and a policy that reads it fails.
pub(crate) fn unreadable() -> Value {
    serde_json::json!({ UNREADABLE: true })
}

const UNREADABLE: &str = "__unreadable";

pub(crate) fn entities(json: &Value) -> Result<Entities, String> {
    let read = |entity: &Value| plain_entity(entity).or_else(|| fixed_entity(entity));
    let plain = json.as_array().and_then(|all| all.iter().map(read).collect::<Option<Vec<_>>>());
    match plain.and_then(|all| Entities::from_entities(all, None).ok()) {
        Some(entities) => Ok(entities),
        _ => Entities::from_json_value(json.clone(), None).map_err(|error| error.to_string()),
    }
}

pub(crate) fn context(fields: &Map<String, Value>) -> Result<Context, String> {
    match plain_fields(fields) {
        Some(fields) => {
            let record = fields.into_iter().map(|(name, value)| (name.into(), value));
            Ok(ast::Context::Value(Arc::new(record.collect())).into())
        }
        None => Context::from_json_value(fields.clone().into(), None).map_err(|error| error.to_string()),
    }
}

pub(crate) fn entity_uid(json: &Value) -> Result<EntityUid, String> {
    plain_uid(json).map_or_else(|| EntityUid::from_json(json.clone()).map_err(|error| error.to_string()), Ok)
}

fn plain_uid(json: &Value) -> Option<EntityUid> {
    thread_local!(static TYPES: RefCell<HashMap<String, EntityTypeName>> = RefCell::default());
    let fields = json.as_object().filter(|fields| fields.len() == 2)?;
    let name = fields.get("type")?.as_str()?;
    let id = fields.get("id")?.as_str()?;
    let kind = TYPES.with_borrow_mut(|known| {
        known.get(name).cloned().or_else(|| {
            let kind: EntityTypeName = name.parse().ok()?;
            if known.len() < MAX_KNOWN_TYPES {
                known.insert(name.to_owned(), kind.clone());
            }
            Some(kind)
        })
    })?;
    Some(EntityUid::from_type_name_and_id(kind, EntityId::new(id)))
}

/// An entity of `entities.json` can hold any of Cedar's values.
fn fixed_entity(json: &Value) -> Option<cedar_policy::Entity> {
    let entity = cedar_policy::Entity::from_json_value(json.clone(), None).ok()?;
    (entity.uid().type_name().basename() != "Action").then_some(entity)
}

fn plain_entity(json: &Value) -> Option<cedar_policy::Entity> {
    // An action's parents have rules of their own.
    let uid = plain_uid(json.get("uid")?).filter(|uid| uid.type_name().basename() != "Action")?;
    let parents = json.get("parents")?.as_array()?.iter().map(|parent| plain_uid(parent).map(Into::into));
    let attribute = |(name, value): (&String, &Value)| match value.get(UNREADABLE) {
        _ if is_an_escape(name) => None,
        Some(_) => Some((name.into(), ast::PartialValue::unknown(ast::Unknown::new_untyped(name)))),
        None => Some((name.into(), plain_value(value)?.into())),
    };
    let attrs = json.get("attrs")?.as_object()?.iter().map(attribute).collect::<Option<Vec<_>>>()?;
    let tags = json.get("tags").map_or(Some(Vec::new()), |tags| plain_fields(tags.as_object()?))?;
    let tags = tags.into_iter().map(|(name, value)| (name.into(), value.into()));
    let parents = parents.collect::<Option<_>>()?;
    Some(ast::Entity::new_with_attr_partial_value(uid.into(), attrs, Default::default(), parents, tags).into())
}

fn is_an_escape(name: &str) -> bool {
    name.starts_with("__")
}

fn plain_extension(call: &Value) -> Option<ast::Value> {
    let call = call.as_object().filter(|fields| fields.len() == 2)?;
    let function = call.get("fn")?.as_str().filter(|name| ["datetime", "duration", "ip"].contains(name))?;
    let argument = ast::RestrictedExpr::val(call.get("arg")?.as_str()?);
    let call = ast::RestrictedExpr::call_extension_fn(ast::Name::parse_unqualified_name(function).ok()?, [argument]);
    RestrictedEvaluator::new(Extensions::all_available()).interpret(call.as_borrowed()).ok()
}

fn plain_fields(fields: &Map<String, Value>) -> Option<Vec<(&str, ast::Value)>> {
    fields
        .iter()
        .map(|(name, value)| Some((name.as_str(), plain_value(value).filter(|_| !is_an_escape(name))?)))
        .collect()
}

fn plain_value(json: &Value) -> Option<ast::Value> {
    Some(match json {
        Value::Null => return None,
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => number.as_i64()?.into(),
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => ast::Value::set(items.iter().map(plain_value).collect::<Option<Vec<_>>>()?, None),
        Value::Object(fields) => match (fields.len(), fields.get("__entity"), fields.get("__extn")) {
            (1, Some(uid), _) => ast::EntityUID::from(plain_uid(uid)?).into(),
            (1, _, Some(call)) => plain_extension(call)?,
            _ => ast::Value::record(plain_fields(fields)?, None),
        },
    })
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
    use serde_json::json;

    use super::*;

    fn uid() -> impl Strategy<Value = Value> + Clone {
        let types = select(vec!["User", "User", "Doc", "Doc", "Shop::order", "Action", " User", "if"]);
        (types, select(vec!["a", "b", "c", "\"\\\0é"])).prop_map(|(kind, id)| json!({ "type": kind, "id": id }))
    }

    fn record(value: impl Strategy<Value = Value>) -> impl Strategy<Value = Map<String, Value>> {
        let names = select(vec!["a", "b", "c", "", "type", "id", "__entity"]).prop_map(String::from);
        vec((names, value), 0..3).prop_map(Map::from_iter)
    }

    fn value() -> impl Strategy<Value = Value> {
        let plain = select(vec![json!(true), json!(i64::MIN), json!("User"), json!("a")]);
        let odd = select(vec![json!(null), json!(0.5), json!({ "__extn": { "fn": "ip", "arg": "::1" } })]);
        prop_oneof![9 => plain, 1 => odd, 1 => uid(), 3 => uid().prop_map(|uid| json!({ "__entity": uid }))]
            .prop_recursive(3, 8, 3, |inner| {
                prop_oneof![vec(inner.clone(), 0..3).prop_map(Value::from), record(inner).prop_map(Value::from)]
            })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn it_reads_what_cedar_reads(all in vec((uid(), vec(uid(), 0..2), record(value()), record(value())), 0..3), fields in record(value())) {
            let json: Value = all.into_iter().map(|(uid, parents, attrs, tags)| json!({ "uid": uid, "parents": parents, "attrs": attrs, "tags": tags })).collect();
            match (entities(&json), Entities::from_json_value(json, None)) {
                (Ok(ours), Ok(theirs)) => prop_assert!(ours.deep_eq(&theirs)),
                (ours, theirs) => prop_assert!(ours.is_err() && theirs.is_err()),
            }
            prop_assert_eq!(context(&fields).ok(), Context::from_json_value(fields.into(), None).ok());
        }
    }
}
