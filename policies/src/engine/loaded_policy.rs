//! One policy, taken apart for evaluation.

use cedar_policy::{Effect, Policy};
use cedar_policy_core::{
    ast::{self, Expr, ExprKind, Literal, SlotEnv, ValueKind},
    evaluator::Evaluator,
};

use super::{clock::TimeUse, reads::Reads, scope::Scope};
use crate::{
    bundle::{asks_for_confirmation, policy_name},
    model::Action,
};

pub(super) struct LoadedPolicy {
    pub id: String,
    pub is_forbid: bool,
    pub scope: Scope,
    /// Its `when` and `unless` clauses, as one.
    pub condition: Expr,
    pub reads: Reads,
    pub time: TimeUse,
    /// The effects that it names.
    pub effects: Vec<Action>,
    /// Its `@advice`.
    pub advice: Option<String>,
    /// Its `@tellHolders`: the advice is also for a caller who cannot see the resource, but whom a `permit` covers.
    pub tells_holders: bool,
    /// It is a `forbid` with `@confirm`.
    pub asks: bool,
    /// The value of its `@confirm`.
    pub question: Option<String>,
}

impl LoadedPolicy {
    pub fn new(policy: &Policy) -> Self {
        let parts: &ast::Policy = policy.as_ref();
        let condition = parts.non_scope_constraints().cloned().unwrap_or_else(|| Expr::val(true));
        let text_of = |name| policy.annotation(name).map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned);
        Self {
            id: policy_name(policy.id()),
            is_forbid: policy.effect() == Effect::Forbid,
            scope: Scope::of(policy),
            time: TimeUse::of(&condition),
            reads: Reads::of(&condition),
            condition,
            effects: Action::EFFECTS.into_iter().filter(|effect| effect.is_named_by(policy)).collect(),
            advice: text_of("advice"),
            tells_holders: policy.annotation("tellHolders").is_some(),
            asks: asks_for_confirmation(policy),
            question: text_of("confirm"),
        }
    }

    /// The same policy with another condition.
    pub fn with_condition(&self, condition: Expr) -> Self {
        Self {
            id: self.id.clone(),
            is_forbid: self.is_forbid,
            scope: self.scope.clone(),
            time: TimeUse::of(&condition),
            reads: Reads::of(&condition),
            condition,
            effects: self.effects.clone(),
            advice: self.advice.clone(),
            tells_holders: self.tells_holders,
            asks: self.asks,
            question: self.question.clone(),
        }
    }

    /// The operands of the condition's `&&`s, in the order in which they are evaluated.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        let mut found = Vec::new();
        let mut open = vec![&self.condition];
        while let Some(expr) = open.pop() {
            match expr.expr_kind() {
                ExprKind::And { left, right } => open.extend([&**right, &**left]),
                _ => found.push(expr),
            }
        }
        found
    }
}

/// `None` if the condition cannot be evaluated.
pub(super) fn holds(condition: &Expr, evaluator: &Evaluator<'_>) -> Option<bool> {
    match evaluator.interpret(condition, &SlotEnv::new()).ok()?.value_kind() {
        ValueKind::Lit(Literal::Bool(holds)) => Some(*holds),
        _ => None,
    }
}
