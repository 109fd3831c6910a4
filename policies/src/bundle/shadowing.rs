//! Lets a namespace declare a name that the gateway's schema has too, such as `User` or `read`.
//!
//! Cedar refuses that while it builds a schema, though nothing is ambiguous afterwards. So the gateway's
//! names go by aliases while Cedar builds, and get their own names back in the result.

use std::{collections::BTreeSet, sync::Arc};

use cedar_policy::Schema;
use cedar_policy_core::{
    ast::{Eid, EntityType, EntityUID},
    validator::{
        ValidatorActionId, ValidatorEntityType, ValidatorEntityTypeKind, ValidatorSchema,
        types::{AttributeType, Attributes, EntityKind, EntityLUB, Type},
    },
};
use serde_json::Value;

/// What an alias starts with.
pub(super) const ALIAS_PREFIX: &str = "__tiergate_";

const ENTITY_TYPES: &str = "entityTypes";
const COMMON_TYPES: &str = "commonTypes";
const ACTIONS: &str = "actions";

/// The names that some schema fragments declare, each as its namespace, its section and itself.
pub(super) struct Declarations(BTreeSet<(String, &'static str, String)>);

impl Declarations {
    /// The fragments are in Cedar's JSON format.
    pub fn of(fragments: &[Value]) -> Self {
        let mut declared = BTreeSet::new();
        for (namespace, body) in fragments.iter().filter_map(Value::as_object).flatten() {
            for section in [ENTITY_TYPES, COMMON_TYPES, ACTIONS] {
                let names = body.get(section).and_then(Value::as_object).into_iter().flat_map(|all| all.keys());
                declared.extend(names.map(|name| (namespace.clone(), section, name.clone())));
            }
        }
        Self(declared)
    }

    /// Puts an alias for each of the gateway's names, where it is declared and wherever it is meant.
    pub fn use_aliases(&self, fragment: &mut Value) {
        for (namespace, body) in fragment.as_object_mut().into_iter().flatten() {
            let scope = Scope { declarations: self, namespace };
            scope.alias_references(body);
            if namespace.is_empty() {
                self.alias_declarations(body);
            }
        }
    }

    fn alias_declarations(&self, body: &mut Value) {
        for section in [ENTITY_TYPES, COMMON_TYPES, ACTIONS] {
            let Some(Value::Object(declared)) = body.get_mut(section) else { continue };
            let rename = |name: String| if self.is_shadowed(section, &name) { alias(&name) } else { name };
            *declared = std::mem::take(declared).into_iter().map(|(name, value)| (rename(name), value)).collect();
        }
    }

    fn has(&self, namespace: &str, section: &'static str, name: &str) -> bool {
        self.0.contains(&(namespace.to_owned(), section, name.to_owned()))
    }

    /// Entity types and common types share one set of names.
    fn is_shadowed(&self, section: &'static str, name: &str) -> bool {
        let clashes = |other: &str| (other == ACTIONS) == (section == ACTIONS);
        self.has("", section, name)
            && self.0.iter().any(|(namespace, other, own)| !namespace.is_empty() && clashes(other) && own == name)
    }
}

/// The namespace that a reference stands in. Its own names come before the gateway's.
struct Scope<'a> {
    declarations: &'a Declarations,
    namespace: &'a str,
}

impl Scope<'_> {
    fn alias_references(&self, body: &mut Value) {
        for common_type in children(body, COMMON_TYPES) {
            self.alias_type(common_type);
        }
        for entity in children(body, ENTITY_TYPES) {
            children(entity, "memberOfTypes").for_each(|name| self.alias_name(name, &[ENTITY_TYPES]));
            entity.get_mut("shape").into_iter().for_each(|shape| self.alias_type(shape));
            entity.get_mut("tags").into_iter().for_each(|tags| self.alias_type(tags));
        }
        for action in children(body, ACTIONS) {
            for group in children(action, "memberOf") {
                let is_unqualified = group.get("type").and_then(Value::as_str).is_none_or(|name| name == "Action");
                group
                    .get_mut("id")
                    .filter(|_| is_unqualified)
                    .into_iter()
                    .for_each(|id| self.alias_name(id, &[ACTIONS]));
            }
            let Some(applies_to) = action.get_mut("appliesTo") else { continue };
            for role in ["principalTypes", "resourceTypes"] {
                children(applies_to, role).for_each(|name| self.alias_name(name, &[ENTITY_TYPES]));
            }
            applies_to.get_mut("context").into_iter().for_each(|context| self.alias_type(context));
        }
    }

    fn alias_type(&self, node: &mut Value) {
        let (field, sections): (_, &[_]) = match node.get("type").and_then(Value::as_str) {
            Some("Record") => return children(node, "attributes").for_each(|attribute| self.alias_type(attribute)),
            Some("Set") => return node.get_mut("element").into_iter().for_each(|element| self.alias_type(element)),
            Some("Entity") => ("name", &[ENTITY_TYPES]),
            Some("EntityOrCommon") => ("name", &[ENTITY_TYPES, COMMON_TYPES]),
            _ => ("type", &[COMMON_TYPES]),
        };
        node.get_mut(field).into_iter().for_each(|name| self.alias_name(name, sections));
    }

    /// `sections` are those that the reference may point into.
    fn alias_name(&self, reference: &mut Value, sections: &[&'static str]) {
        let Value::String(name) = reference else { return };
        let is_own = !self.namespace.is_empty()
            && sections.iter().any(|section| self.declarations.has(self.namespace, section, name));
        if !is_own && sections.iter().any(|section| self.declarations.is_shadowed(section, name)) {
            *name = alias(name);
        }
    }
}

fn children<'a>(node: &'a mut Value, field: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    let found: Vec<_> = match node.get_mut(field) {
        Some(Value::Array(items)) => items.iter_mut().collect(),
        Some(Value::Object(fields)) => fields.values_mut().collect(),
        _ => Vec::new(),
    };
    found.into_iter()
}

fn alias(name: &str) -> String {
    format!("{ALIAS_PREFIX}{name}")
}

/// The same schema, with the gateway's own names for the aliases.
pub(super) fn without_aliases(schema: &Schema) -> Schema {
    let schema: &ValidatorSchema = schema.as_ref();
    ValidatorSchema::new(schema.entity_types().map(restore_entity), schema.action_ids().map(restore_action)).into()
}

fn restore_entity(entity: &ValidatorEntityType) -> ValidatorEntityType {
    let name = restore_name(entity.name());
    let descendants = entity.descendants.iter().map(restore_name);
    let location = entity.loc.clone();
    match &entity.kind {
        ValidatorEntityTypeKind::Enum(ids) => ValidatorEntityType::new_enum(name, descendants, ids.clone(), location),
        ValidatorEntityTypeKind::External => ValidatorEntityType::new_external(name, descendants, location),
        ValidatorEntityTypeKind::Standard(_) => {
            let attributes = restore_attributes(entity.attributes());
            let tags = entity.tag_type().map(restore_type);
            ValidatorEntityType::new_standard(name, descendants, attributes, entity.open_attributes(), tags, location)
        }
    }
}

fn restore_action(action: &ValidatorActionId) -> ValidatorActionId {
    let name = restore_action_uid(action.name());
    let descendants = action.descendants().map(restore_action_uid);
    let location = action.loc().cloned();
    let Some(context) = action.context() else { return ValidatorActionId::new_external(name, descendants, location) };
    let principals = action.principals().map(restore_name);
    let resources = action.resources().map(restore_name);
    ValidatorActionId::new_defined(name, principals, resources, descendants, restore_type(context), location)
}

fn restore_action_uid(action: &EntityUID) -> EntityUID {
    let id: &str = action.eid().as_ref();
    match id.strip_prefix(ALIAS_PREFIX).filter(|_| action.entity_type().name().as_ref().is_unqualified()) {
        Some(own) => EntityUID::from_components(action.entity_type().clone(), Eid::new(own), None),
        None => action.clone(),
    }
}

fn restore_name(name: &EntityType) -> EntityType {
    let text = name.to_string();
    let own = text.strip_prefix(ALIAS_PREFIX).filter(|own| !own.contains("::"));
    own.and_then(|own| own.parse().ok()).unwrap_or_else(|| name.clone())
}

fn restore_attributes(attributes: &Attributes) -> Attributes {
    let restore = |old: &AttributeType| AttributeType::new(Arc::new(restore_type(&old.attr_type)), old.is_required);
    Attributes::with_attributes(attributes.iter().map(|(name, attribute)| (name.clone(), restore(attribute))))
}

fn restore_type(kind: &Type) -> Type {
    match kind {
        Type::Set { element_type: Some(element) } => Type::set(Arc::new(restore_type(element))),
        Type::Record { attrs, open_attributes } => {
            Type::Record { attrs: restore_attributes(attrs), open_attributes: *open_attributes }
        }
        Type::Entity(EntityKind::Entity(types)) => match types.get_single_entity() {
            Some(name) => Type::Entity(EntityKind::Entity(EntityLUB::single_entity(restore_name(name)))),
            None => kind.clone(),
        },
        _ => kind.clone(),
    }
}
