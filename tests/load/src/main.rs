//! Runs each workload on Tiergate and on what it is compared with, in turn, and prints medians and ratios.
//!
//! It knows each server only by its command line and its wire protocol.

mod audit;
mod authzen;
mod cluster;
mod decisions;
mod growth;
mod lived_in;
mod neighbours;
mod process;
mod relays;
mod rules;
mod sockets;
mod table;
mod tiergate;
mod trace;
mod typing;
mod yjs;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

#[derive(Clone, Parser)]
#[command(name = "tests/bench")]
struct Options {
    #[arg(long)]
    tiergate: PathBuf,
    #[arg(long)]
    y_sweet: PathBuf,
    #[arg(long)]
    node: PathBuf,
    /// The folder with the peers from npm
    #[arg(long)]
    peers: PathBuf,
    /// A single-author editing trace, gzipped
    #[arg(long)]
    trace: PathBuf,
    /// Where the servers keep their data; it should be a real disk
    #[arg(long)]
    scratch: PathBuf,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// How long to measure steady typing, after a warm-up; `lived-in` types for one round of 12 times as long
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// TOML to put at the top of Tiergate's settings
    #[arg(long, default_value = "")]
    settings: String,
    /// Another build of Tiergate, for the workload `builds` to compare this one with
    #[arg(long, value_name = "BINARY")]
    baseline: Option<PathBuf>,
    /// Run these workloads alone
    #[arg(long, value_delimiter = ',')]
    only: Vec<Workload>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Workload {
    Typing,
    Crowd,
    Saturation,
    LivedIn,
    Profile,
    Authzen,
    Sockets,
    Growth,
    Neighbours,
    Cluster,
    Decisions,
    Rules,
    Audit,
    Builds,
}

fn main() -> Result<()> {
    let options = Options::parse();
    for workload in if options.only.is_empty() { Workload::value_variants() } else { &options.only } {
        match workload {
            Workload::Typing => relays::steady(&options, "Typing", typing::TYPING),
            Workload::Crowd => relays::steady(&options, "Crowd", typing::CROWD),
            Workload::Saturation => relays::saturation(&options),
            Workload::LivedIn => lived_in::run(&options),
            Workload::Profile => relays::profile(&options),
            Workload::Authzen => authzen::run(&options),
            Workload::Sockets => sockets::run(&options),
            Workload::Growth => growth::run(&options),
            Workload::Neighbours => neighbours::run(&options),
            Workload::Cluster => cluster::run(&options),
            Workload::Decisions => decisions::run(options.rounds),
            Workload::Rules => rules::run(&options),
            Workload::Audit => audit::run(&options),
            Workload::Builds if options.only.is_empty() && options.baseline.is_none() => Ok(()),
            Workload::Builds => relays::builds(&options),
        }?;
    }
    Ok(())
}
