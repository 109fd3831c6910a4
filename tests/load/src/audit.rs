//! How verify and replay fare as the log grows, and what a keystroke's row takes on disk.

use std::{
    path::Path,
    process::{Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{
    Options, process,
    table::quantile,
    tiergate::Nodes,
    typing::{self, Shape, TYPING},
};

const ROOMS: u32 = 100;
const SIZES: [usize; 2] = [100_000, 1_000_000];

pub fn run(options: &Options) -> Result<()> {
    let mut columns = Vec::new();
    for rows in SIZES {
        let nodes = Nodes::one(options)?;
        typing::saturate(&nodes, options, Shape { rooms: ROOMS, readers: 0, ..TYPING }, rows / ROOMS as usize)?;
        let folder = nodes.first()?.process.folder.path();
        let bundle = folder.join("bundle");
        let mut export = Command::new(&options.tiergate);
        export.args(["audit", "export", "--data-dir"]).arg(folder).arg("--out").arg(&bundle);
        ensure!(export.output()?.status.success(), "the export failed");

        let mut figures = vec![("Bytes on disk for each row".to_owned(), bytes_of_log(folder)? / rows as f64)];
        for (flag, source, name) in [("--data-dir", folder, "the database"), ("--bundle", &bundle, "a bundle")] {
            for command in ["verify", "replay"] {
                let rounds = (0..options.rounds).map(|_| measure(&options.tiergate, command, flag, source));
                let (mut speeds, mut peaks): (Vec<_>, Vec<_>) = rounds.collect::<Result<_>>()?;
                figures.push((format!("`{command}` of {name}, rows/s"), quantile(&mut speeds, 0.5)));
                figures.push(("… its peak memory, MiB".to_owned(), quantile(&mut peaks, 0.5)));
            }
        }
        columns.push(figures);
    }
    println!("\nAudit: keystrokes of {ROOMS} writers; medians of {} rounds\n", options.rounds);
    println!("| | {} rows | {} rows | Ratio |\n|---|---|---|---|", SIZES[0], SIZES[1]);
    for ((name, small), (_, large)) in columns.first().into_iter().flatten().zip(columns.last().into_iter().flatten()) {
        println!("| {name} | {small:.0} | {large:.0} | {:.2}× |", large / small);
    }
    Ok(())
}

/// The pages of the rows, verdicts and inputs, and of their indexes.
fn bytes_of_log(folder: &Path) -> Result<f64> {
    let query = "SELECT sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) WHERE tbl_name LIKE 'audit%'";
    let answer = Command::new("sqlite3").arg("-readonly").arg(folder.join("tiergate.db")).arg(query).output();
    Ok(String::from_utf8(answer.context("cannot run sqlite3")?.stdout)?.trim().parse()?)
}

/// Rows a second, from the start of the process to its end, and its peak memory.
fn measure(binary: &Path, command: &str, flag: &str, source: &Path) -> Result<(f64, f64)> {
    let (started, mut peak) = (Instant::now(), 0.0);
    let mut child =
        Command::new(binary).args(["audit", command, "--json", flag]).arg(source).stdout(Stdio::piped()).spawn()?;
    while child.try_wait()?.is_none() {
        peak = process::peak_mib(&child).unwrap_or(peak);
        sleep(Duration::from_millis(2));
    }
    let (elapsed, report) = (started.elapsed(), serde_json::from_slice::<Value>(&child.wait_with_output()?.stdout)?);
    ensure!(report.get("ok") == Some(&Value::Bool(true)), "{command} found {report}");
    let rows = report.get("records").or(report.get("replayed")).and_then(Value::as_f64).context("no count")?;
    Ok((rows / elapsed.as_secs_f64(), peak))
}
