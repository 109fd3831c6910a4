//! Finds the entities that a policy reads from, although the gateway does not supply them.
//!
//! A decision has the entities of its own call, and those of `entities.json`. Any other is absent.

use std::collections::BTreeMap;

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal};
use serde_json::{Value, json};

use super::application::{Key, key_of, key_of_uid};
use crate::model::uid;

/// The entities of `entities.json`.
pub(super) struct FixedEntities<'a>(pub &'a BTreeMap<Key, Value>);

impl FixedEntities<'_> {
    /// An absent entity whose attributes or tags `condition` reads. It may be named, or reached through a fixed one.
    pub fn absent_but_read(&self, condition: &Expr) -> Option<Key> {
        let mut holders = condition.subexpressions().flat_map(|expr| match expr.expr_kind() {
            ExprKind::GetAttr { expr, .. }
            | ExprKind::HasAttr { expr, .. }
            | ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag, arg1: expr, .. } => self.values(expr),
            ExprKind::ExtHasAttr { expr, attrs } => {
                let mut holders = Vec::new();
                let mut values = self.values(expr);
                for name in attrs {
                    let fields = values.iter().filter_map(|value| self.field(value, name)).collect();
                    holders.extend(std::mem::replace(&mut values, fields));
                }
                holders
            }
            _ => Vec::new(),
        });
        holders.find_map(|value| entity_in(&value).filter(|key| !self.0.contains_key(key)))
    }

    /// An absent entity of the gateway's whose roles, grants or workspace `condition` asks for with `in`.
    pub fn absent_but_placed(&self, condition: &Expr) -> Option<Key> {
        let mut members = condition.subexpressions().flat_map(|expr| match expr.expr_kind() {
            ExprKind::BinaryApp { op: BinaryOp::In, arg1, .. } => self.values(arg1),
            _ => Vec::new(),
        });
        members.find_map(|value| entity_in(&value).filter(|(entity_type, _)| !entity_type.contains("::")))
    }

    /// What `expr` can evaluate to, as far as the bundle says that and not the call.
    fn values(&self, expr: &Expr) -> Vec<Value> {
        match expr.expr_kind() {
            ExprKind::Lit(Literal::EntityUID(named)) if !named.is_action() => {
                let (entity_type, id) = key_of_uid(named);
                vec![json!({ "__entity": uid(&entity_type, &id) })]
            }
            ExprKind::If { then_expr, else_expr, .. } => [self.values(then_expr), self.values(else_expr)].concat(),
            ExprKind::Record(fields) => {
                let each =
                    fields.iter().flat_map(|(name, field)| self.values(field).into_iter().map(move |v| (name, v)));
                each.map(|(name, value)| json!({ name.as_str(): value })).collect()
            }
            ExprKind::GetAttr { expr, attr } => {
                self.values(expr).iter().filter_map(|value| self.field(value, attr)).collect()
            }
            ExprKind::BinaryApp { op: BinaryOp::GetTag, arg1, .. } => {
                let holders: BTreeMap<_, _> =
                    self.values(arg1).iter().filter_map(|value| self.0.get_key_value(&entity_in(value)?)).collect();
                let tags = holders.values().filter_map(|entity| entity.get("tags")?.as_object());
                tags.flat_map(|tags| tags.values().cloned()).collect()
            }
            _ => Vec::new(),
        }
    }

    fn field(&self, holder: &Value, name: &str) -> Option<Value> {
        match entity_in(holder) {
            Some(key) => self.0.get(&key)?.get("attrs")?.get(name).cloned(),
            None => holder.get(name).cloned(),
        }
    }
}

fn entity_in(value: &Value) -> Option<Key> {
    key_of(value.get("__entity")?)
}
