//! Takes one edit out of a tier, with all that was made on top of it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_audit::{ListedRow, OpSpan};
use tiergate_policies::{AccessRequest, Action, DocKind, Target};
use tiergate_rooms::{Replacement, Staged, op_span};
use tiergate_store::Change;
use tiergate_sync_core::{IdSpan, Part, RolledBack};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

const MAX_LISTED: usize = 1000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Rollback {
    /// The `decisionId` of the bad edit.
    before: String,
    /// Says what would be lost, and changes nothing.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Losses")]
pub struct RollbackResult {
    /// The bad edit and those that depended on it; the first thousand.
    lost: Vec<ListedRow>,
    lost_count: u64,
    /// How many later edits stay.
    kept_count: u64,
    /// The authors of the waiting suggestions that depended on it.
    lost_suggestions: Vec<String>,
    /// The content as it was, from which to take back what is worth it.
    content_before: Value,
}

pub async fn run(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Rollback { before, dry_run } = call.request.json()?;
    let doc = call.document()?;
    let tier = Target::Tier(doc.id.clone(), call.request.param("tier")?);
    call.require(Action::Read, tier.clone())?;
    let under = call.demand(&AccessRequest::new(Action::Admin, tier.clone()))?;
    // A dry run must not promise what the real one would be refused.
    call.require_destruction(tier.clone())?;
    let chain = tier.to_string();
    if doc.id.kind() == DocKind::Ephemeral {
        return Err(ApiError::conflict("an ephemeral document has no history to roll back"));
    }
    let no_edit = || ApiError::invalid("`before` must be the decisionId of an edit of this tier's content");
    let row = call.store.audit_log(call.permit).await?.row(before.parse().map_err(|_| no_edit())?).await?;
    let row = row.filter(|row| *row.chain == chain && row.part().is_empty()).ok_or_else(no_edit)?;
    let spans = row.edit.as_ref().ok_or_else(no_edit)?.spans();
    let bad: Vec<_> =
        spans.map(|span| IdSpan::new(span.peer, span.start.cast_signed(), span.end.cast_signed())).collect();
    if bad.is_empty() {
        return Err(ApiError::conflict("that row is of format 1, which does not say which ops it brought"));
    }

    let mut open = call.open(&tier, &Part::Content).await?;
    for author in open.forks().await? {
        open.load(&Part::Fork(author)).await?;
    }
    // Too deep a document is one that may well need this.
    let content_before = block_in_place(|| open.tier().value()).unwrap_or_default();
    let RolledBack { removed, retired, lost_forks } = block_in_place(|| open.tier().roll_back(&bad, dry_run))?;
    let removed: Vec<OpSpan> = removed.iter().map(op_span).collect();
    if dry_run {
        call.also.push(under);
    } else {
        let ops: Vec<_> = removed.iter().map(|span| json!([span.peer.to_string(), span.start, span.end])).collect();
        let detail =
            json!({ "rollBack": { "before": row.id.to_string(), "removedOps": ops, "lostSuggestions": lost_forks } });
        let replacement = block_in_place(|| Replacement::of(open.tier(), Part::Content, "rolled-back", detail))?;
        open.stage(
            Staged::Replace(Replacement { retired, lost_forks: lost_forks.clone(), ..replacement }),
            Some(under),
        )?;
    }

    let held = open.tier().version();
    let mut losses =
        RollbackResult { lost: Vec::new(), lost_count: 0, kept_count: 0, lost_suggestions: lost_forks, content_before };
    let tag = call.request.param("tier")?;
    let names: Vec<_> = call.store.index().read().version_names(&doc.id, &tag).map(|name| name.key.clone()).collect();
    let mut changes = Vec::new();
    let count = |row: tiergate_audit::Row| {
        let spans = || row.edit.iter().flat_map(|edit| edit.spans());
        if spans().any(|span| removed.iter().any(|gone| gone.overlaps(&span))) {
            losses.lost_count += 1;
            let name = names.iter().find(|name| name.edit == row.id && !dry_run);
            changes.extend(name.cloned().map(Change::RemoveVersionName));
            losses.lost.extend((losses.lost.len() < MAX_LISTED).then(|| ListedRow { token_id: None, ..row.into() }));
        } else if spans().all(|span| held.get(&span.peer).is_some_and(|end| end.cast_unsigned() >= span.end)) {
            losses.kept_count += 1;
        }
    };
    call.store.audit_log(call.permit).await?.edits(&chain, row.id, count).await?;
    if !dry_run {
        changes.extend(call.store.index().read().removal_of_intents_on(&doc.id, &tag));
    }
    Ok(Reply { changes, ..Reply::ok(losses) }.holding(open))
}
