//! What `entities.json` says, as Cedar conditions that hold for every request.
//!
//! The solver would otherwise invent the contents of a fixed entity. A fact that is left out only lets it
//! consider more requests, so the limits here can cost a proof but cannot make a false one.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy::{Policy, PolicyId, PolicySet, RequestEnv, Schema};
use cedar_policy_core::{
    ast::{Entity, EntityUID, Expr, Literal, Set, Value, ValueKind},
    validator::{ValidatorSchema, types::Type},
};
use cedar_policy_symcc::{CompiledPolicy, CompiledSchema};

use crate::mentions::{FixedEntities, Mentions, known};

const MAX_ENTITIES: usize = 100;
/// Of a set, of an entity's tags or ancestors, or of the entities that are `in` one.
const MAX_ITEMS: usize = 300;
/// cvc5 takes seconds to make a set equal to 50 items, but is quick to look for one item among hundreds.
const MAX_ITEMS_FOR_EQUALITY: usize = 20;

/// Conditions, in Cedar's syntax, about the fixed entities that some policies can get to.
pub struct FixedFacts(BTreeSet<String>);

impl FixedFacts {
    pub fn new(fixed: &FixedEntities, schema: &Schema, mentions: &Mentions) -> Self {
        let mut reached = mentions.reachable(fixed);
        reached.truncate(MAX_ENTITIES);
        let mut writer = Writer { schema: schema.as_ref(), mentions, facts: BTreeSet::new() };
        for uid in &reached {
            writer.members(uid, fixed);
            if let Some(entity) = fixed.get(uid) {
                writer.attributes(entity);
                writer.tags(entity);
                writer.ancestors(entity, &reached);
            }
        }
        Self(writer.facts)
    }

    /// The facts that hold in two bundles alike.
    pub fn shared_with(&self, other: &Self) -> Self {
        Self(self.0.intersection(&other.0).cloned().collect())
    }

    /// Allows what `policies` allow, where the facts hold. `None` if there are no facts.
    pub fn narrow(&self, policies: &PolicySet, env: &RequestEnv, schema: &CompiledSchema) -> Option<PolicySet> {
        let as_policy = |(number, fact)| {
            let id = PolicyId::new(format!("fact {number} of entities.json"));
            Policy::parse(Some(id), format!("forbid(principal, action, resource) unless {{ {fact} }};")).ok()
        };
        // Strict typing has no literal for some values, such as a set of unlike records.
        let is_usable = |fact: &Policy| CompiledPolicy::compile(fact, env, schema).is_ok();
        let facts: Vec<_> = self.0.iter().enumerate().filter_map(as_policy).filter(is_usable).collect();
        if facts.is_empty() {
            return None;
        }
        PolicySet::from_policies(policies.policies().cloned().chain(facts)).ok()
    }
}

struct Writer<'a> {
    schema: &'a ValidatorSchema,
    mentions: &'a Mentions,
    facts: BTreeSet<String>,
}

impl Writer<'_> {
    /// A question's properties replace the attributes of its own subject and resource.
    fn attributes(&mut self, entity: &Entity) {
        let uid = entity.uid();
        let Some(declared) = self.schema.get_entity_type(uid.entity_type()) else { return };
        for (name, kind) in declared.attributes().iter() {
            if self.mentions.attributes.contains(name.as_str()) {
                let facts = self.field(&uid.to_string(), name, entity.get(name).and_then(known), &kind.attr_type);
                self.facts
                    .extend(facts.iter().map(|fact| format!("principal == {uid} || resource == {uid} || {fact}")));
            }
        }
    }

    fn tags(&mut self, entity: &Entity) {
        let uid = entity.uid();
        let Some(kind) = self.schema.get_entity_type(uid.entity_type()).and_then(|declared| declared.tag_type()) else {
            return;
        };
        let tags: BTreeMap<_, _> = entity.tags().map(|(key, value)| (Literal::String(key.clone()), value)).collect();
        for key in self.mentions.tags.iter().chain(tags.keys().take(MAX_ITEMS)) {
            let value = tags.get(key).and_then(|value| known(value));
            let facts = self.optional(&format!("{uid}.hasTag({key})"), &format!("{uid}.getTag({key})"), value, kind);
            self.facts.extend(facts);
        }
    }

    fn ancestors(&mut self, entity: &Entity, others: &[EntityUID]) {
        let uid = entity.uid();
        let ancestors: BTreeSet<_> = entity.ancestors().collect();
        self.facts.extend(ancestors.iter().take(MAX_ITEMS).map(|ancestor| format!("{uid} in {ancestor}")));
        let could_hold = |other: &&EntityUID| {
            let declared = self.schema.get_entity_type(other.entity_type());
            declared.is_some_and(|declared| declared.has_descendant_entity_type(uid.entity_type()))
        };
        let unrelated = others.iter().filter(could_hold).filter(|other| *other != uid && !ancestors.contains(other));
        self.facts.extend(unrelated.map(|other| format!("!({uid} in {other})")));
    }

    /// Parents come only from `entities.json`, so it lists all that is in `group`.
    fn members(&mut self, group: &EntityUID, fixed: &FixedEntities) {
        let members: Vec<_> = fixed.values().filter(|entity| entity.is_descendant_of(group)).map(Entity::uid).collect();
        if members.len() > MAX_ITEMS || (members.is_empty() && !fixed.contains_key(group)) {
            return;
        }
        let mut by_type = BTreeMap::<_, Vec<_>>::new();
        for member in members.into_iter().chain([group]) {
            by_type.entry(member.entity_type()).or_default().push(member.to_string());
        }
        for party in ["principal", "resource"] {
            let among = |(name, ids): (_, &Vec<String>)| {
                format!("({party} is {name} && [{}].contains({party}))", ids.join(", "))
            };
            let is_member: Vec<_> = by_type.iter().map(among).collect();
            self.facts.insert(format!("({party} in {group}) == ({})", is_member.join(" || ")));
        }
    }

    fn field(&self, holder: &str, name: &str, value: Option<&Value>, kind: &Type) -> Vec<String> {
        let name = Literal::from(name);
        self.optional(&format!("{holder} has {name}"), &format!("{holder}[{name}]"), value, kind)
    }

    fn optional(&self, is_present: &str, path: &str, value: Option<&Value>, kind: &Type) -> Vec<String> {
        let Some(value) = value else { return vec![format!("!({is_present})")] };
        let guarded = self.value(path, value, kind).into_iter().map(|fact| format!("({is_present} && {fact})"));
        guarded.chain([is_present.to_owned()]).collect()
    }

    fn value(&self, path: &str, value: &Value, kind: &Type) -> Vec<String> {
        match (value.value_kind(), kind) {
            (ValueKind::Record(fields), Type::Record { attrs, .. }) => attrs
                .iter()
                .flat_map(|(name, kind)| self.field(path, name, fields.get(name), &kind.attr_type))
                .collect(),
            (ValueKind::Set(items), _) if items.is_empty() => vec![format!("{path}.isEmpty()")],
            (ValueKind::Set(items), _) if items.len() > MAX_ITEMS_FOR_EQUALITY => self.long_set(path, items),
            _ => vec![format!("{path} == {}", Expr::from(value.clone()))],
        }
    }

    /// Says only whether the set holds what the policies name or look for.
    fn long_set(&self, path: &str, items: &Set) -> Vec<String> {
        let mut facts = vec![format!("!{path}.isEmpty()")];
        for literal in &self.mentions.literals {
            let not = if items.contains(&literal.clone().into()) { "" } else { "!" };
            facts.push(format!("{not}{path}.contains({literal})"));
        }
        if items.len() <= MAX_ITEMS {
            let all = Expr::set(items.iter().cloned().map(Expr::from));
            facts.extend(
                self.mentions.sought.iter().map(|item| format!("{path}.contains({item}) == {all}.contains({item})")),
            );
        }
        facts
    }
}
