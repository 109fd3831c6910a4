//! The `tiergate` binary: the gate's layers, the HTTP and WebSocket ways into them, and the commands.
//!
//! This crate joins the others. What is allowed is decided in `tiergate-policies`, and what is kept
//! is kept by `tiergate-store`.

mod app;
mod bootstrap;
mod checkpoints;
mod cli;
mod cluster;
mod console;
mod data_dir;
mod demo;
mod erasure;
mod failure;
#[cfg(test)]
mod fuzz;
mod gate;
mod limits;
mod listener;
mod login;
mod mcp;
mod monitoring;
mod network;
mod public;
mod rest;
mod retention;
mod router;
mod secrets;
mod serve;
mod settings;
mod socket;
mod upkeep;
mod webhooks;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> ExitCode {
    cli::Command::parse().run().unwrap_or_else(|failure| {
        eprintln!("error: {failure}");
        ExitCode::from(2)
    })
}
