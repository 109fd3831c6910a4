//! The actions of a schema, by the names that an AuthZEN question gives them.

use std::collections::{BTreeMap, HashMap};

use cedar_policy::{EntityTypeName, EntityUid, Schema};

/// One action, with the types of its own namespace that it applies to.
pub(super) struct DeclaredAction {
    pub uid: EntityUid,
    pub principals: Vec<EntityTypeName>,
    pub resources: Vec<EntityTypeName>,
}

/// By namespace, and then by name.
pub(super) type DeclaredActions = HashMap<String, BTreeMap<String, DeclaredAction>>;

pub(super) fn of(schema: &Schema) -> DeclaredActions {
    let mut all = DeclaredActions::new();
    for uid in schema.actions() {
        let namespace = uid.type_name().namespace();
        let is_own = |kind: &&EntityTypeName| kind.namespace() == namespace;
        let action = DeclaredAction {
            uid: uid.clone(),
            principals: schema.principals_for_action(uid).into_iter().flatten().filter(is_own).cloned().collect(),
            resources: schema.resources_for_action(uid).into_iter().flatten().filter(is_own).cloned().collect(),
        };
        all.entry(namespace).or_default().insert(uid.id().unescaped().to_owned(), action);
    }
    all
}
