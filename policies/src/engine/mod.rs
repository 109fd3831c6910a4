//! Deciding: one loaded policy version, the inputs of a call, and the decision that they lead to.

mod cedar_json;
mod decision;
mod evaluation;
mod explanation;
mod inputs;
mod policy_index;
mod version;

pub use self::{
    decision::{Decision, Denial, Disagreement, Permit},
    evaluation::Evaluation,
    explanation::{Explanation, GrantPath},
    inputs::{Channel, Inputs, Limit, Origin, Revoked},
    version::Engine,
};
