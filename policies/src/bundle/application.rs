//! An application's own Cedar namespace: its fixed entities, and the questions asked in it.
//!
//! A question is recorded as it was asked, and fitted to the schema only when evaluated. So another
//! bundle, which declares further attributes, can still answer it exactly.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy::{EntityId, EntityTypeName, EntityUid, Schema};
use cedar_policy_core::{
    ast,
    validator::{ValidatorSchema, types::Type},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    declared_actions::{self, DeclaredActions},
    fitting::Fitter,
};
use crate::model::{Timestamp, entity, uid};

/// An entity's full type name and its ID.
pub(crate) type Key = (String, String);

/// An AuthZEN subject or resource.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AuthzenEntity {
    #[serde(rename = "type")]
    pub kind: String,
    pub id: String,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub properties: Map<String, Value>,
}

/// An AuthZEN evaluation, as it was asked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuthzenQuestion {
    pub namespace: String,
    pub subject: AuthzenEntity,
    pub action: String,
    pub resource: AuthzenEntity,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub context: Map<String, Value>,
}

impl AuthzenQuestion {
    pub fn type_of(&self, party: &AuthzenEntity) -> String {
        [&self.namespace, "::", &party.kind].concat()
    }

    pub fn name_of(&self, party: &AuthzenEntity) -> String {
        format!("{}::{:?}", self.type_of(party), party.id)
    }

    pub fn action_name(&self) -> String {
        format!("{}::Action::{:?}", self.namespace, self.action)
    }
}

/// A question in Cedar's JSON format.
pub(crate) struct TypedRequest {
    pub principal: EntityUid,
    pub action: EntityUid,
    pub resource: EntityUid,
    pub context: Map<String, Value>,
    pub entities: Vec<FittedEntity>,
}

/// One entity of a question.
pub(crate) enum FittedEntity {
    /// A subject or a resource of which only the question tells. It has no parents.
    Given { uid: EntityUid, attrs: Map<String, Value> },
    /// One of the bundle's, in Cedar's JSON format.
    Fixed(Value),
}

impl FittedEntity {
    fn add_attributes(&mut self, added: Map<String, Value>) {
        match self {
            Self::Given { attrs, .. } if attrs.is_empty() => *attrs = added,
            Self::Given { attrs, .. } => attrs.extend(added),
            Self::Fixed(entity) => {
                if let Some(Value::Object(attrs)) = entity.get_mut("attrs") {
                    attrs.extend(added);
                }
            }
        }
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::Given { uid: own, attrs } => {
                entity(uid(&own.type_name().to_string(), own.id().unescaped()), Vec::new(), attrs.clone().into())
            }
            Self::Fixed(entity) => entity.clone(),
        }
    }
}

/// The namespaces that a bundle declares for applications, with their fixed entities.
pub struct Applications {
    pub(crate) schema: Schema,
    actions: DeclaredActions,
    /// In Cedar's explicit JSON format, each with all of its ancestors as parents.
    pub(crate) fixed: BTreeMap<Key, Value>,
    /// Entities that a policy's condition names, and may read.
    pub(crate) named: BTreeSet<Key>,
}

impl Applications {
    pub(super) fn new(schema: Schema, fixed: BTreeMap<Key, Value>) -> Self {
        Self { actions: declared_actions::of(&schema), schema, fixed, named: BTreeSet::new() }
    }

    pub fn has_namespace(&self, namespace: &str) -> bool {
        !namespace.is_empty() && self.actions.contains_key(namespace)
    }

    /// The IDs of the fixed entities of one type, in order.
    pub fn ids(&self, full_type: String) -> impl Iterator<Item = &str> {
        let from = self.fixed.range((full_type.clone(), String::new())..);
        from.take_while(move |((kind, _), _)| *kind == full_type).map(|((_, id), _)| id.as_str())
    }

    pub fn actions(&self, namespace: &str) -> BTreeSet<&str> {
        self.actions.get(namespace).into_iter().flat_map(BTreeMap::keys).map(String::as_str).collect()
    }

    /// Says why the schema has no place for a question.
    pub fn check(&self, question: &AuthzenQuestion) -> Result<(), String> {
        self.fit(question, Timestamp::from_millis(0)).map(drop)
    }

    pub(crate) fn fit(&self, question: &AuthzenQuestion, now: Timestamp) -> Result<TypedRequest, String> {
        let schema: &ValidatorSchema = self.schema.as_ref();
        let AuthzenQuestion { namespace, subject, resource, .. } = question;
        let declared = self.actions.get(namespace).and_then(|actions| actions.get(&question.action));
        let declared = declared.ok_or_else(|| format!("{namespace} has no action {:?}", question.action))?;
        let place = |party: &AuthzenEntity, role: &str, types: &[EntityTypeName]| {
            let kind = types.iter().find(|kind| kind.basename() == party.kind);
            let kind = kind.ok_or_else(|| format!("{:?} takes no {role} of type {:?}", question.action, party.kind))?;
            Ok::<_, String>(EntityUid::from_type_name_and_id(kind.clone(), EntityId::new(&party.id)))
        };
        let action = &declared.uid;
        let principal = place(subject, "subject", &declared.principals)?;
        let target = place(resource, "resource", &declared.resources)?;

        let fitter = Fitter(question);
        let context = match schema.get_action_id(action.as_ref()).and_then(|action| action.context()) {
            Some(Type::Record { attrs, .. }) => fitter.context(attrs, now)?,
            _ => Map::new(),
        };

        let mut entities = BTreeMap::new();
        for (party, own) in [(subject, &principal), (resource, &target)] {
            let Some(kind) = schema.get_entity_type(own.type_name().as_ref()) else { continue };
            let key = (question.type_of(party), party.id.clone());
            let known = entities.remove(&key).or_else(|| self.fixed.get(&key).cloned().map(FittedEntity::Fixed));
            let mut entity = known.unwrap_or_else(|| FittedEntity::Given { uid: own.clone(), attrs: Map::new() });
            entity.add_attributes(fitter.record(&party.properties, kind.attributes(), &"properties")?);
            entities.insert(key, entity);
        }

        let entities = self.with_reachable(entities, &context);
        Ok(TypedRequest { principal, action: action.clone(), resource: target, context, entities })
    }

    /// Adds the fixed entities that a policy could get to, so that a request costs by those alone.
    fn with_reachable(
        &self,
        mut entities: BTreeMap<Key, FittedEntity>,
        context: &Map<String, Value>,
    ) -> Vec<FittedEntity> {
        if self.fixed.is_empty() {
            return entities.into_values().collect();
        }
        let mut open: Vec<Key> = self.named.iter().cloned().collect();
        entities.values().for_each(|entity| find_uids(&entity.to_json(), &mut open));
        context.values().for_each(|value| find_uids(value, &mut open));
        while let Some(key) = open.pop() {
            if let Some(entity) = self.fixed.get(&key).filter(|_| !entities.contains_key(&key)) {
                find_uids(entity, &mut open);
                entities.insert(key, FittedEntity::Fixed(entity.clone()));
            }
        }
        entities.into_values().collect()
    }
}

pub(crate) fn key_of(uid: &Value) -> Option<Key> {
    Some((uid.get("type")?.as_str()?.to_owned(), uid.get("id")?.as_str()?.to_owned()))
}

pub(super) fn key_of_uid(uid: &ast::EntityUID) -> Key {
    (uid.entity_type().to_string(), AsRef::<str>::as_ref(uid.eid()).to_owned())
}

/// Collects whatever has the shape of an entity's UID. One too many does no harm.
pub(crate) fn find_uids(value: &Value, found: &mut impl Extend<Key>) {
    found.extend(key_of(value));
    match value {
        Value::Object(fields) => fields.values().for_each(|field| find_uids(field, found)),
        Value::Array(items) => items.iter().for_each(|item| find_uids(item, found)),
        _ => {}
    }
}
