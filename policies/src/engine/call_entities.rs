//! The entities of one of the gateway's own calls: those that were recorded, and what one bundle adds to them.

use std::{borrow::Cow, collections::BTreeSet};

use serde_json::{Value, json};

use super::{Engine, cedar_json, inputs::CedarFacts};
use crate::{
    bundle::find_uids,
    model::{
        Action, AttributeOwner, Subject, grants_record,
        groups::{Way, granted},
        uid,
    },
};

/// A list of entities in Cedar's JSON format. It is copied only if something is added.
pub(super) struct CallEntities<'a>(pub Cow<'a, Value>);

/// `pointer` leads through objects alone, and has no escapes. `Value::pointer` would copy each of its steps.
pub(super) fn text<'a>(value: &'a Value, pointer: &str) -> &'a str {
    pointer
        .split('/')
        .skip(1)
        .try_fold(value, |object, name| object.get(name))
        .and_then(Value::as_str)
        .unwrap_or_default()
}

impl<'a> CallEntities<'a> {
    pub fn new(engine: &Engine, action: Action, facts: &'a CedarFacts, is_from_first_release: bool) -> Self {
        let mut entities = Self(Cow::Borrowed(&facts.entities));
        entities.add_ids(engine, action);
        if !is_from_first_release {
            entities.add_attributes(engine, facts);
            entities.add_ways(engine, action);
            entities.add_fixed(engine);
        }
        entities
    }

    fn each(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0.to_mut().as_array_mut().into_iter().flatten()
    }

    /// A stored value of another type than the bundle declares must not pass for an absent one.
    fn add_attributes(&mut self, engine: &Engine, facts: &CedarFacts) {
        if facts.attributes.is_empty() {
            return;
        }
        for entity in self.each() {
            let Ok(owner) = text(entity, "/uid/type").parse::<AttributeOwner>() else { continue };
            let Some(stored) = facts.attributes.get(text(entity, "/uid/id")) else { continue };
            let Some(Value::Object(attrs)) = entity.get_mut("attrs") else { continue };
            for (name, declared) in engine.attributes().of(owner) {
                let Some(value) = stored.get(name) else { continue };
                attrs
                    .insert(name.clone(), if declared.admits(value) { json!(value) } else { cedar_json::unreadable() });
            }
        }
    }

    /// Cedar cannot turn an entity into its ID, which is what a run has. These repeat the record, so they are not in it.
    fn add_ids(&mut self, engine: &Engine, action: Action) {
        let ids = [("Workspace", "id", "/uid/id"), ("Tier", "documentId", "/attrs/doc/__entity/id")];
        for (entity_type, attribute, pointer) in ids {
            if !engine.reads_for(action, attribute) {
                continue;
            }
            for entity in self.each().filter(|entity| text(entity, "/uid/type") == entity_type) {
                let id = json!(text(entity, pointer));
                if let Some(Value::Object(attrs)) = entity.get_mut("attrs") {
                    attrs.insert(attribute.to_owned(), id);
                }
            }
        }
    }

    /// `directGrants` and the like follow from a tier's ID, so they are not recorded. Most decisions need none.
    fn add_ways(&mut self, engine: &Engine, action: Action) {
        for way in Way::ALL.into_iter().filter(|way| engine.reads_for(action, way.attribute())) {
            for tier in self.each().filter(|entity| text(entity, "/uid/type") == "Tier") {
                let groups = grants_record(|mode| way.part_of(&granted(mode, text(tier, "/uid/id"))));
                if let Some(Value::Object(attrs)) = tier.get_mut("attrs") {
                    attrs.insert(way.attribute().to_owned(), groups);
                }
            }
        }
    }

    /// The entities of `entities.json` that a policy names, and those that it can reach from them.
    fn add_fixed(&mut self, engine: &Engine) {
        let Some(applications) = engine.applications() else { return };
        let mut open: Vec<_> = applications.named.iter().cloned().collect();
        let mut seen = BTreeSet::new();
        while let Some(key) = open.pop() {
            if let Some(entity) = applications.fixed.get(&key).filter(|_| seen.insert(key))
                && let Value::Array(all) = self.0.to_mut()
            {
                find_uids(entity, &mut open);
                all.push(entity.clone());
            }
        }
    }

    pub fn add_to_groups(&mut self, member: &Subject, groups: &[String]) {
        let own = self.each().filter(|entity| text(entity, "/uid/id") == member.as_str());
        for parents in own.filter_map(|entity| entity.get_mut("parents")?.as_array_mut()) {
            let new: Vec<_> = groups.iter().map(|id| uid("Grantees", id)).filter(|id| !parents.contains(id)).collect();
            parents.extend(new);
        }
    }
}
