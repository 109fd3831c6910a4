//! Policy tests and proofs, with no server.
//!
//! A test's calls are made with real tokens, and are decided by the gateway's own authorizer.

pub mod cases;
mod counterexample;
mod effects;
mod exceptions;
mod fixed_facts;
mod given;
mod given_run;
mod later_steps;
mod mentions;
mod proof_error;
pub mod prove;
mod solver;
pub mod testing;
mod world;
mod yaml;
mod yaml_scalars;
mod yaml_tabs;

pub use self::proof_error::ProofError;
