//! `tiergate audit query`

mod follow;
mod printer;
mod source;

use std::path::PathBuf;

use tiergate_admin_api::{ExtraFields, RowFormat, RowQuery};
use tiergate_policies::Timestamp;
use tiergate_store::Direction;

use self::{
    printer::Printer,
    source::{Place, Search, Source},
};
use super::instant;
use crate::{
    cli::remote::Remote,
    failure::Failure,
    settings::{RowFilter, word},
};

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
    #[command(flatten)]
    filter: RowFilter,
    /// From this date or time on, or from `now`
    #[arg(long, value_name = "TIME", value_parser = start)]
    from: Option<Start>,
    /// Before this date or time
    #[arg(long, value_name = "TIME", value_parser = instant)]
    to: Option<Timestamp>,
    /// Stop after this many rows
    #[arg(long, value_name = "ROWS")]
    limit: Option<usize>,
    /// Print the newest rows first
    #[arg(long)]
    newest_first: bool,
    /// ndjson, csv or ocsf
    #[arg(long, default_value = "ndjson", value_parser = word::<RowFormat>)]
    format: RowFormat,
    /// More fields: hashes, ip, or hashes,ip
    #[arg(long, value_name = "FIELDS")]
    include: Option<ExtraFields>,
    /// Keep running, and print new rows as they come
    #[arg(long, conflicts_with_all = ["to", "newest_first"])]
    follow: bool,
    /// With --follow, keep the position in this file, and go on from there at the next start
    #[arg(long, value_name = "FILE", requires = "follow")]
    cursor_file: Option<PathBuf>,
}

#[derive(Clone, Copy)]
enum Start {
    Now,
    At(Timestamp),
}

fn start(text: &str) -> Result<Start, String> {
    if text == "now" { Ok(Start::Now) } else { instant(text).map(Start::At) }
}

pub async fn run(options: Options) -> Result<(), Failure> {
    let mut query = RowQuery::from(options.filter);
    let saved = options.cursor_file.as_deref().map(follow::read_position).transpose()?.flatten();
    query.filter.from = match options.from {
        Some(Start::At(time)) => Some(time),
        // Only the first run starts now. A later one must not lose the rows since the last.
        Some(Start::Now) if saved.is_none() => Some(Timestamp::now()),
        _ => None,
    };
    query.filter.to = options.to;
    let source = match (options.data_dir, options.url.zip(options.token)) {
        (Some(folder), _) => Source::Folder(folder),
        (None, Some((url, token))) => {
            Source::Gateway(Remote::new(url, token), if options.mine { "/audit/mine" } else { "/audit" })
        }
        (None, None) => return Err(Failure::new("give --url and --token, or --data-dir")),
    };
    let fields = options.format.fields(options.include.unwrap_or_default());
    let search = Search::new(source, query, fields);
    let printer = Printer::new(options.format, fields, options.limit);
    if options.follow {
        follow::run(search, printer, saved, options.cursor_file.as_deref()).await
    } else {
        print_all(search, printer, if options.newest_first { Direction::Desc } else { Direction::Asc }).await
    }
}

async fn print_all(mut search: Search, mut printer: Printer, direction: Direction) -> Result<(), Failure> {
    let mut cursor = None;
    while let Some(limit) = printer.rows_wanted() {
        let page = search.page(Place::After(cursor, direction), limit).await?;
        printer.print(&page.items)?;
        cursor = page.next_cursor;
        if cursor.is_none() {
            break;
        }
    }
    Ok(())
}
