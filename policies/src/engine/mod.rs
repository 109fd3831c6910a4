//! Deciding: one loaded policy version, the inputs of a call, and the decision that they lead to.

mod authorize;
mod call_context;
mod call_entities;
mod cedar_json;
mod clock;
mod conditions;
mod decision;
mod effects;
mod evaluation;
mod explanation;
mod fact_list;
mod inputs;
mod loaded_policy;
mod matching;
mod policy_index;
mod reads;
#[cfg(test)]
mod tests;
mod version;

pub use self::{
    conditions::Condition,
    decision::{Advice, Decision, Denial, Disagreement, Permit},
    evaluation::Evaluation,
    explanation::{Explanation, GrantPath},
    inputs::{Inputs, Limit, Origin, Revoked},
    version::Engine,
};
