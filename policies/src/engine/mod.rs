//! Deciding: one loaded policy version, the inputs of a call, and the decision that they lead to.

mod access_checker;
mod added_tools;
mod authorize;
mod call_context;
mod call_entities;
mod cedar_json;
mod clock;
mod conditions;
mod confirmation;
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
mod recorded_token;
mod run_changes;
mod run_lists;
mod scope;
#[cfg(test)]
mod tests;
mod unknowns;
mod version;

pub use self::{
    access_checker::{AccessCheck, AccessChecker, AccessCondition, KnownCircumstances, PossibleAccess, TimeScope},
    conditions::Condition,
    confirmation::{AskingPolicy, Confirmation},
    decision::{Advice, Answer, Decision, Denial, Disagreement, Permit},
    evaluation::Evaluation,
    explanation::{Explanation, GrantPath},
    inputs::{Inputs, Limit, Origin, Revoked},
    unknowns::Circumstance,
    version::Engine,
};
