//! `tiergate audit prove`, and `tiergate audit verify --proof`

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use serde_json::{Value, json};
use tiergate_audit::{AuthoredRange, ContentProof, PublicKey};
use tiergate_policies::{DocId, TierTag, text};

use crate::{
    cli::{count, remote::Remote, status},
    failure::{Context, Failure},
    output::print,
};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    remote: Remote,
    #[arg(long = "doc", value_name = "ID")]
    document: DocId,
    #[arg(long)]
    tier: TierTag,
    /// The text as it was once this decision was stored [default: the latest]
    #[arg(long, value_name = "ID")]
    decision: Option<u64>,
    /// Where to write the proof
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn make(Options { remote, document, tier, decision, out }: Options) -> Result<ExitCode, Failure> {
    let query = decision.map(|id| format!("?decisionId={id}")).unwrap_or_default();
    let proof: Value = remote
        .require("GET", &format!("/documents/{document}/tiers/{tier}/proof{query}"), &Value::Null)
        .context(|| format!("cannot get a proof of {document}/{tier}, which needs `read` on that tier"))?;
    fs::write(&out, format!("{proof:#}\n")).context(|| format!("cannot write {}", out.display()))?;
    eprintln!("wrote {}", out.display());
    Ok(ExitCode::SUCCESS)
}

fn read(file: &Path) -> Result<ContentProof, Failure> {
    let no_proof = || format!("{} is not a content proof, such as `tiergate audit prove` writes", file.display());
    let bytes = fs::read(file).context(|| format!("cannot read {}", file.display()))?;
    let text = text::decode(&bytes).map_err(|_| Failure::new(no_proof()))?;
    let proof: ContentProof = serde_json::from_str(&text).context(no_proof)?;
    if proof.content_proof != ContentProof::FORMAT {
        let formats = format!("its format is {}, and this release reads {}", proof.content_proof, ContentProof::FORMAT);
        return Err(Failure::new(format!("cannot read {}: {formats}", file.display())));
    }
    Ok(proof)
}

pub fn verify(file: &Path, key: &PublicKey, as_json: bool) -> Result<ExitCode, Failure> {
    let proof = read(file)?;
    let outcome = proof.check(key);
    print(match (&outcome, as_json) {
        (Ok(()), true) => {
            let report =
                json!({ "ok": true, "findings": [], "provedAt": proof.row.row.time, "statement": proof.statement });
            format!("{report}\n")
        }
        (Ok(()), false) => describe(&proof),
        (Err(problem), true) => format!("{}\n", json!({ "ok": false, "findings": [{ "problem": problem }] })),
        (Err(problem), false) => format!("FAILED: {}\n", problem.replace(char::is_control, " ")),
    });
    Ok(status(outcome.is_ok()))
}

fn describe(ContentProof { statement, row, .. }: &ContentProof) -> String {
    let mut lines = Vec::new();
    for ranges in statement.ranges.chunk_by(|one, next| one.container == next.container) {
        lines.extend(ranges.first().map(|first| first.container.escape_debug().to_string()));
        let by_one_author = |one: &AuthoredRange, next: &AuthoredRange| {
            one.author == next.author && one.accepted_by == next.accepted_by
        };
        lines.extend(ranges.chunk_by(by_one_author).filter_map(describe_run));
    }
    lines.push(format!("Signed     as row {} of the log, at {}", row.row.id, row.row.time));
    if statement.covered_from != "1" {
        lines.push(format!(
            "Sealed     text from before row {} is as the gateway found it then",
            statement.covered_from
        ));
    }
    let characters = statement.ranges.iter().map(|range| range.text.chars().count() as u64).sum();
    let held = count(characters, "character", "characters");
    lines.push(format!("ok: {} held this text, of {held}, at decision {}\n", statement.tier, statement.decision_id));
    lines.join("\n")
}

/// A typist makes one range for each key, so ranges by one author share a line. The text is quoted, since it is read
/// on a terminal.
fn describe_run(ranges: &[AuthoredRange]) -> Option<String> {
    let first = ranges.first()?;
    let text: String = ranges.iter().map(|range| range.text.as_str()).collect();
    let author = first.author.as_deref().unwrap_or("an unknown author");
    let accepted = first.accepted_by.as_ref().map(|by| format!(", accepted by {by}")).unwrap_or_default();
    Some(format!("  {text:?} by {author}{accepted}"))
}
