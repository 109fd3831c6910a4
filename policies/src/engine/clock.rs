//! The time as policies see it, and when a policy could next answer differently because of it.

use cedar_policy_core::{
    ast::{BinaryOp, Expr, ExprKind, Literal, Name, SlotEnv, ValueKind, Var},
    evaluator::Evaluator,
};

use super::reads::{context_field, operands};
use crate::model::{Timestamp, WEEKDAYS};

const SECOND: i64 = 1000;
const DAY: i64 = 24 * 3600 * SECOND;

/// The whole second of a decision, in the gateway's time zone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Clock {
    pub now: Timestamp,
    utc_offset_seconds: i32,
}

impl Clock {
    pub fn new(now: Timestamp, utc_offset_seconds: i32) -> Self {
        Self { now: now.whole_second(), utc_offset_seconds }
    }

    fn local_millis(self) -> i64 {
        self.now.millis().saturating_add(i64::from(self.utc_offset_seconds) * SECOND)
    }

    pub fn weekday(self) -> &'static str {
        let index = self.local_millis().div_euclid(DAY).rem_euclid(7);
        WEEKDAYS.get(index as usize).copied().unwrap_or_default()
    }

    pub fn millis_of_day(self) -> i64 {
        self.local_millis().rem_euclid(DAY)
    }

    /// When it is, or was, `millis_of_day` today.
    fn today_at(self, millis_of_day: i64) -> i64 {
        (self.now.millis() - self.millis_of_day()).saturating_add(millis_of_day)
    }

    /// The next second at which a comparison of the time with `limit` can turn.
    fn next_turn(self, limit: i64) -> Timestamp {
        let second = limit.saturating_sub(limit.rem_euclid(SECOND));
        let turns = [second, second.saturating_add(SECOND)].map(Timestamp::from_millis);
        turns.into_iter().find(|turn| *turn > self.now).unwrap_or(Timestamp::NEVER)
    }
}

/// How one policy's conditions depend on the time.
#[derive(Default)]
pub(super) struct TimeUse {
    /// What it compares `context.now` with, in milliseconds since the epoch.
    instants: Vec<Expr>,
    /// What it compares `context.timeOfDay` with, in milliseconds.
    times_of_day: Vec<Expr>,
    reads_weekday: bool,
    /// It computes with the time, so any second may be the one at which it turns.
    is_opaque: bool,
}

impl TimeUse {
    pub fn of(condition: &Expr) -> Self {
        let mut found = Self::default();
        found.visit(condition);
        found
    }

    fn visit(&mut self, expr: &Expr) {
        match (expr.expr_kind(), context_field(expr)) {
            (ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. }, Some(_)) => {}
            (_, Some("now" | "timeOfDay")) | (ExprKind::Var(Var::Context), _) => self.is_opaque = true,
            (_, Some(field)) => self.reads_weekday |= field == "weekday",
            (ExprKind::BinaryApp { op: BinaryOp::Less | BinaryOp::LessEq | BinaryOp::Eq, arg1, arg2 }, _)
                if self.note_limit(arg1, arg2) || self.note_limit(arg2, arg1) => {}
            _ => operands(expr).into_iter().for_each(|operand| self.visit(operand)),
        }
    }

    /// Notes `limit`, if `time` is the time itself and `limit` does not depend on it.
    fn note_limit(&mut self, time: &Expr, limit: &Expr) -> bool {
        let (limits, span) = match context_field(time).filter(|_| matches!(time.expr_kind(), ExprKind::GetAttr { .. }))
        {
            Some("now") => {
                let epoch = call("datetime", vec![Expr::val("1970-01-01")]);
                (&mut self.instants, epoch.and_then(|epoch| call("durationSince", vec![limit.clone(), epoch])))
            }
            Some("timeOfDay") => (&mut self.times_of_day, Some(limit.clone())),
            _ => return false,
        };
        let millis = span.and_then(|span| call("toMilliseconds", vec![span]));
        millis.filter(|_| Self::of(limit).is_none()).map(|millis| limits.push(millis)).is_some()
    }

    /// Whether any second may be the one at which it turns.
    pub fn is_opaque(&self) -> bool {
        self.is_opaque
    }

    pub fn is_none(&self) -> bool {
        !self.is_opaque && !self.reads_weekday && self.instants.is_empty() && self.times_of_day.is_empty()
    }

    /// The first instant at which the policy could answer the same request differently.
    pub fn next_change(&self, evaluator: &Evaluator<'_>, clock: Clock) -> Timestamp {
        if self.is_none() {
            return Timestamp::NEVER;
        } else if self.is_opaque {
            return clock.now.next_second();
        }
        // A limit that cannot be evaluated now cannot be evaluated later either.
        let millis = |limit: &Expr| match evaluator.interpret(limit, &SlotEnv::new()).ok()?.value_kind() {
            ValueKind::Lit(Literal::Long(millis)) => Some(*millis),
            _ => None,
        };
        let today = self.times_of_day.iter().filter_map(millis).map(|limit| clock.today_at(limit));
        let turns = self.instants.iter().filter_map(millis).chain(today).map(|limit| clock.next_turn(limit));
        let minds_the_day = self.reads_weekday || !self.times_of_day.is_empty();
        let midnight = minds_the_day.then(|| Timestamp::from_millis(clock.today_at(DAY)));
        turns.chain(midnight).min().unwrap_or(Timestamp::NEVER)
    }
}

fn call(function: &str, arguments: Vec<Expr>) -> Option<Expr> {
    Some(Expr::call_extension_fn(Name::parse_unqualified_name(function).ok()?, arguments))
}
