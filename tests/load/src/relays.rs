//! Tiergate beside servers that only relay, and where its own time goes.

use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{
    Options, authzen,
    table::{Figures, compare},
    tiergate::Nodes,
    typing::{self, CROWD, Shape, TYPING},
    yjs::{Hocuspocus, YSweet},
};

const UPDATES_AT_SATURATION: usize = 2000;
const OTHER: &str = "The rest: sockets, the runtime, allocation, %";
/// A sample goes to the first of these that its function's name fits.
const PARTS: [(&str, &[&str]); 4] = [
    ("The kernel, %", &["[k]"]),
    (
        "The gate: caveats, Cedar, remembered decisions and hashing, %",
        &[
            "biscuit",
            "cedar",
            "tiergate_policies",
            "tiergate_audit",
            "tiergate_authorizer",
            "sha2",
            "quick_cache",
            "::gate::",
            "store::access",
        ],
    ),
    (
        "Loro and the rooms, %",
        &[
            "loro_internal",
            "loro_common",
            "loro::",
            "loro_rle",
            "loro_delta",
            "generic_btree",
            "serde_columnar",
            "sync_core",
        ],
    ),
    (
        "SQLite and the log, %",
        &["sqlite", "tiergate_store", "btree", "Btree", "wal", "pcache", "pager", "vdbe", "balance"],
    ),
];

pub fn steady(options: &Options, title: &str, shape: Shape) -> Result<()> {
    compare(
        &format!("{title}: {shape}"),
        options.rounds,
        &[
            ("Tiergate", &|| typing::steady(&Nodes::one(options)?, options, shape)),
            ("y-sweet", &|| typing::steady(&YSweet::start(options)?, options, shape)),
            ("Hocuspocus", &|| typing::steady(&Hocuspocus::start(options)?, options, shape)),
        ],
    )
}

pub fn saturation(options: &Options) -> Result<()> {
    compare(
        "Saturation",
        options.rounds,
        &[
            ("Tiergate", &|| typing::saturate(&Nodes::one(options)?, options, TYPING, UPDATES_AT_SATURATION)),
            ("y-sweet", &|| typing::saturate(&YSweet::start(options)?, options, TYPING, UPDATES_AT_SATURATION)),
        ],
    )
}

/// This build beside another, to see what a change of code or of compiler settings costs.
pub fn builds(options: &Options) -> Result<()> {
    let tiergate = options.baseline.clone().context("the workload `builds` needs --baseline")?;
    let baseline = Options { tiergate, ..options.clone() };
    let compare_builds = |title: &str, run: &dyn Fn(&Options) -> Result<Figures>| {
        compare(title, options.rounds, &[("This build", &|| run(options)), ("Baseline", &|| run(&baseline))])
    };
    compare_builds("Typing", &|build| typing::steady(&Nodes::one(build)?, build, TYPING))?;
    compare_builds("Crowd", &|build| typing::steady(&Nodes::one(build)?, build, CROWD))?;
    compare_builds("Saturation", &|build| typing::saturate(&Nodes::one(build)?, build, TYPING, UPDATES_AT_SATURATION))?;
    compare_builds("AuthZEN", &authzen::tiergate)
}

pub fn profile(options: &Options) -> Result<()> {
    compare("Shares of the CPU while typing", options.rounds, &[("Tiergate", &|| shares(options))])
}

fn shares(options: &Options) -> Result<Figures> {
    let (server, samples) = (Nodes::one(options)?, options.scratch.join("typing.perf"));
    let (id, seconds) = (server.first()?.process.id().to_string(), options.seconds.to_string());
    let mut record = Command::new("perf");
    record.args(["record", "-F", "2000", "-p", &id, "-o"]).arg(&samples).args(["sleep", &seconds]);
    let (_, recorded) = typing::steady_beside(&server, options, TYPING, |_| Ok(record.output()?))?;
    ensure!(recorded.status.success(), "perf failed: {}", String::from_utf8_lossy(&recorded.stderr));

    let report = Command::new("perf")
        .args(["report", "--stdio", "-q", "-n", "--sort", "symbol", "-i"])
        .arg(&samples)
        .output()?;
    let mut counts: Figures = PARTS.iter().map(|(name, _)| *name).chain([OTHER]).map(|name| (name, 0.0)).collect();
    for line in String::from_utf8_lossy(&report.stdout).lines().filter(|line| !line.trim().is_empty()) {
        let part = PARTS.iter().position(|(_, marks)| marks.iter().any(|mark| line.contains(mark)));
        let count: f64 = line.split_whitespace().nth(1).context("perf's report has another form")?.parse()?;
        counts.get_mut(part.unwrap_or(PARTS.len())).into_iter().for_each(|(_, sum)| *sum += count);
    }
    let total: f64 = counts.iter().map(|(_, count)| count).sum();
    Ok(counts.into_iter().map(|(name, count)| (name, 100.0 * count / total)).collect())
}
