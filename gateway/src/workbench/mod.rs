//! Testing and proving a bundle, with no server.

pub mod cases;
mod counterexample;
pub mod prove;
pub mod testing;
mod world;
mod yaml;
