//! `tiergate policy impact`

use std::{io::IsTerminal, path::PathBuf, thread::sleep, time::Duration};

use serde_json::{Value, json};
use tiergate_admin_api::ImpactStatus;
use tiergate_audit::{AccessChange, Group, ImpactReport};
use tiergate_policies::Timestamp;

use super::{files, indent};
use crate::{
    cli::{count, remote::Remote, token::lifetime},
    failure::Failure,
    output::print,
};

const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum FailOn {
    Gain,
    Loss,
    Any,
}

impl FailOn {
    pub fn applies(self, has_gain: bool, has_loss: bool) -> bool {
        (has_gain && self != Self::Loss) || (has_loss && self != Self::Gain)
    }
}

#[derive(clap::Args)]
pub struct Options {
    dir: PathBuf,
    #[command(flatten)]
    remote: Remote,
    /// Only calls from then on: a time, a date (UTC), or an age such as 7d
    #[arg(long, value_name = "WHEN", value_parser = since)]
    since: Option<Timestamp>,
    /// Fail if there is such a change, or if any call cannot be determined. Calls that were erased never fail it
    #[arg(long, value_name = "CHANGE")]
    fail_on: Option<FailOn>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

fn since(text: &str) -> Result<Timestamp, &'static str> {
    let by_age = || lifetime(text).ok().map(|age| Timestamp::now().minus(age));
    let found = text.parse().or_else(|_| format!("{text}T00:00:00Z").parse()).ok().or_else(by_age);
    found.ok_or("give a time such as 2030-01-31T12:00:00Z, a date such as 2030-01-31, or an age such as 7d")
}

impl Options {
    pub fn run(self) -> Result<bool, Failure> {
        let (bundle, _) = files::read_valid(&self.dir)?;
        let started =
            self.remote.require("POST", "/impacts", &json!({ "files": bundle.files(), "since": self.since }))?;
        let report = self.wait_for(started)?;
        print(if self.json { format!("{}\n", json!(report)) } else { as_text(&report) });
        Ok(!self.fail_on.is_some_and(|on| report.undetermined > 0 || on.applies(report.gains > 0, report.losses > 0)))
    }

    fn wait_for(&self, mut status: ImpactStatus) -> Result<ImpactReport, Failure> {
        let bar = crate::cli::progress_bar("{human_pos} of {human_len} rows");
        let mut pause = Duration::from_millis(25);
        loop {
            sleep(pause);
            status = self.remote.require("GET", &format!("/impacts/{}", status.id), &Value::Null)?;
            bar.set_length(status.rows);
            bar.set_position(status.rows_read);
            if let Some(outcome) = status.report.map(Ok).or(status.error.map(Err)) {
                bar.finish_and_clear();
                return outcome.map_err(Failure::new);
            }
            // A log has no use for a bar.
            if pause == MAX_POLL_INTERVAL && !std::io::stderr().is_terminal() {
                eprintln!("{} of {} rows", status.rows_read, status.rows);
            }
            pause = MAX_POLL_INTERVAL.min(pause * 2);
        }
    }
}

fn as_text(report: &ImpactReport) -> String {
    let mut text = String::new();
    for summary in &report.summary {
        let (one, many) = match summary.change {
            AccessChange::Gain => ("subject gains", "subjects gain"),
            AccessChange::Loss => ("subject loses", "subjects lose"),
            AccessChange::Undetermined => ("subject is undetermined for", "subjects are undetermined for"),
        };
        let who = count(summary.subjects, one, many);
        let what = count(summary.resources, "resource", "resources");
        text += &format!("{who} {} on {what} ({})\n", summary.action, count(summary.calls, "call", "calls"));
        let own = report
            .groups
            .iter()
            .filter(|group| (group.cause.change, &group.cause.action) == (summary.change, &summary.action));
        for Group { cause, calls, sample_decision_ids } in own {
            let delegator = cause.delegator.as_ref().map(|user| format!(" for {user}")).unwrap_or_default();
            let calls = count(*calls, "call", "calls");
            let samples = sample_decision_ids.join(", ");
            text += &indent(&format!(
                "{}{delegator} on {}: {}; {calls}, such as decision {samples}",
                cause.subject, cause.resource, cause.why
            ));
        }
    }
    text.extend(report.truncated.then_some("only the largest groups are listed\n"));
    if report.listings > 0 {
        let listings = count(report.listings, "list or search", "lists and searches");
        text += &format!(
            "not assessed: what {listings} left out; a shadow version or `prove --against` shows gains there\n"
        );
    }
    if report.erased > 0 {
        text += &format!("not assessed: {} whose inputs were erased\n", count(report.erased, "call", "calls"));
    }
    let verdict = match (report.calls.saturating_sub(report.erased), report.summary.is_empty()) {
        (0, _) => "nothing to compare".to_owned(),
        (_, true) => "no change".to_owned(),
        _ => format!("{} gained, {} lost, {} undetermined", report.gains, report.losses, report.undetermined),
    };
    format!(
        "{text}{} against version {}: {verdict}\n",
        count(report.calls, "recorded call", "recorded calls"),
        report.baseline_version
    )
}
