//! What verify and replay print.

use std::process::ExitCode;

use serde_json::{Value, json};
use tiergate_audit::{Findings, ReplayReport, Scope, VerifyReport, state::Coverage};

use crate::{
    cli::{count, status},
    output::print,
};

pub fn verified(report: &VerifyReport, as_json: bool) -> ExitCode {
    let VerifyReport { records, chains, allowed, denied, redacted, pruned, signed_to, unsigned, findings, .. } = report;
    let mut facts = vec![("Covers", scope(&report.scope))];
    let period = report.from.zip(report.to).map(|(from, to)| format!("{from} to {to}"));
    facts.push(("Period", period.unwrap_or_else(|| "none: there is no such row".to_owned())));
    facts.push(("Decisions", format!("{allowed} allowed, {denied} denied")));
    facts.extend(
        (*redacted > 0).then(|| ("Redacted", format!("{} whose inputs were erased", count(*redacted, "row", "rows")))),
    );
    facts.extend((*pruned > 0).then(|| ("Pruned", format!("rows 1 to {pruned}, under a signed start"))));
    facts.push(match (signed_to, unsigned) {
        (0, _) => ("Signed", "nothing".to_owned()),
        (_, 0) => ("Signed", format!("all, up to row {signed_to}")),
        _ => (
            "Signed",
            format!("up to row {signed_to}; {} later, and not signed", count(*unsigned, "row is", "rows are")),
        ),
    });
    let whose = if report.key_given { "as you gave it" } else { "the log's own word; give --key to check who signed" };
    facts.extend(report.key.as_ref().map(|key| ("Key", format!("{} ({whose})", key.escape_debug()))));
    facts.push(match report.checkpoints_matched.iter().max() {
        Some(size) => ("Checkpoint", format!("the first {size} rows are those of your checkpoint")),
        None => ("Checkpoint", "none matched; only one that you have kept shows a cut tail".to_owned()),
    });
    facts.push(("State", coverage(report.state_covered)));
    let summary = format!(
        "{} in {}, {}",
        count(*records, "record", "records"),
        count(*chains, "chain", "chains"),
        count(findings.count, "problem", "problems")
    );
    let facts: String = facts.iter().map(|(name, fact)| format!("{name:<11}{fact}\n")).collect();
    conclude(findings, as_json.then(|| (json!(report), "problems")), &facts, &summary)
}

pub fn replayed(report: &ReplayReport, as_json: bool) -> ExitCode {
    let ReplayReport { replayed, local, redacted, mismatches } = report;
    let erased = if *redacted > 0 { format!("{redacted} redacted and not replayed, ") } else { String::new() };
    let summary = format!(
        "{} replayed ({local} of the gateway's own work), {erased}{}",
        count(*replayed, "record", "records"),
        count(mismatches.count, "mismatch", "mismatches")
    );
    conclude(mismatches, as_json.then(|| (json!(report), "mismatches")), "", &summary)
}

fn coverage(covered: Option<Coverage>) -> String {
    match covered {
        None => "content and rights were not checked; that needs `audit verify` on a sealed database".to_owned(),
        Some(Coverage { from_row: 1, .. }) => "content and rights are covered from the first row".to_owned(),
        Some(Coverage { from_row, since }) => {
            format!(
                "content and rights are covered from row {from_row}; what was stored by {since} was sealed as found"
            )
        }
    }
}

fn scope(Scope { document, from, to }: &Scope) -> String {
    let parts = [
        document.as_ref().map(|id| format!("about {id}")),
        from.map(|from| format!("from {from}")),
        to.map(|to| format!("before {to}")),
    ];
    let parts: Vec<_> = parts.into_iter().flatten().collect();
    if parts.is_empty() { "the whole log".to_owned() } else { format!("only rows {}", parts.join(", ")) }
}

/// `as_json` is the report, and the name under which it counts the findings.
fn conclude(findings: &Findings, as_json: Option<(Value, &str)>, facts: &str, summary: &str) -> ExitCode {
    let is_clean = findings.count == 0;
    if let Some((Value::Object(mut report), counted_as)) = as_json {
        report.extend([
            ("ok".into(), is_clean.into()),
            (counted_as.into(), findings.count.into()),
            ("findings".into(), json!(findings.first)),
        ]);
        print(format!("{}\n", Value::from(report)));
    } else {
        let lines: String = findings.first.iter().map(|finding| format!("{finding}\n")).collect();
        print(format!("{lines}{facts}{}: {summary}\n", if is_clean { "ok" } else { "FAILED" }));
    }
    status(is_clean)
}
