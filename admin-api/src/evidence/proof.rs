//! A content proof: a tier's text as of one decision, with its authors, in a file that can be checked offline.

use std::{collections::HashMap, io::Cursor};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_audit::{AuthoredRange, EditSummary, Row, SignatureKind, Statement};
use tiergate_policies::DocKind;
use tiergate_store::{CheckedContent, ProofError, StoredRoom};
use tiergate_sync_core::{IdSpan, Part, RoomData, Tier, blame};
use tokio::task::block_in_place;

use super::blame::{authors_of, ranges};
use crate::{
    error::ApiError,
    handler::{Call, Download, Reply},
};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ProofQuery {
    /// The text as it was once this decision was stored. The log's latest decision, if not given.
    decision_id: Option<String>,
}

/// What has happened to a tier's content since one decision.
struct Since {
    decision: u64,
    /// For each peer ID, the end of its ops at that decision.
    held: HashMap<u64, u32>,
    ops: Vec<IdSpan>,
    /// Why the text of that time cannot be had any more.
    obstacle: Option<&'static str>,
}

impl Since {
    fn take(&mut self, row: &Row) {
        let edit = row.edit.as_ref().filter(|_| row.part().is_empty());
        let spans = edit.into_iter().flat_map(EditSummary::spans);
        if row.id <= self.decision {
            return self.held.extend(spans.map(|span| (span.peer, span.end)));
        }
        for span in spans {
            // An op is brought once. A later row that claims it too is a forgery.
            let start = span.start.max(self.held.get(&span.peer).copied().unwrap_or(0));
            self.ops.extend(
                (start < span.end).then(|| IdSpan::new(span.peer, start.cast_signed(), span.end.cast_signed())),
            );
        }
        if edit.is_some() && row.format == 1 {
            self.obstacle = Some("a later edit has a row of format 1, which does not say which ops it brought");
        }
        for change in row.changes() {
            let first_undone = change.pointer("/rollBack/before").and_then(|id| id.as_str()?.parse::<u64>().ok());
            if first_undone.is_some_and(|id| id <= self.decision) {
                self.obstacle = Some("a later rollback has taken out some of that text");
            } else if change.pointer("/redact/room").is_some_and(|room| room == "") {
                self.obstacle = Some("a later erasure has blanked text in this tier");
            }
        }
    }
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let ProofQuery { decision_id } = call.request.query()?;
    let no_decision = || ApiError::invalid("`decisionId` must be the ID of a decision that has been made");
    let asked =
        decision_id.map(|id| id.parse::<u64>().ok().filter(|id| *id > 0).ok_or_else(no_decision)).transpose()?;
    if call.document()?.id.kind() == DocKind::Ephemeral {
        return Err(ApiError::conflict("an ephemeral document is not kept, so there is no proof of its text"));
    }
    // This refuses a document of another region. The proof itself is made from the store, and needs no lock.
    drop(call.open(call.target, &Part::Content).await?);
    call.store.log().try_flush().await?;

    let chain = call.target.to_string();
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let last_row = audit_log.last_id().await?;
    let decision = asked.unwrap_or(last_row);
    if decision > last_row {
        return Err(no_decision());
    }
    if audit_log.signed(SignatureKind::Start).await?.is_some_and(|start| decision < start.tree.size()) {
        return Err(ApiError::conflict(format!("decision {decision} has been pruned from the log")));
    }
    let mut since = Since { decision, held: HashMap::new(), ops: Vec::new(), obstacle: None };
    let CheckedContent { room, place, covered_from } =
        audit_log.checked_content(&chain, &call.rules.signer.public, |row| since.take(row)).await?;
    if let Some(obstacle) = since.obstacle {
        return Err(ApiError::conflict(format!("the text as of decision {decision} cannot be proved: {obstacle}")));
    }

    let StoredRoom { snapshot, updates, authors } = room;
    let mut tier = block_in_place(|| Tier::load(RoomData { snapshot, updates, authors }))?;
    let characters = block_in_place(|| {
        tier.read(|doc| blame::characters(&blame::without_later_ops(doc, &since.ops)?, None, 0, usize::MAX))
    })?;
    let ranges = ranges(&mut audit_log, &chain, characters, &authors_of(&tier)).await?;
    drop(audit_log);

    let statement = Statement::new(chain, decision, covered_from, with_aliases(call, ranges));
    let statement = statement.map_err(|error| ApiError::unavailable(error.to_string()))?;
    let proof = call.store.prove(call.permit, call.target, statement, place, &call.rules.signer).await?;
    let content = Box::new(Cursor::new(format!("{:#}\n", json!(proof))));
    let download = Download { media_type: "application/json", file_name: "content.proof", content, next_cursor: None };
    Ok(Reply::download(download))
}

/// An erased user is shown under their alias, here as everywhere.
fn with_aliases(call: &Call<'_>, mut ranges: Vec<AuthoredRange>) -> Vec<AuthoredRange> {
    let access = call.store.index().read();
    for name in ranges.iter_mut().flat_map(|range| [&mut range.author, &mut range.accepted_by]).flatten() {
        let mut shown = json!(name);
        access.show_aliases(&mut shown);
        *name = shown.as_str().unwrap_or_default().to_owned();
    }
    ranges
}

impl From<ProofError> for ApiError {
    fn from(error: ProofError) -> Self {
        match error {
            ProofError::Store(error) => error.into(),
            ProofError::Unsound(_) => {
                tracing::error!(%error, "no content proof was made");
                Self::conflict("this tier's stored text does not follow from the log; have `tiergate audit verify` run")
            }
        }
    }
}
