//! Answers one page of a query of the log, with what its caller may see.

use std::io::Cursor;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_audit::{Filter, ListedRow, Row};
use tiergate_policies::{Action, Target};
use tiergate_store::{AuditLogView, Direction};

use super::unwritable;
use crate::{
    error::ApiError,
    handler::{Call, Download, Items, Page, Paging, Reply},
    log_query::{ExtraFields, LogPosition, RowFormat, RowQuery, list_rows},
};

const MAX_SEARCHES_PER_PAGE: usize = 50;
const ROWS_PER_FURTHER_SEARCH: usize = 1000;
const QUERY_OPERATIONS: [&str; 3] = ["GET /audit", "GET /audit/mine", "GET /documents/{id}/audit"];

#[derive(Deserialize, JsonSchema)]
pub struct Query {
    #[serde(flatten)]
    pub(super) rows: RowQuery,
    /// `asc`, the oldest first, unless `desc`.
    order: Option<Direction>,
    /// With `ndjson`, `csv` or `ocsf`, the cursor is in the header `Tiergate-Next-Cursor`.
    format: Option<RowFormat>,
    /// `hashes`, `ip`, or both with a comma between.
    include: Option<String>,
    /// `hide` leaves out what the caller's own token has looked at.
    #[serde(rename = "ownReads")]
    own_reads: Option<OwnReads>,
    /// In place of `cursor`, to read the log as it grows: `start`, and from then on the last `nextCursor`.
    follow: Option<String>,
    #[serde(flatten)]
    _paging: Paging,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum OwnReads {
    Show,
    Hide,
}

/// How much of the log a caller was permitted to read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reader {
    WholeLog,
    DocumentAdmin,
    OwnHistory,
}

/// A query that has been checked and permitted.
struct Search {
    filter: Filter,
    direction: Direction,
    extra: ExtraFields,
    reader: Reader,
    /// The token of a follower, who would otherwise be sent a row for each of its own queries.
    follower: Option<String>,
}

/// `show` gives the caller's view of a row, or `None` to hide the row.
pub(super) async fn answer(
    call: &mut Call<'_>,
    query: Query,
    reader: Reader,
    show: impl Fn(&Call<'_>, ListedRow) -> Option<ListedRow>,
) -> Result<Reply, ApiError> {
    let mut page = Page::of(call.request)?;
    let direction = query.order.unwrap_or_default();
    let format = query.format.unwrap_or(RowFormat::Json);
    let extra = format.fields(query.include.as_deref().unwrap_or_default().parse().map_err(ApiError::invalid)?);
    let position = query.follow.as_deref().map(str::parse::<LogPosition>).transpose();
    let position = position.map_err(|cause| ApiError::invalid(format!("`follow` is not valid: {cause}")))?;
    if position.is_some() && (page.after.is_some() || direction == Direction::Desc) {
        return Err(ApiError::invalid("`follow` cannot go with `cursor` or `order=desc`"));
    }
    query.rows.check().map_err(ApiError::invalid)?;
    require_rights(call, &query.rows, extra, reader)?;

    let mut log = call.store.audit_log(call.permit).await?;
    let mut filter = query.rows.resolve(&log).await?;
    RowQuery::check_resolved(&filter).map_err(ApiError::invalid)?;
    if reader == Reader::WholeLog
        && let Some(cause) = query.rows.unknown_place(&log).await?
    {
        return Err(ApiError::invalid(cause));
    }
    let own_token = call.credential().capability().and_then(|token| token.token_id()).map(str::to_owned);
    filter.without_reads_of = own_token.clone().filter(|_| query.own_reads == Some(OwnReads::Hide));
    let behind = filter.subject.as_ref().and_then(|alias| call.store.index().read().behind_alias(alias).cloned());
    filter.subject = behind.or(filter.subject);
    if let Some(position) = position {
        page.after = Some(position.cursor(&mut log).await?);
    }

    let search = Search { filter, direction, extra, reader, follower: position.and(own_token) };
    let (items, next) = search.find_shown(call, &mut log, page, show).await?;
    let next_cursor = match position {
        Some(_) => Some(LogPosition::after(&mut log, next).await?.to_string()),
        None => next.map(|id| id.to_string()),
    };
    let note = Some(note(&query.rows, &search, items.len()));
    Ok(Reply { note, ..reply(call, Items { items, next_cursor }, format, extra)? })
}

/// Some parts of a query tell more than the rows do. Each needs the right that gives the same by another route.
fn require_rights(call: &mut Call<'_>, query: &RowQuery, extra: ExtraFields, reader: Reader) -> Result<(), ApiError> {
    let because =
        |why: &'static str| move |error: ApiError| ApiError { message: format!("{why}: {}", error.message), ..error };
    if query.email.is_some() {
        call.require(Action::UserList, Target::System).map_err(because("`email` is for those who may list users"))?;
    }
    if extra.ip && reader != Reader::OwnHistory {
        call.require(Action::AuditExport, Target::System)
            .map_err(because("`include=ip` is for those who may export the log"))?;
    }
    match &query.workspace {
        Some(id) if reader != Reader::WholeLog => call.require(Action::WorkspaceGet, Target::Workspace(id.clone())),
        _ => Ok(()),
    }
}

impl Search {
    /// One page of the rows that `show` lets through, and the ID to go on from. Hidden rows take no room, or the page's
    /// length and its cursor would count them.
    async fn find_shown(
        &self,
        call: &Call<'_>,
        log: &mut AuditLogView,
        Page { after: mut cursor, limit }: Page<u64>,
        show: impl Fn(&Call<'_>, ListedRow) -> Option<ListedRow>,
    ) -> Result<(Vec<ListedRow>, Option<u64>), ApiError> {
        let mut items = Vec::new();
        let mut wanted = limit + 1;
        for _ in 0..MAX_SEARCHES_PER_PAGE {
            let mut found = log.find_stored(&self.filter, self.direction, cursor, wanted).await?;
            // A short page means the end of the log, or that the store has searched as much as one call may.
            let is_short = found.rows.len() < wanted;
            found.rows.retain(|stored| self.may_list(&stored.row));
            let listed = list_rows(log, found.rows, self.extra).await?;
            items.extend(listed.into_iter().filter_map(|row| self.limit_to_reader(call, show(call, row)?)));
            cursor = found.next;
            if items.len() > limit {
                items.truncate(limit);
                cursor = items.last().and_then(|last| last.decision_id.parse().ok());
                break;
            } else if is_short || cursor.is_none() {
                break;
            }
            wanted = ROWS_PER_FURTHER_SEARCH;
        }
        Ok((items, cursor))
    }

    fn may_list(&self, row: &Row) -> bool {
        let is_own_query = self.follower.is_some()
            && self.follower == row.verdict.token_id
            && QUERY_OPERATIONS.contains(&row.verdict.operation.as_str());
        // A change can name a document that the caller cannot see. A match would tell which workspace that is in.
        let matches_only_by_a_change =
            self.filter.workspace.as_ref().is_some_and(|workspace| !workspace.has_resource_of(row));
        !is_own_query && (self.reader == Reader::WholeLog || !matches_only_by_a_change)
    }

    fn limit_to_reader(&self, call: &Call<'_>, row: ListedRow) -> Option<ListedRow> {
        if self.reader == Reader::WholeLog {
            return Some(row);
        }
        if self.filter.workspace.is_some() && row.resource.is_none() {
            return None;
        }
        // A user's history has the calls of their links and agents, which come from other people's addresses.
        let is_own_call = row.delegator.is_none() && row.subject == call.caller().as_str();
        let ip = row.ip.filter(|_| is_own_call || self.reader != Reader::OwnHistory);
        // These would name a hidden tier, count others' rows, or let a guess at a hidden field be held against `hash`.
        Some(ListedRow { chain: None, seq: None, inputs_hash: None, policy_hash: None, ip, ..row })
    }
}

/// What the query's own row says of it. A row is never erased, so it has the users' IDs in place of their address.
fn note(query: &RowQuery, Search { filter, extra, .. }: &Search, rows: usize) -> Value {
    let mut asked = json!({ "document": filter.document, "subject": filter.subject, "from": filter.from, "to": filter.to, "rows": rows });
    let if_given = [
        ("users", json!(filter.any_subject)),
        ("workspace", json!(query.workspace)),
        ("operation", json!(filter.operation)),
        ("only", json!(query.only)),
        ("include", json!((*extra != ExtraFields::default()).then(|| extra.to_string()))),
    ];
    if let Value::Object(fields) = &mut asked {
        fields.extend(
            if_given.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.into(), value)),
        );
    }
    json!({ "readLog": asked })
}

fn reply(call: &Call<'_>, page: Items<ListedRow>, format: RowFormat, extra: ExtraFields) -> Result<Reply, ApiError> {
    let (media_type, file_name) = match format {
        RowFormat::Json => return Ok(Reply::ok(page)),
        RowFormat::Ndjson => ("application/x-ndjson", "audit.ndjson"),
        RowFormat::Ocsf => ("application/x-ndjson", "audit.ocsf.ndjson"),
        RowFormat::Csv => ("text/csv; charset=utf-8", "audit.csv"),
    };
    let mut rows: Vec<_> = page.items.iter().map(|item| json!(item)).collect();
    rows.iter_mut().for_each(|row| call.store.index().read().show_aliases(row));
    let content = Box::new(Cursor::new(format.lines(&rows, extra, true).map_err(unwritable)?));
    Ok(Reply::download(Download { media_type, file_name, content, next_cursor: page.next_cursor }))
}
