//! Runs each workload on Tiergate and on what it is compared with, in turn, and prints medians and ratios.
//!
//! It knows each server only by its command line and its wire protocol.

mod audit;
mod decisions;
mod process;
mod tiergate;
mod trace;
mod typing;
mod y_sweet;

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use typing::{Figures, Shape};

#[derive(Parser)]
#[command(name = "tests/bench")]
struct Options {
    #[arg(long)]
    tiergate: PathBuf,
    #[arg(long)]
    y_sweet: PathBuf,
    /// A single-author editing trace, gzipped
    #[arg(long)]
    trace: PathBuf,
    /// Where the servers keep their data; it should be a real disk
    #[arg(long)]
    scratch: PathBuf,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Run this workload alone
    #[arg(long)]
    only: Option<Workload>,
    #[command(flatten)]
    shape: Shape,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Workload {
    Typing,
    Decisions,
    Audit,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let runs = |workload| options.only.is_none_or(|only| only == workload);
    if runs(Workload::Typing) {
        compare_typing(&options)?;
    }
    if runs(Workload::Decisions) {
        decisions::run(options.rounds)?;
    }
    if runs(Workload::Audit) {
        audit::run(&options)?;
    }
    Ok(())
}

fn compare_typing(options: &Options) -> Result<()> {
    let keystrokes = trace::read(&options.trace, options.shape.updates_per_room())?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for round in 1..=options.rounds {
        let server = tiergate::Tiergate::start(&options.tiergate, &options.scratch, "")?;
        ours.push(runtime.block_on(typing::run(server, &options.shape, &keystrokes))?);
        let server = y_sweet::YSweet::start(&options.y_sweet, &options.scratch)?;
        theirs.push(runtime.block_on(typing::run(server, &options.shape, &keystrokes))?);
        eprintln!("round {round}\n  tiergate {:.2?}\n  y-sweet  {:.2?}", ours.last(), theirs.last());
    }

    println!("Typing: {}; medians of {} rounds\n", options.shape, options.rounds);
    println!("| | Tiergate | y-sweet | Ratio |\n|---|---|---|---|");
    let row = |name: &str, pick: fn(&Figures) -> f64| {
        let [ours, theirs] =
            [&ours, &theirs].map(|rounds| typing::quantile(&mut rounds.iter().map(pick).collect::<Vec<_>>(), 0.5));
        println!("| {name} | {ours:.2} | {theirs:.2} | {:.2}× |", ours / theirs);
    };
    row("Server CPU per update, µs", |figures| figures.cpu_us_per_update);
    row("Writer to reader, median, ms", |figures| figures.p50_ms);
    row("Writer to reader, p99, ms", |figures| figures.p99_ms);
    row("Peak resident memory, MiB", |figures| figures.peak_mib);
    Ok(())
}
