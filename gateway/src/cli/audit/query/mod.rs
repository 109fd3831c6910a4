//! `tiergate audit query`

use std::{io::Write, path::PathBuf};

use serde::{Deserialize, de::IntoDeserializer};
use serde_json::{Value, json};
use tiergate_audit::{Filter, ListFormat, ListedRow, Outcome};
use tiergate_policies::{DocId, Subject, TierTag, Timestamp};
use tiergate_store::Direction;

use super::{audit_log, instant};
use crate::{
    cli::remote::Remote,
    failure::{Context, Failure},
};

const PAGE_ROWS: usize = 500;

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's address; it records the query
    #[arg(long, env = "TIERGATE_URL")]
    url: Option<String>,
    /// A token that may read the log
    #[arg(long, env = "TIERGATE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Read this data folder instead; nothing records that
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Your own history, which needs no auditor's role
    #[arg(long, conflicts_with = "data_dir")]
    mine: bool,
    /// Calls on this document, and changes that name it
    #[arg(long = "doc", value_name = "ID")]
    document: Option<DocId>,
    #[arg(long)]
    tier: Option<TierTag>,
    /// The caller, or the user whom an agent or a link acted for
    #[arg(long, value_name = "ID")]
    subject: Option<Subject>,
    #[arg(long, value_name = "ID")]
    token_id: Option<String>,
    #[arg(long)]
    action: Option<String>,
    /// allow, deny, or failed: allowed but not carried out
    #[arg(long, value_parser = word::<Outcome>)]
    outcome: Option<Outcome>,
    /// From this date or time on
    #[arg(long, value_name = "TIME", value_parser = instant)]
    from: Option<Timestamp>,
    /// Before this date or time
    #[arg(long, value_name = "TIME", value_parser = instant)]
    to: Option<Timestamp>,
    /// Stop after this many rows
    #[arg(long, value_name = "ROWS")]
    limit: Option<usize>,
    #[arg(long)]
    newest_first: bool,
    /// ndjson or csv
    #[arg(long, default_value = "ndjson", value_parser = word::<ListFormat>)]
    format: ListFormat,
}

fn word<T: for<'de> Deserialize<'de>>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(text.into_deserializer())
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    items: Vec<Value>,
    next_cursor: Option<String>,
}

enum Source {
    Gateway(Remote, &'static str),
    Folder(Box<tiergate_store::AuditLogView>, Box<tiergate_store::Access>),
}

impl Source {
    async fn page(
        &mut self,
        filter: &Filter,
        direction: Direction,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<Page, Failure> {
        match self {
            Self::Gateway(remote, path) => {
                let order = if direction == Direction::Asc { "asc" } else { "desc" };
                let paging = [
                    ("limit", Some(limit.to_string())),
                    ("order", Some(order.to_owned())),
                    ("cursor", cursor.map(String::from)),
                ];
                let parts = [serde_urlencoded::to_string(filter), serde_urlencoded::to_string(paging)];
                let query = parts.into_iter().collect::<Result<Vec<_>, _>>().map_err(Failure::new)?.join("&");
                remote.require("GET", &format!("{path}?{query}"), &Value::Null)
            }
            Self::Folder(audit_log, erased) => {
                let subject = filter.subject.as_ref().map(|given| erased.behind_alias(given).unwrap_or(given).clone());
                let filter = Filter { subject, ..filter.clone() };
                let found = audit_log
                    .find(&filter, direction, cursor.and_then(|id| id.parse().ok()), limit)
                    .await
                    .context(|| "cannot read the log")?;
                let mut items: Vec<_> = found.rows.into_iter().map(|row| json!(ListedRow::from(row))).collect();
                items.iter_mut().for_each(|item| erased.show_aliases(item));
                Ok(Page { items, next_cursor: found.next.map(|id| id.to_string()) })
            }
        }
    }
}

pub async fn run(options: Options) -> Result<(), Failure> {
    let Options {
        url,
        token,
        data_dir,
        mine,
        document,
        tier,
        subject,
        token_id,
        action,
        outcome,
        from,
        to,
        limit,
        newest_first,
        format,
    } = options;
    let mut source = match (data_dir, url.zip(token)) {
        (Some(folder), _) => {
            let audit_log = audit_log(&folder).await?;
            let erased = audit_log.erasures().await.context(|| "cannot read the log")?;
            Source::Folder(Box::new(audit_log), Box::new(erased))
        }
        (None, Some((url, token))) => {
            Source::Gateway(Remote::new(url, token), if mine { "/audit/mine" } else { "/audit" })
        }
        (None, None) => return Err(Failure::new("give --url and --token, or --data-dir")),
    };
    let direction = if newest_first { Direction::Desc } else { Direction::Asc };
    let mut left = limit.unwrap_or(usize::MAX);
    let filter = Filter { document, tier, subject, token_id, action, outcome, from, to, ..Filter::default() };
    let mut cursor = None;
    while left > 0 {
        let Page { items, next_cursor } =
            source.page(&filter, direction, cursor.as_deref(), left.min(PAGE_ROWS)).await?;
        let lines = format.lines(&items, cursor.is_none()).map_err(Failure::new)?;
        match std::io::stdout().write_all(&lines) {
            Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => break,
            written => written.context(|| "cannot write the rows")?,
        }
        (left, cursor) = (left.saturating_sub(items.len()), next_cursor);
        if cursor.is_none() {
            break;
        }
    }
    Ok(())
}
