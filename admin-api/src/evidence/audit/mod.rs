//! `/audit`: queries, bundles and checkpoints.

mod search;

use std::io::{BufWriter, Cursor, Seek};

use http::header::ACCEPT;
use serde_json::json;
use tiergate_audit::{Filter, ListedRow, Scope, Verifier};
use tiergate_policies::{Action, Reason};
use tiergate_store::Export;

pub use self::search::Query;
use self::search::{Reader, answer};
use super::document_rows::DocumentRows;
use crate::{
    error::ApiError,
    handler::{Call, Download, Reply, may_read_whole_log},
    media_type::{BINARY, NDJSON},
};

/// Of a resource that the caller cannot see, it says what a 404 would.
pub(crate) fn masked(call: &Call<'_>, mut listed: ListedRow) -> ListedRow {
    let target = listed.resource.as_deref().and_then(|resource| resource.parse().ok());
    let is_visible = target.is_some_and(|target| call.host.can_see(&target));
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
    answer(call, call.request.query()?, Reader::WholeLog, |_, row| Some(row)).await
}

pub async fn own(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut query: Query = call.request.query()?;
    if query.rows.filter.subject.replace(call.principal()).is_some_and(|given| given != call.principal()) {
        return Err(ApiError::invalid("this is your own history; another subject's is at /audit"));
    }
    query.rows.filter.needs_token = true;
    let filter = query.rows.filter.clone();
    answer(call, query, Reader::OwnHistory, |call, row| {
        let resource = row.resource.clone()?;
        Some(masked(call, row)).filter(|listed| !matches_by_what_is_hidden(&filter, &resource, listed))
    })
    .await
}

/// Whether a filter by place found the row only by something that the caller neither named nor is shown.
fn matches_by_what_is_hidden(filter: &Filter, resource: &str, listed: &ListedRow) -> bool {
    let named_no_place = ["/grants/{id}", "/intents/{id}", "/invitations/{invitation}"]
        .iter()
        .any(|path| listed.operation.contains(path));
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
    let given = query.rows.filter.document.replace(doc.id.clone());
    if given.is_some_and(|given| given != doc.id && given != *doc.name()) {
        return Err(ApiError::invalid("`document` is not the document in the path; leave it out"));
    }
    if may_read_whole_log(call) {
        return answer(call, query, Reader::WholeLog, |_, row| Some(row)).await;
    }
    let rows = DocumentRows::new(call, &doc);
    answer(call, query, Reader::DocumentAdmin, |call, row| rows.show(call, row)).await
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
    // Some generated clients know no other media type for a file.
    let wants_bytes = call.host.request_header(&ACCEPT).is_some_and(|accepted| accepted == BINARY);
    let download = Download {
        media_type: if wants_bytes { BINARY } else { NDJSON },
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
