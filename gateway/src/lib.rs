//! The gateway: the gate's layers, the HTTP and WebSocket ways into them, and the commands.
//!
//! This crate joins the others. What is allowed is decided in `tiergate-policies`, and what is kept
//! is kept by `tiergate-store`.

mod cli;
mod cluster;
mod data_dir;
mod failure;
#[cfg(test)]
mod fuzz;
mod gate;
mod http;
mod jobs;
mod limits;
mod output;
#[cfg(test)]
#[path = "../../tests/released/0.1.0/public_names.rs"]
mod public_names_0_1_0;
mod settings;
mod socket;
mod startup;

use std::process::ExitCode;

use clap::Parser;

/// Runs the command that the process was started with.
pub fn run() -> ExitCode {
    cli::Command::parse().run().unwrap_or_else(|failure| {
        eprintln!("error: {failure}");
        ExitCode::from(2)
    })
}
