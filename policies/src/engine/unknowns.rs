//! Policies for a call whose address, login or time is not known.
//!
//! Each test of an unknown fact is replaced by `true` or `false`, whichever is best or worst for the caller. The usual
//! code then decides. What is denied at best is always denied, and what is allowed at worst is always allowed.

use std::{collections::BTreeSet, sync::Arc};

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal, UnaryOp, Var};

use super::{Engine, clock::TimeUse, loaded_policy::LoadedPolicy, reads::Reads};
use crate::model::string_enum;

const LOGIN_FIELDS: [&str; 3] = ["amr", "acr", "loginAt"];

string_enum!(
    /// Something about one call, and not about its caller's rights, that a policy can read.
    Circumstance, "circumstance", {
        Address = "address",
        Session = "session",
        Channel = "channel",
        Time = "time",
    }
);

/// Which tests of the time cannot be answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum UnknownTime {
    None,
    /// Those that compute with the time, and so could turn at any second.
    Computed,
    All,
}

/// The facts of a call that are not known.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Unknowns {
    pub address: bool,
    /// The tags that a login fills. `None` for a caller who never logs in.
    pub login: Option<Arc<BTreeSet<String>>>,
    pub time: UnknownTime,
}

/// How the tests of unknown facts turn out for the caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Case {
    Best,
    Worst,
    /// The worst in each `permit`, and the best in each `forbid`.
    WorstPermits,
}

impl Case {
    /// Whether a policy matches wherever it could.
    fn favours_a_match(self, policy: &LoadedPolicy) -> bool {
        match self {
            Self::Best => !policy.is_forbid,
            Self::Worst => policy.is_forbid,
            Self::WorstPermits => false,
        }
    }
}

impl Unknowns {
    /// `engine`, with each test of an unknown fact answered as in `case`.
    pub fn assume(&self, engine: &Arc<Engine>, case: Case) -> Arc<Engine> {
        if engine.conditional.iter().all(|policy| self.read_by(&policy.condition).is_empty()) {
            return Arc::clone(engine);
        }
        let policies = engine.policies.map(|policy| match may_be_conditional(policy) {
            true => Arc::new(policy.with_condition(self.bound(&policy.condition, case.favours_a_match(policy)))),
            false => Arc::clone(policy),
        });
        Arc::new(engine.with_policies(policies))
    }

    /// Which of the unknown facts can turn `condition`. A test of how old a login is counts as one of the session.
    pub fn deciding(&self, condition: &Expr) -> BTreeSet<Circumstance> {
        let all_but_time = Self { time: UnknownTime::None, ..self.clone() };
        let mut deciding = all_but_time.read_by(condition);
        deciding.extend(self.read_by(&all_but_time.bound(condition, true)));
        deciding
    }

    /// Which of the unknown facts `expr` reads.
    fn read_by(&self, expr: &Expr) -> BTreeSet<Circumstance> {
        let reads = Reads::of(expr);
        let reads_login = self.login.as_ref().is_some_and(|tags| {
            let reads_more_than_kind =
                !reads.attribute("kind") || LOGIN_FIELDS.iter().any(|field| reads.attribute(field));
            (reads.field("session") && reads_more_than_kind) || own_tags(expr).any(|tag| tags.contains(tag))
        });
        let reads_time = match self.time {
            UnknownTime::None => false,
            UnknownTime::Computed => TimeUse::of(expr).is_opaque(),
            UnknownTime::All => !TimeUse::of(expr).is_none(),
        };
        let each = [
            (Circumstance::Address, self.address && reads.field("ip")),
            (Circumstance::Session, reads_login),
            (Circumstance::Time, reads_time),
        ];
        each.into_iter().filter_map(|(circumstance, is_read)| is_read.then_some(circumstance)).collect()
    }

    /// A condition that reads no unknown fact. With `is_upper`, it holds wherever `expr` could hold. Otherwise it holds
    /// only where `expr` must.
    fn bound(&self, expr: &Expr, is_upper: bool) -> Expr {
        if self.read_by(expr).is_empty() {
            return expr.clone();
        }
        match expr.expr_kind() {
            ExprKind::And { left, right } => Expr::and(self.bound(left, is_upper), self.bound(right, is_upper)),
            ExprKind::Or { left, right } => Expr::or(self.bound(left, is_upper), self.bound(right, is_upper)),
            ExprKind::UnaryApp { op: UnaryOp::Not, arg } => Expr::not(self.bound(arg, !is_upper)),
            ExprKind::If { test_expr, then_expr, else_expr } => {
                let if_true = self.bound(then_expr, is_upper);
                let if_false = self.bound(else_expr, is_upper);
                let join = if is_upper { Expr::or } else { Expr::and };
                let if_unknown = join(if_true.clone(), if_false.clone());
                let unless_surely_true = Expr::ite(self.bound(test_expr, true), if_unknown, if_false);
                Expr::ite(self.bound(test_expr, false), if_true, unless_surely_true)
            }
            _ => Expr::val(is_upper),
        }
    }
}

/// Whether the answer of `policy` can differ between two calls of one subject with the same rights.
pub(super) fn may_be_conditional(policy: &LoadedPolicy) -> bool {
    ["ip", "session", "channel"].iter().any(|field| policy.reads.field(field))
        || !policy.time.is_none()
        || own_tags(&policy.condition).next().is_some()
}

/// The names of the principal's tags that `expr` reads.
fn own_tags(expr: &Expr) -> impl Iterator<Item = &str> {
    expr.subexpressions().filter_map(|part| {
        let ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag, arg1, arg2 } = part.expr_kind() else {
            return None;
        };
        match (arg1.expr_kind(), arg2.expr_kind()) {
            (ExprKind::Var(Var::Principal), ExprKind::Lit(Literal::String(name))) => Some(name.as_str()),
            _ => None,
        }
    })
}
