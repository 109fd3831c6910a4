//! What some policies name, and the fixed entities that they can get to from there.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use cedar_policy::{Entity, Policy};
use cedar_policy_core::ast::{self, BinaryOp, EntityUID, ExprKind, Literal, PartialValue, Value, ValueKind};
use tiergate_policies::ValidatedBundle;

use crate::proof_error::{Context, ProofError};

/// The entities of `entities.json`. Each has all of its ancestors as parents.
pub type FixedEntities = BTreeMap<EntityUID, ast::Entity>;

pub fn fixed_entities(bundle: &ValidatedBundle) -> Result<FixedEntities, ProofError> {
    let read = |json: &serde_json::Value| {
        let entity = Entity::from_json_value(json.clone(), None).context(|| "cannot read entities.json")?;
        let entity: &ast::Entity = entity.as_ref();
        Ok((entity.uid().clone(), entity.clone()))
    };
    bundle.fixed.values().map(read).collect()
}

/// The names and constants in some policies.
#[derive(Default)]
pub struct Mentions {
    pub literals: BTreeSet<Literal>,
    pub attributes: BTreeSet<String>,
    /// The keys of tags, as far as they are constants.
    pub tags: BTreeSet<Literal>,
    /// What `contains` looks for, in Cedar's syntax, unless it is a constant.
    pub sought: BTreeSet<String>,
}

impl Mentions {
    pub fn of<'a>(policies: impl IntoIterator<Item = &'a Policy>) -> Self {
        let mut found = Self::default();
        for policy in policies {
            let policy: &ast::Policy = policy.as_ref();
            policy.condition().subexpressions().for_each(|expr| found.note(expr.expr_kind()));
        }
        found
    }

    fn note(&mut self, expr: &ExprKind) {
        match expr {
            ExprKind::Lit(literal) => drop(self.literals.insert(literal.clone())),
            ExprKind::GetAttr { attr, .. } | ExprKind::HasAttr { attr, .. } => {
                self.attributes.insert(attr.to_string());
            }
            ExprKind::ExtHasAttr { attrs, .. } => self.attributes.extend(attrs.iter().map(ToString::to_string)),
            ExprKind::BinaryApp { op: BinaryOp::HasTag, arg2, .. } => {
                if let ExprKind::Lit(key) = arg2.expr_kind() {
                    self.tags.insert(key.clone());
                }
            }
            ExprKind::BinaryApp { op: BinaryOp::Contains, arg2, .. }
                if !matches!(arg2.expr_kind(), ExprKind::Lit(_)) =>
            {
                self.sought.insert(arg2.to_string());
            }
            _ => {}
        }
    }

    /// The applications' entities that are named, or held by an attribute or a tag of one. The nearest come first.
    pub fn reachable(&self, fixed: &FixedEntities) -> Vec<EntityUID> {
        let mut open: VecDeque<_> = self.literals.iter().cloned().map(Value::from).collect();
        let mut seen = BTreeSet::new();
        let mut reached = Vec::new();
        while let Some(value) = open.pop_front() {
            match value.value_kind() {
                ValueKind::Record(fields) => open.extend(fields.values().cloned()),
                ValueKind::Lit(Literal::EntityUID(uid)) if is_an_applications(uid) && seen.insert(uid.clone()) => {
                    reached.push(EntityUID::clone(uid));
                    let Some(entity) = fixed.get(uid) else { continue };
                    let read = entity.attrs().filter(|(name, _)| self.attributes.contains(name.as_str()));
                    open.extend(read.chain(entity.tags()).filter_map(|(_, value)| known(value)).cloned());
                }
                _ => {}
            }
        }
        reached
    }
}

fn is_an_applications(uid: &EntityUID) -> bool {
    !uid.is_action() && !uid.entity_type().name().as_ref().is_unqualified()
}

pub fn known(value: &PartialValue) -> Option<&Value> {
    if let PartialValue::Value(value) = value { Some(value) } else { None }
}
