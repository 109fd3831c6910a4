//! The conditions on which a denial turned, with the values that they saw.

use std::collections::BTreeMap;

use cedar_policy::{Entities, Request};
use cedar_policy_core::{
    ast::{self, Expr, ExprKind, Literal, SlotEnv, UnaryOp, ValueKind},
    evaluator::Evaluator,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Denial, Engine,
    loaded_policy::{LoadedPolicy, holds},
    policy_index::evaluator,
    reads::operands,
};
use crate::bundle::path;
use crate::model::Reason;

const MAX_CONDITIONS: usize = 100;

/// One of the conditions that a policy joins with `&&`, `when` or `unless`.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Condition {
    pub policy: String,
    pub condition: String,
    /// Null if it could not be evaluated.
    pub holds: Option<bool>,
    /// Of the facts that it names. A fact that is absent is null.
    pub values: BTreeMap<String, Value>,
}

/// For a `forbid`, the conditions that it passed. With no `permit`, the one at which each in scope stopped.
pub(super) fn of_denial(engine: &Engine, denial: &Denial, request: &Request, entities: &Entities) -> Vec<Condition> {
    let evaluator = evaluator(request, entities);
    let mut policies = engine.policies.evaluate(request, entities, &evaluator).in_scope;
    policies.retain(|policy| match denial.reason {
        Reason::NoPermit => !policy.is_forbid,
        _ => denial.policies.contains(&policy.id),
    });
    policies.sort_by_key(|policy| &policy.id);
    policies.dedup_by_key(|policy| &policy.id);
    policies.into_iter().flat_map(|policy| deciding(policy, &evaluator)).take(MAX_CONDITIONS).collect()
}

fn deciding(policy: &LoadedPolicy, evaluator: &Evaluator<'_>) -> Vec<Condition> {
    let mut conjuncts = policy.conjuncts();
    conjuncts.retain(|expr| !matches!(expr.expr_kind(), ExprKind::Lit(Literal::Bool(true))));
    if let Some(failed) = conjuncts.iter().copied().find(|expr| holds(expr, evaluator) != Some(true)) {
        conjuncts = vec![failed];
    }
    let describe = |expr: &Expr| {
        let mut values = BTreeMap::new();
        note_values(expr, evaluator, &mut values);
        Condition { policy: policy.id.clone(), condition: source_text(expr), holds: holds(expr, evaluator), values }
    };
    conjuncts.into_iter().map(describe).collect()
}

/// As its author wrote it, on one line. Cedar's own rendering turns `a > b` into `!(a <= b)`.
fn source_text(expr: &Expr) -> String {
    let written = |expr: &Expr| {
        let lines = expr.source_loc()?.snippet()?.lines().map(str::trim);
        Some(lines.filter(|line| !line.starts_with("//")).collect::<Vec<_>>().join(" "))
    };
    match (written(expr), expr.expr_kind()) {
        (Some(text), ExprKind::UnaryApp { op: UnaryOp::Not, arg }) if text.starts_with("unless") => {
            format!("!({})", source_text(arg))
        }
        (Some(text), _) => text,
        (None, _) => expr.to_string(),
    }
}

fn note_values(expr: &Expr, evaluator: &Evaluator<'_>, values: &mut BTreeMap<String, Value>) {
    let tested = match expr.expr_kind() {
        ExprKind::HasAttr { expr, attr } => Some(Expr::get_attr((**expr).clone(), attr.clone())),
        ExprKind::ExtHasAttr { expr, attrs } => Some(attrs.iter().cloned().fold((**expr).clone(), Expr::get_attr)),
        _ => None,
    };
    let expr = tested.as_ref().unwrap_or(expr);
    match path(expr) {
        Some(path) => {
            let value = evaluator.interpret(expr, &SlotEnv::new());
            values.insert(path, value.as_ref().map_or(Value::Null, plain));
        }
        None => operands(expr).into_iter().for_each(|operand| note_values(operand, evaluator, values)),
    }
}

fn plain(value: &ast::Value) -> Value {
    match value.value_kind() {
        ValueKind::Lit(Literal::Bool(flag)) => json!(flag),
        ValueKind::Lit(Literal::Long(number)) => json!(number),
        ValueKind::Lit(Literal::String(text)) => json!(text.as_str()),
        ValueKind::Lit(Literal::EntityUID(uid)) => json!(AsRef::<str>::as_ref(uid.eid())),
        ValueKind::Set(items) => items.iter().map(plain).collect(),
        ValueKind::Record(fields) => fields.iter().map(|(name, value)| (name.as_str(), plain(value))).collect(),
        ValueKind::ExtensionValue(_) => {
            // It is shown as `ip("10.0.0.1")`.
            let shown = value.to_string();
            json!(shown.split('"').nth(1).unwrap_or(&shown))
        }
    }
}
