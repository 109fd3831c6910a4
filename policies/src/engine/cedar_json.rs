//! From the JSON in a record to Cedar's own types.
//!
//! Cedar's reader takes most of the time of a decision, so the plain shapes that the gateway writes
//! are built directly. Anything else goes to Cedar's reader, and so does every error.

use std::{
    cell::RefCell,
    collections::{HashMap, HashSet},
    sync::Arc,
};

use cedar_policy::{Context, Entities, EntityId, EntityTypeName, EntityUid};
use cedar_policy_core::{
    ast,
    entities::{self as store, NoEntitiesSchema, TCComputation},
    evaluator::RestrictedEvaluator,
    extensions::Extensions,
};
use serde_json::{Map, Value};

use crate::bundle::FittedEntity;

const MAX_KNOWN_TYPES: usize = 1024;
/// Among more entities with parents, Cedar's own search for ancestors is the quicker.
const MAX_CHILDREN_COMPARED: usize = 8;

/// As the value of an entity's attribute: it has that attribute, and a policy that reads it fails.
pub(crate) fn unreadable() -> Value {
    serde_json::json!({ UNREADABLE: true })
}

const UNREADABLE: &str = "__unreadable";

pub(crate) fn entities(json: &Value) -> Result<Entities, String> {
    let plain = json.as_array().and_then(|all| all.iter().map(any_entity).collect());
    match plain.and_then(entity_store) {
        Some(entities) => Ok(entities),
        _ => Entities::from_json_value(json.clone(), None).map_err(|error| error.to_string()),
    }
}

/// What [`entities`] makes of their JSON.
pub(crate) fn fitted_entities(fitted: &[FittedEntity]) -> Result<Entities, String> {
    let read = |entity: &FittedEntity| match entity {
        FittedEntity::Given { uid, attrs } => entity_of(uid.clone(), attrs, Default::default(), Vec::new()),
        FittedEntity::Fixed(json) => any_entity(json),
    };
    let plain = fitted.iter().map(read).collect::<Option<_>>();
    plain.and_then(entity_store).map_or_else(|| entities(&fitted.iter().map(FittedEntity::to_json).collect()), Ok)
}

/// Cedar's search for ancestors is left out where no parent has a parent of its own.
fn entity_store(all: Vec<ast::Entity>) -> Option<Entities> {
    let has_parents = |entity: &&ast::Entity| entity.parents().next().is_some();
    let children: Vec<_> = all.iter().filter(has_parents).collect();
    let is_a_child = |uid: &ast::EntityUID| children.iter().any(|child| child.uid() == uid);
    let is_flat =
        children.len() <= MAX_CHILDREN_COMPARED && !children.iter().flat_map(|child| child.parents()).any(is_a_child);
    let ancestors = if is_flat { TCComputation::AssumeAlreadyComputed } else { TCComputation::ComputeNow };
    let entities =
        store::Entities::from_entities(all, None::<&NoEntitiesSchema>, ancestors, Extensions::all_available());
    entities.ok().map(Entities::from)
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

fn any_entity(json: &Value) -> Option<ast::Entity> {
    plain_entity(json).or_else(|| fixed_entity(json))
}

/// An entity of `entities.json` can hold any of Cedar's values.
fn fixed_entity(json: &Value) -> Option<ast::Entity> {
    let entity = cedar_policy::Entity::from_json_value(json.clone(), None).ok()?;
    (entity.uid().type_name().basename() != "Action").then(|| AsRef::<ast::Entity>::as_ref(&entity).clone())
}

fn plain_entity(json: &Value) -> Option<ast::Entity> {
    let parents = json.get("parents")?.as_array()?.iter().map(|parent| plain_uid(parent).map(Into::into));
    let tags = json.get("tags").map_or(Some(Vec::new()), |tags| plain_fields(tags.as_object()?))?;
    entity_of(plain_uid(json.get("uid")?)?, json.get("attrs")?.as_object()?, parents.collect::<Option<_>>()?, tags)
}

fn entity_of(
    uid: EntityUid,
    attrs: &Map<String, Value>,
    parents: HashSet<ast::EntityUID>,
    tags: Vec<(&str, ast::Value)>,
) -> Option<ast::Entity> {
    // An action's parents have rules of their own.
    if uid.type_name().basename() == "Action" {
        return None;
    }
    let attribute = |(name, value): (&String, &Value)| match value.get(UNREADABLE) {
        _ if is_an_escape(name) => None,
        Some(_) => Some((name.into(), ast::PartialValue::unknown(ast::Unknown::new_untyped(name)))),
        None => Some((name.into(), plain_value(value)?.into())),
    };
    let attrs = attrs.iter().map(attribute).collect::<Option<Vec<_>>>()?;
    let tags = tags.into_iter().map(|(name, value)| (name.into(), value.into()));
    Some(ast::Entity::new_with_attr_partial_value(uid.into(), attrs, Default::default(), parents, tags))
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

        #[test]
        fn a_question_gets_the_entities_that_cedar_reads_from_its_json(all in vec((uid(), vec(uid(), 0..2), record(value()), any::<bool>()), 0..4)) {
            let fit = |(uid, parents, attrs, is_fixed): (Value, Vec<Value>, Map<String, Value>, bool)| match entity_uid(&uid) {
                Ok(uid) if !is_fixed => FittedEntity::Given { uid, attrs },
                _ => FittedEntity::Fixed(json!({ "uid": uid, "parents": parents, "attrs": attrs })),
            };
            let fitted: Vec<_> = all.into_iter().map(fit).collect();
            match (fitted_entities(&fitted), Entities::from_json_value(fitted.iter().map(FittedEntity::to_json).collect(), None)) {
                (Ok(ours), Ok(theirs)) => prop_assert!(ours.deep_eq(&theirs)),
                (ours, theirs) => prop_assert!(ours.is_err() && theirs.is_err()),
            }
        }
    }
}
