//! `tiergate audit`

use std::{path::PathBuf, process::ExitCode};

use serde_json::json;
use tiergate_audit::Findings;
use tiergate_store::Review;

use super::{count, existing_database, print, status};
use crate::{
    failure::{Context, Failure},
    settings::DEFAULT_DATA_DIR,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every hash chain, and name any row that was changed, deleted or moved
    Verify(Options),
    /// Decide every recorded call again, and name any row that comes out differently
    Replay(Options),
}

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

impl Command {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        let (Self::Verify(options) | Self::Replay(options)) = &self;
        let file = existing_database(&options.data_dir)?;
        let unreadable = || format!("cannot read {}", file.display());
        let review = Review::open(&file).await.context(unreadable)?;

        let (findings, as_json, summary) = if matches!(self, Self::Verify(_)) {
            let report = review.verify().await.context(unreadable)?;
            let (found, records, chains) = (report.findings, report.records, report.chains);
            let as_json = json!({
                "ok": found.count == 0, "records": records, "chains": chains, "problems": found.count, "findings": found.first,
            });
            let counts = [
                count(records, "record", "records"),
                count(chains, "chain", "chains"),
                count(found.count, "problem", "problems"),
            ];
            (found, as_json, format!("{} in {}, {}", counts[0], counts[1], counts[2]))
        } else {
            let report = review.replay().await.context(unreadable)?;
            let (found, replayed, local) = (report.mismatches, report.replayed, report.local);
            let as_json = json!({
                "ok": found.count == 0, "replayed": replayed, "local": local, "mismatches": found.count, "findings": found.first,
            });
            let (rows, mismatches) =
                (count(replayed, "record", "records"), count(found.count, "mismatch", "mismatches"));
            (found, as_json, format!("{rows} replayed ({local} of the gateway's own set-up), {mismatches}"))
        };
        print(if options.json { format!("{as_json}\n") } else { as_text(&findings, &summary) });
        Ok(status(findings.count == 0))
    }
}

fn as_text(findings: &Findings, summary: &str) -> String {
    let lines: String = findings.first.iter().map(|finding| format!("{finding}\n")).collect();
    format!("{lines}{}: {summary}\n", if findings.count == 0 { "ok" } else { "FAILED" })
}
