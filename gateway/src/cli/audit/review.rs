//! `tiergate audit review`

use std::io::Read;

use serde_json::Value;
use tiergate_admin_api::Download;
use tiergate_policies::{Timestamp, WorkspaceId};

use super::{
    access_text::{conditions, joined, list, print, text},
    instant,
};
use crate::{
    cli::remote::Remote,
    failure::{Context, Failure},
};

const SECTIONS: [&str; 6] = ["people", "roles", "links", "tokens", "agents", "others"];

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    remote: Remote,
    #[arg(long, value_name = "ID")]
    workspace: WorkspaceId,
    /// Count only calls from this date or time on as use
    #[arg(long, value_name = "TIME", value_parser = instant)]
    since: Option<Timestamp>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
}

pub fn run(options: &Options) -> Result<(), Failure> {
    let query = serde_urlencoded::to_string([("since", options.since)]).map_err(Failure::new)?;
    let path = format!("/workspaces/{}/review?{query}", options.workspace);
    let review: Value = options.remote.require("GET", &path, &Value::Null)?;
    match if options.json { Format::Json } else { options.format } {
        Format::Text => print(report(&review)),
        Format::Json => print(format!("{review:#}\n")),
        Format::Csv => {
            let mut csv = Vec::new();
            let written = Download::of_access_review(&review).and_then(|mut file| file.content.read_to_end(&mut csv));
            written.context(|| "cannot write the review as CSV")?;
            print(csv)
        }
    }
}

fn report(review: &Value) -> String {
    let since = match text(review, "since") {
        "" => String::new(),
        since => format!(", with use since {since}"),
    };
    let mut lines = vec![format!("{}{} at {}{since}", text(review, "workspace"), name(review), text(review, "at"))];
    for section in SECTIONS {
        lines.push(format!("\n{section}: {}", list(review, section).len()));
        for entry in list(review, section) {
            let acts_for = match text(entry, "actsFor") {
                "" => String::new(),
                user => format!(" for {user}"),
            };
            lines.push(format!("  {}{}{acts_for}: {}", text(entry, "id"), name(entry), last_use(entry)));
            for each in list(entry, "rights") {
                lines.push(format!("    {}: {}", right(each), last_use(each)));
                lines.extend(conditions(each).map(|line| format!("  {line}")));
            }
        }
    }
    if review.get("partial") == Some(&Value::Bool(true)) {
        lines.push("\nThis lists only those whom the workspace names. An auditor sees all.".into());
    }
    lines.join("\n") + "\n"
}

/// Quoted, so that nothing in it can act on the terminal.
fn name(named: &Value) -> String {
    match text(named, "name") {
        "" => String::new(),
        name => format!(" {name:?}"),
    }
}

fn right(right: &Value) -> String {
    let actions = joined(right, "actions");
    match text(right, "kind") {
        "ownership" => format!("owns {}", text(right, "resource")),
        "membership" if actions.is_empty() => format!("in {}", text(right, "id")),
        "membership" => format!("in {}, which gives {actions}", text(right, "id")),
        _ => format!("{actions} on {}, tier {}", text(right, "resource"), joined(right, "tiers")),
    }
}

/// For an entry or a right.
fn last_use(item: &Value) -> String {
    match (item.get("unused").and_then(Value::as_bool), joined(item, "unusedActions")) {
        (Some(true), _) => "UNUSED".into(),
        (None, _) => "use not known to you".into(),
        (_, unneeded) if unneeded.is_empty() => format!("last used {}", text(item, "lastUsedAt")),
        (_, unneeded) => format!("last used {}; {unneeded} UNUSED", text(item, "lastUsedAt")),
    }
}
