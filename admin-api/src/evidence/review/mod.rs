//! `/workspaces/{id}/review`: who holds which rights in a workspace, and which of them they use.

mod csv_file;
mod holders;
mod rights;
mod tokens;
mod uses;
mod workspace;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{Action, Target, Timestamp, WorkspaceId};
use tokio::task::block_in_place;

use self::{
    holders::{Holder, Reviewer},
    uses::WorkspaceUses,
    workspace::WorkspaceAccess,
};
use crate::{
    error::ApiError,
    handler::{Call, Download, Reply, may_read_whole_log},
};

#[derive(Deserialize, JsonSchema)]
pub struct ReviewQuery {
    /// Only calls from this time on count as use. All calls in the log, if not given.
    since: Option<Timestamp>,
    format: Option<ReviewFormat>,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ReviewFormat {
    Json,
    Csv,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AccessReview")]
pub struct Review {
    workspace: WorkspaceId,
    name: String,
    at: Timestamp,
    /// From when on calls count as use: the time asked for, or the start of a pruned log if that is later.
    since: Option<Timestamp>,
    /// True unless the caller may read the whole log. The review then has only those whom the workspace names.
    partial: bool,
    /// Users and services.
    people: Vec<Holder>,
    roles: Vec<Holder>,
    links: Vec<Holder>,
    tokens: Vec<Holder>,
    agents: Vec<Holder>,
    /// `public`, `anonymous`, and the documents that something here is shared with.
    others: Vec<Holder>,
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let ReviewQuery { since, format } = call.request.query()?;
    if let Some(since) = since.filter(|since| *since > call.now) {
        return Err(ApiError::invalid(format!("`since` is {since}, which is yet to come")));
    }
    let id: WorkspaceId = call.request.param("id")?;
    let partial = !may_read_whole_log(call);
    let shows_names = call.may(Action::UserList, Target::System).map(|record| call.also.push(record)).is_some();

    let access = block_in_place(|| WorkspaceAccess::gather(call, &id, partial))?;
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let since = since.max(audit_log.pruned_before().await?);
    let uses = WorkspaceUses::read(call, &mut audit_log, &access, since).await?;
    let mut reviewer = Reviewer::new(call, &access, &uses, shows_names);
    let mut review = block_in_place(|| Review {
        workspace: id.clone(),
        name: access.workspace.name.clone(),
        at: call.now,
        since,
        partial,
        people: reviewer.people(),
        roles: reviewer.roles(),
        links: reviewer.links(),
        tokens: Vec::new(),
        agents: reviewer.agents(),
        others: reviewer.others(),
    });
    review.tokens = tokens::list(call, &audit_log, &access, &uses).await?;

    let note = Some(json!({ "readReview": { "workspace": id, "since": since } }));
    if format != Some(ReviewFormat::Csv) {
        return Ok(Reply { note, ..Reply::ok(review) });
    }
    let mut review = json!(review);
    call.store.index().read().show_aliases(&mut review);
    let file = Download::of_access_review(&review).map_err(|error| {
        tracing::error!(%error, "cannot write an access review");
        ApiError::unavailable("the gateway cannot write the file; try again shortly")
    })?;
    Ok(Reply { note, ..Reply::download(file) })
}
