//! Which facts a policy reads. A bundle is given only those, and so pays for no others.

use std::collections::BTreeSet;

use cedar_policy_core::ast::{Expr, ExprKind, Var};

/// The names that some conditions mention.
#[derive(Clone, Default)]
pub(super) struct Reads {
    /// The fields of `context`.
    fields: BTreeSet<String>,
    /// Those of them that are tested for with `has`.
    tested: BTreeSet<String>,
    /// `context` is used as a value, so any of its fields may be read.
    has_whole_context: bool,
    /// The attributes of anything else.
    attributes: BTreeSet<String>,
    /// Those of them that are tested for with `has`.
    tested_attributes: BTreeSet<String>,
}

impl Reads {
    pub fn of(expr: &Expr) -> Self {
        let mut reads = Self::default();
        reads.note(expr);
        reads
    }

    pub fn note(&mut self, expr: &Expr) {
        if let Some(field) = context_field(expr) {
            let is_a_test = !matches!(expr.expr_kind(), ExprKind::GetAttr { .. });
            self.tested.extend(is_a_test.then(|| field.to_owned()));
            self.fields.insert(field.to_owned());
            self.attributes.extend(names(expr).into_iter().skip(1).map(str::to_owned));
            return;
        }
        self.has_whole_context |= is_context(expr);
        if !matches!(expr.expr_kind(), ExprKind::GetAttr { .. }) {
            self.tested_attributes.extend(names(expr).into_iter().map(str::to_owned));
        }
        self.attributes.extend(names(expr).into_iter().map(str::to_owned));
        operands(expr).into_iter().for_each(|operand| self.note(operand));
    }

    pub fn field(&self, name: &str) -> bool {
        self.has_whole_context || self.fields.contains(name)
    }

    pub fn tests_for(&self, field: &str) -> bool {
        self.has_whole_context || self.tested.contains(field)
    }

    pub fn tests_for_attribute(&self, name: &str) -> bool {
        self.tested_attributes.contains(name)
    }

    pub fn attribute(&self, name: &str) -> bool {
        self.attributes.contains(name)
    }
}

fn is_context(expr: &Expr) -> bool {
    matches!(expr.expr_kind(), ExprKind::Var(Var::Context))
}

/// The attributes that `expr` itself reads or tests for.
fn names(expr: &Expr) -> Vec<&str> {
    match expr.expr_kind() {
        ExprKind::GetAttr { attr, .. } | ExprKind::HasAttr { attr, .. } => vec![attr],
        ExprKind::ExtHasAttr { attrs, .. } => attrs.iter().map(|attr| attr.as_str()).collect(),
        _ => Vec::new(),
    }
}

/// The `x` of `context.x`, or of `context has x`.
pub(super) fn context_field(expr: &Expr) -> Option<&str> {
    let field = names(expr).first().copied()?;
    operands(expr).into_iter().all(is_context).then_some(field)
}

pub(super) fn operands(expr: &Expr) -> Vec<&Expr> {
    match expr.expr_kind() {
        ExprKind::Lit(_) | ExprKind::Var(_) | ExprKind::Slot(_) | ExprKind::Unknown(_) => Vec::new(),
        ExprKind::If { test_expr, then_expr, else_expr } => vec![test_expr, then_expr, else_expr],
        ExprKind::And { left, right } | ExprKind::Or { left, right } => vec![left, right],
        ExprKind::BinaryApp { arg1, arg2, .. } => vec![arg1, arg2],
        ExprKind::UnaryApp { arg: expr, .. }
        | ExprKind::GetAttr { expr, .. }
        | ExprKind::HasAttr { expr, .. }
        | ExprKind::ExtHasAttr { expr, .. }
        | ExprKind::Like { expr, .. }
        | ExprKind::Is { expr, .. } => vec![expr],
        ExprKind::ExtensionFunctionApp { args: items, .. } | ExprKind::Set(items) => items.iter().collect(),
        ExprKind::Record(fields) => fields.values().collect(),
    }
}
