//! `tiergate serve`: builds the parts of a gateway, connects them, and runs them.

mod app;
pub mod bootstrap;
pub mod demo;
mod jobs;
mod outdated_policies;
pub mod serve;
