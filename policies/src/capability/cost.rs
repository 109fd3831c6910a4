//! Bounds what a token's Datalog can cost, by reading it.
//!
//! Biscuit consults its run limits only between rules, so one wide join in an appended block would
//! run to its end whatever they say.

use biscuit_auth::{
    BlockBuilder,
    builder::{Binary, Op, Rule, Term, Unary},
};

use super::{TokenError, datalog};

pub const MAX_TOKEN_BYTES: usize = 16 * 1024;
pub const MAX_BLOCKS: usize = 16;
pub const MAX_STRING_BYTES: usize = 256;
pub const MAX_FACTS: usize = 128;
pub const MAX_ITERATIONS: usize = 8;
const MAX_EXPRESSION_OPS: usize = 64;
const MAX_JOINED_PREDICATES: usize = 8;
/// One step matches a fact or evaluates an operator or a term.
const MAX_STEPS: usize = 200_000;

/// The facts that the gateway adds: time, action, document, tier and workspace.
const CALL_FACTS: usize = 5;

pub fn at_most(count: usize, limit: usize, what: &'static str) -> Result<(), TokenError> {
    if count <= limit { Ok(()) } else { Err(TokenError::TooLarge { what, limit }) }
}

pub fn check(blocks: &[BlockBuilder]) -> Result<(), TokenError> {
    let stated: usize = blocks.iter().map(|block| block.facts.len()).sum();
    at_most(stated, MAX_FACTS / 2, "facts")?;
    let has_rules = blocks.iter().any(|block| !block.rules.is_empty());
    let world = if has_rules { MAX_FACTS } else { stated + CALL_FACTS };

    // No value, however it was combined, has more elements than all collections together.
    let mut elements = 1;
    datalog::each_term(blocks, &mut |term| {
        elements += match term {
            Term::Set(items) => items.len(),
            Term::Array(items) => items.len(),
            Term::Map(items) => items.len(),
            _ => 0,
        };
    });

    let mut steps: usize = 0;
    let rules = blocks.iter().flat_map(|block| &block.rules).map(|rule| (rule, MAX_ITERATIONS));
    let checks = blocks.iter().flat_map(|block| &block.checks).flat_map(|check| &check.queries);
    for (query, runs) in rules.chain(checks.map(|query| (query, 1))) {
        at_most(query.body.len(), MAX_JOINED_PREDICATES, "predicates in one query")?;
        let mut per_match = world + elements;
        for expression in &query.expressions {
            at_most(count_ops(&expression.ops), MAX_EXPRESSION_OPS, "parts in one expression")?;
            per_match = per_match.saturating_add(expression_steps(&expression.ops, elements)?);
        }
        steps = steps.saturating_add(matches(query, blocks).saturating_mul(per_match).saturating_mul(runs));
    }
    if steps <= MAX_STEPS { Ok(()) } else { Err(TokenError::TooCostly) }
}

/// The most ways in which a query's body can match.
fn matches(query: &Rule, blocks: &[BlockBuilder]) -> usize {
    let candidates = query.body.iter().map(|pattern| {
        let mut rules = blocks.iter().flat_map(|block| &block.rules);
        if rules.any(|rule| rule.head.name == pattern.name) {
            return MAX_FACTS;
        }
        let facts = blocks.iter().flat_map(|block| &block.facts);
        1 + facts.filter(|fact| fact.predicate.name == pattern.name).count()
    });
    candidates.fold(1, usize::saturating_mul)
}

fn count_ops(ops: &[Op]) -> usize {
    ops.iter().map(|op| if let Op::Closure(_, body) = op { 1 + count_ops(body) } else { 1 }).sum()
}

fn expression_steps(ops: &[Op], elements: usize) -> Result<usize, TokenError> {
    ops.iter().try_fold(0, |sum: usize, op| {
        let steps = match op {
            Op::Binary(Binary::Regex) => return Err(TokenError::Unsupported("a regular expression")),
            Op::Binary(Binary::Ffi(_)) | Op::Unary(Unary::Ffi(_)) => {
                return Err(TokenError::Unsupported("an external function"));
            }
            // A closure with a parameter is the body of `all` or `any`.
            Op::Closure(parameters, body) if !parameters.is_empty() => {
                expression_steps(body, elements)?.saturating_mul(elements)
            }
            Op::Closure(_, body) => expression_steps(body, elements)?,
            Op::Value(_) => elements,
            Op::Unary(_) | Op::Binary(_) => 1,
        };
        Ok(sum.saturating_add(steps))
    })
}
