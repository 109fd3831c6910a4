//! `tiergate audit readers`

use std::net::IpAddr;

use serde::Serialize;
use serde_json::Value;
use tiergate_policies::{Action, DocId, TierTag, Timestamp};

use super::{
    access_text::{conditions, joined, list, print, text},
    instant,
};
use crate::{cli::remote::Remote, failure::Failure};

const PAGE_SIZE: usize = 500;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    remote: Remote,
    /// The document. An auditor can also name one that has been deleted
    #[arg(long = "doc", value_name = "ID")]
    document: DocId,
    #[arg(long, default_value = "public")]
    tier: TierTag,
    #[command(flatten)]
    question: Question,
    /// Print the gateway's answer, with every page's items
    #[arg(long)]
    json: bool,
}

#[derive(Clone, clap::Args, Serialize)]
struct Question {
    /// At this date or time; now, if no time is given
    #[arg(long, value_name = "TIME", value_parser = instant, conflicts_with_all = ["from", "to"])]
    at: Option<Timestamp>,
    /// At any moment from this date or time on
    #[arg(long, value_name = "TIME", value_parser = instant)]
    from: Option<Timestamp>,
    /// At any moment before this date or time
    #[arg(long, value_name = "TIME", value_parser = instant)]
    to: Option<Timestamp>,
    /// Ask about this action in place of read, such as write
    #[arg(long)]
    action: Option<Action>,
    /// Ask only about calls from this address
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<IpAddr>,
}

pub fn run(options: &Options) -> Result<(), Failure> {
    let Options { remote, document, tier, .. } = options;
    let mut path = format!("/documents/{document}/tiers/{tier}/readers?");
    let first_query = query(&options.question, None)?;
    let mut answer: Value = match remote.require("GET", &format!("{path}{first_query}"), &Value::Null) {
        Ok(answer) => answer,
        Err(failure) => {
            // Only this route knows a document that has been deleted, and only an auditor may call it.
            path = format!("/audit/readers?document={document}&tier={tier}&");
            remote.call("GET", &format!("{path}{first_query}"), &Value::Null)?.map_err(|_| failure)?
        }
    };

    // Each page must be about the same time as the first.
    let time = |field| text(&answer, field).parse().ok();
    let at = time("at").filter(|_| time("to").is_none());
    let question = Question { at, from: time("from"), to: time("to"), ..options.question.clone() };
    let mut items = list(&answer, "items").to_vec();
    let mut cursor = text(&answer, "nextCursor").to_owned();
    while !cursor.is_empty() {
        let page: Value =
            remote.require("GET", &format!("{path}{}", query(&question, Some(&cursor))?), &Value::Null)?;
        items.extend_from_slice(list(&page, "items"));
        text(&page, "nextCursor").clone_into(&mut cursor);
    }
    if let Some(fields) = answer.as_object_mut() {
        fields.insert("items".into(), items.into());
        fields.remove("nextCursor");
    }
    print(if options.json { format!("{answer:#}\n") } else { report(options, &answer) })
}

fn query(question: &Question, cursor: Option<&str>) -> Result<String, Failure> {
    let paging = [("limit", Some(PAGE_SIZE.to_string())), ("cursor", cursor.map(String::from))];
    let parts = [serde_urlencoded::to_string(paging), serde_urlencoded::to_string(question)];
    Ok(parts.into_iter().collect::<Result<Vec<_>, _>>().map_err(Failure::new)?.join("&"))
}

fn report(options: &Options, answer: &Value) -> String {
    let when = match text(answer, "to") {
        "" => format!("at {}", text(answer, "at")),
        to => format!("from {} to {to}", text(answer, "from")),
    };
    let action = options.question.action.unwrap_or(Action::Read);
    let readers = list(answer, "items");
    let mut lines = vec![format!("{} could {action} {}/{} {when}", readers.len(), options.document, options.tier)];
    for reader in readers {
        lines.push(match text(reader, "delegator") {
            "" => format!("\n{}", text(reader, "subject")),
            creator => format!("\n{}, made by {creator}", text(reader, "subject")),
        });
        if list(reader, "intervals").is_empty() {
            lines.extend(reasons("", reader));
        }
        for interval in list(reader, "intervals") {
            lines.extend(reasons(&format!("{} to {}: ", text(interval, "from"), text(interval, "to")), interval));
        }
    }
    if answer.get("partial") == Some(&Value::Bool(true)) {
        lines.push("\nThis lists only those whom the document or its workspace names. An auditor sees all.".into());
    }
    lines.join("\n") + "\n"
}

fn reasons(when: &str, reasons: &Value) -> Vec<String> {
    let mut lines = vec![format!("  {when}{} by {}", joined(reasons, "actions"), joined(reasons, "policies"))];
    lines.extend(conditions(reasons));
    for path in list(reasons, "paths") {
        let roles = Some(joined(path, "roles")).filter(|roles| !roles.is_empty());
        let by_way_of = roles.map(|roles| format!(", by way of {roles}")).unwrap_or_default();
        lines.push(format!("    {} has {}{by_way_of}", text(path, "subject"), text(path, "holds")));
    }
    lines
}
