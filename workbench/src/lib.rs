//! Policy tests and proofs, with no server.
//!
//! A test's calls are made with real tokens, and are decided by the gateway's own authorizer.

pub mod cases;
mod counterexample;
mod given;
mod proof_error;
pub mod prove;
pub mod testing;
mod world;
mod yaml;
mod yaml_scalars;
mod yaml_tabs;

pub use self::proof_error::ProofError;
