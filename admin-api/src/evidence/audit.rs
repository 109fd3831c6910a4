//! `/audit`: queries, bundles and checkpoints.

use std::io::{BufWriter, Cursor, Seek};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_audit::{Filter, ListFormat, ListedRow, Row, Scope, Verifier};
use tiergate_policies::{Action, Reason};
use tiergate_store::{Direction, Export};

use super::document_rows::DocumentRows;
use crate::{
    error::ApiError,
    handler::{Call, Download, Items, Page, Paging, Reply, may_read_whole_log},
};

const MAX_SEARCHES_PER_PAGE: usize = 50;
const ROWS_PER_FURTHER_SEARCH: usize = 1000;

#[derive(Deserialize, JsonSchema)]
pub struct Query {
    #[serde(flatten)]
    filter: Filter,
    /// `asc`, the oldest first, unless `desc`.
    order: Option<Direction>,
    /// With `ndjson` or `csv`, the cursor is in the header `Tiergate-Next-Cursor`.
    format: Option<ListFormat>,
    /// `hide` leaves out what the caller's own token has looked at.
    #[serde(rename = "ownReads")]
    own_reads: Option<OwnReads>,
    #[serde(flatten)]
    _paging: Paging,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum OwnReads {
    Show,
    Hide,
}

/// Of a resource that the caller cannot see, it says what a 404 would.
pub(crate) fn masked(call: &Call<'_>, row: Row) -> ListedRow {
    let is_visible = row.verdict.resource.parse().is_ok_and(|target| call.host.can_see(&target));
    let mut listed = ListedRow::from(row);
    // The last confirmation of an erasure changes all that its user had, in any workspace.
    if listed.action == Action::ErasureConfirm.as_str() {
        listed.changes.clear();
    }
    if is_visible {
        return listed;
    }
    let is_early = |reason: Reason| reason.is_about_the_token() || reason.is_about_a_limit();
    let tells_nothing = listed.decision == "allow"
        || listed.reason.as_deref().and_then(|reason| reason.parse().ok()).is_some_and(is_early);
    let reason = if tells_nothing { listed.reason } else { Some(Reason::NotFound.to_string()) };
    ListedRow { resource: None, reason, policies: Vec::new(), changes: Vec::new(), ..listed }
}

pub async fn all(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    answer(call, call.request.query()?, |_, row| Some(row.into())).await
}

pub async fn own(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut query: Query = call.request.query()?;
    if query.filter.subject.replace(call.principal()).is_some_and(|given| given != call.principal()) {
        return Err(ApiError::invalid("this is your own history; another subject's is at /audit"));
    }
    query.filter.needs_token = true;
    let filter = query.filter.clone();
    answer(call, query, |call, row| {
        let resource = row.verdict.resource.clone();
        Some(masked(call, row)).filter(|listed| !matches_by_what_is_hidden(&filter, &resource, listed))
    })
    .await
}

/// Whether a filter by place found the row only by something that the caller neither named nor is shown.
fn matches_by_what_is_hidden(filter: &Filter, resource: &str, listed: &ListedRow) -> bool {
    let named_no_place = ["/grants/{id}", "/intents/{id}"].iter().any(|path| listed.operation.contains(path));
    if listed.resource.is_none() && named_no_place {
        return filter.document.is_some() || filter.tier.is_some();
    }
    filter.document.as_ref().is_some_and(|doc| {
        let is_on_it = resource.split('/').next() == Some(doc.as_str());
        !is_on_it && !json!(listed.changes).to_string().contains(&format!("\"{doc}\""))
    })
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut query: Query = call.request.query()?;
    let doc = call.document()?;
    let given = query.filter.document.replace(doc.id.clone());
    if given.is_some_and(|given| given != doc.id && given != *doc.name()) {
        return Err(ApiError::invalid("`document` is not the document in the path; leave it out"));
    }
    if may_read_whole_log(call) {
        return answer(call, query, |_, row| Some(row.into())).await;
    }
    let rows = DocumentRows::new(call, &doc);
    answer(call, query, |call, row| rows.show(call, row)).await
}

/// One page of the rows that `show` lets through. Those that it hides take no room, or the page's length and its cursor
/// would count them.
async fn find_shown(
    call: &Call<'_>,
    filter: &Filter,
    direction: Direction,
    show: impl Fn(&Call<'_>, Row) -> Option<ListedRow>,
) -> Result<Items<ListedRow>, ApiError> {
    let Page { after: mut cursor, limit } = Page::of(call.request)?;
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let mut items = Vec::new();
    let mut wanted = limit + 1;
    for _ in 0..MAX_SEARCHES_PER_PAGE {
        let found = audit_log.find(filter, direction, cursor, wanted).await?;
        // A short page means the end of the log, or that the store has searched as much as one call may.
        let is_short = found.rows.len() < wanted;
        items.extend(found.rows.into_iter().filter_map(|row| show(call, row)));
        cursor = found.next;
        if items.len() > limit {
            items.truncate(limit);
            let next_cursor = items.last().map(|last| last.decision_id.clone());
            return Ok(Items { items, next_cursor });
        } else if is_short || cursor.is_none() {
            break;
        }
        wanted = ROWS_PER_FURTHER_SEARCH;
    }
    Ok(Items { items, next_cursor: cursor.map(|id| id.to_string()) })
}

async fn answer(
    call: &Call<'_>,
    query: Query,
    show: impl Fn(&Call<'_>, Row) -> Option<ListedRow>,
) -> Result<Reply, ApiError> {
    let Query { mut filter, order, format, own_reads, .. } = query;
    let own_token = call.credential().capability().and_then(|token| token.token_id());
    filter.without_reads_of = own_token.filter(|_| own_reads == Some(OwnReads::Hide)).map(ToString::to_string);
    let behind = filter.subject.as_ref().and_then(|alias| call.store.index().read().behind_alias(alias).cloned());
    filter.subject = behind.or(filter.subject);
    let Items { items, next_cursor } = find_shown(call, &filter, order.unwrap_or_default(), show).await?;
    let note = json!({ "readLog": { "document": filter.document, "subject": filter.subject, "from": filter.from, "to": filter.to, "rows": items.len() } });
    let (layout, media_type, file_name) = match format {
        None | Some(ListFormat::Json) => {
            return Ok(Reply { note: Some(note), ..Reply::ok(Items { items, next_cursor }) });
        }
        Some(layout @ ListFormat::Ndjson) => (layout, "application/x-ndjson", "audit.ndjson"),
        Some(layout @ ListFormat::Csv) => (layout, "text/csv; charset=utf-8", "audit.csv"),
    };
    let mut rows: Vec<_> = items.iter().map(|item| json!(item)).collect();
    rows.iter_mut().for_each(|row| call.store.index().read().show_aliases(row));
    let content = Box::new(Cursor::new(layout.lines(&rows, true).map_err(unwritable)?));
    Ok(Reply { note: Some(note), ..Reply::download(Download { media_type, file_name, content, next_cursor }) })
}

fn unwritable(error: std::io::Error) -> ApiError {
    tracing::error!(%error, "cannot write a download");
    ApiError::unavailable("the gateway cannot write the file; try again shortly")
}

/// It goes by way of a file with no name, so that a slow download does not hold the log open.
pub async fn export(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let scope = call.request.query::<Scope>()?.checked().map_err(ApiError::invalid)?;
    let note = json!({ "exportLog": scope });
    let out = BufWriter::new(tempfile::tempfile_in(call.store.data_dir()).map_err(unwritable)?);
    let export = Export { scope, stops: Vec::new(), signer: Some(call.rules.signer.clone()) };
    let (out, _) = call.store.audit_log(call.permit).await?.export(export, out, &|_, _| ()).await?;
    let mut file = out.into_inner().map_err(|error| unwritable(error.into_error()))?;
    file.rewind().map_err(unwritable)?;
    let download = Download {
        media_type: "application/x-ndjson",
        file_name: "audit.bundle",
        content: Box::new(file),
        next_cursor: None,
    };
    Ok(Reply { note: Some(note), ..Reply::download(download) })
}

pub async fn checkpoint(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let content = Box::new(Cursor::new(call.store.checkpoint(&call.rules.signer).await?.note));
    Ok(Reply::download(Download {
        media_type: "text/plain; charset=utf-8",
        file_name: "checkpoint",
        content,
        next_cursor: None,
    }))
}

pub async fn verify(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let verifier = Verifier::new(Some(call.rules.signer.public.clone()), Vec::new());
    let report = call.store.audit_log(call.permit).await?.verify(verifier, &|_, _| ()).await?;
    let mut shown = json!(report);
    let found = [
        ("ok", json!(report.findings.count == 0)),
        ("problems", json!(report.findings.count)),
        ("findings", json!(report.findings.first)),
    ];
    shown
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.extend(found.clone().map(|(name, value)| (name.to_owned(), value))));
    Ok(Reply::ok(shown))
}
