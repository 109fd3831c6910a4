//! `/audit`: queries, bundles and checkpoints.

use std::io::{BufWriter, Cursor, Seek};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_audit::{Filter, ListFormat, ListedRow, Row, Scope, Verifier};
use tiergate_policies::{Reason, Target};
use tiergate_store::{Direction, Export};

use crate::{
    error::ApiError,
    handler::{Call, Download, Items, Page, Paging, Reply, Request, may_read_whole_log},
};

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
    #[serde(flatten)]
    #[schemars(skip)]
    unknown: serde_json::Map<String, Value>,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum OwnReads {
    Show,
    Hide,
}

/// A misspelt filter must not pass for one that matched everything.
fn query(request: &Request) -> Result<Query, ApiError> {
    let query: Query = request.query()?;
    match query.unknown.keys().next() {
        Some(name) => Err(ApiError::invalid(format!(
            "the query has no parameter {:?}",
            name.chars().take(40).collect::<String>()
        ))),
        None => Ok(query),
    }
}

/// Of a resource that the caller cannot see, it says what a 404 would.
pub(crate) fn masked(call: &Call<'_>, row: Row) -> ListedRow {
    let is_visible = row.verdict.resource.parse().is_ok_and(|target| call.host.can_see(&target));
    let listed = ListedRow::from(row);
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
    answer(call, query(call.request)?, |_, row| Some(row.into())).await
}

pub async fn own(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut query = query(call.request)?;
    if query.filter.subject.replace(call.principal()).is_some_and(|given| given != call.principal()) {
        return Err(ApiError::invalid("this is your own history; another subject's is at /audit"));
    }
    query.filter.needs_token = true;
    answer(call, query, |call, row| Some(masked(call, row))).await
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut query = query(call.request)?;
    let doc = call.document()?;
    let is_overseer = may_read_whole_log(call);
    query.filter.document = Some(doc.id.clone());
    let is_hidden = |tag| !is_overseer && !call.host.can_see(&Target::Tier(doc.id.clone(), tag));
    let hidden: Vec<_> = doc
        .tiers
        .iter()
        .chain(&doc.removed_tiers)
        .filter(|tag| is_hidden((*tag).clone()))
        .map(ToString::to_string)
        .collect();
    let names = |change: &Value, name: &str| change.to_string().contains(&format!("\"{name}\""));
    answer(call, query, |_, row| {
        let is_on_a_hidden_tier =
            row.verdict.resource.split('/').nth(1).is_some_and(|tag| hidden.iter().any(|other| other == tag));
        let mut listed = ListedRow::from(row);
        // One row can change many things, such as all the documents that expire at once.
        listed.changes.retain(|change| {
            let is_about_it = names(change, doc.id.as_str())
                || listed.resource.as_ref().is_some_and(|on| on.split('/').next() == Some(doc.id.as_str()));
            is_overseer || (is_about_it && !hidden.iter().any(|tag| names(change, tag)))
        });
        (!is_on_a_hidden_tier).then_some(listed)
    })
    .await
}

async fn answer(
    call: &Call<'_>,
    query: Query,
    show: impl Fn(&Call<'_>, Row) -> Option<ListedRow>,
) -> Result<Reply, ApiError> {
    let Query { mut filter, order, format, own_reads, .. } = query;
    let page = Page::of(call.request)?;
    let own_token = call.credential().capability().and_then(|token| token.token_id());
    filter.without_reads_of = own_token.filter(|_| own_reads == Some(OwnReads::Hide)).map(ToString::to_string);
    let behind = filter.subject.as_ref().and_then(|alias| call.store.index().read().behind_alias(alias).cloned());
    filter.subject = behind.or(filter.subject);
    let found = call
        .store
        .audit_log(call.permit)
        .await?
        .find(&filter, order.unwrap_or_default(), page.after, page.limit)
        .await?;
    let items: Vec<_> = found.rows.into_iter().filter_map(|row| show(call, row)).collect();
    let note = json!({ "readLog": { "document": filter.document, "subject": filter.subject, "from": filter.from, "to": filter.to, "rows": items.len() } });
    let next_cursor = found.next.map(|id| id.to_string());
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
