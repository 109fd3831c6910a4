//! `POST updates`: one Loro update or snapshot, under the checks of a socket's batch.

use tiergate_policies::{AccessRequest, Action, Arguments, Reason};
use tiergate_rooms::{Staged, ToolOpsDenied, attribution, decide_tool_ops, peer_author, usable_tools_for_ops};
use tiergate_store::Record;
use tiergate_sync_core::{Edit, Part, RoomError, Sender};
use tokio::task::block_in_place;

use super::written;
use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Reply, ServerEdit},
};

pub async fn post(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    written::require_read(call)?;
    let body = written::body(call)?.to_vec();
    if body.is_empty() {
        return Err(ApiError::invalid("the body is empty; send a Loro update or snapshot, in binary"));
    }
    let author = peer_author(call.credential());
    let mut open = written::open_to_edit(call).await?;
    let batch = [block_in_place(|| open.tier().without_foreign_attribution(&author, body))?];
    let edit = apply(call, &mut *open, &Part::Content, &batch)?;
    stage(call, &mut *open, Part::Content, edit)?;
    written::reply(call, open, Vec::new())
}

/// An agent that has only tools has entered the gate with its first one.
fn has_only_tools(call: &Call<'_>) -> bool {
    matches!(call.access_request.action, Action::Tool(_))
}

/// Imports a client's batch. `None` means that it had no new op.
pub(super) fn apply(
    call: &Call<'_>,
    open: &mut dyn OpenTier,
    part: &Part,
    batch: &[Vec<u8>],
) -> Result<Option<Edit>, RoomError> {
    let author = peer_author(call.credential());
    let edit = if has_only_tools(call) {
        block_in_place(|| open.tier().apply_narrowly(&author, batch, Sender::Unknown))?
    } else {
        block_in_place(|| open.tier().apply(part, &author, batch, Sender::Unknown))?
    };
    if edit.is_none() {
        block_in_place(|| open.tier().check_repeated(part, &author, batch))?;
    }
    Ok(edit)
}

/// Has what [`apply`] returned decided.
pub(super) fn stage(
    call: &mut Call<'_>,
    open: &mut dyn OpenTier,
    part: Part,
    edit: Option<Edit>,
) -> Result<(), ApiError> {
    match edit {
        Some(edit) if has_only_tools(call) => stage_under_tools(call, open, edit),
        edit => call.stage(open, ServerEdit { tier: call.target.whole(), part, tool: None, under: None }, edit),
    }
}

fn stage_under_tools(call: &mut Call<'_>, open: &mut dyn OpenTier, edit: Edit) -> Result<(), ApiError> {
    let author = peer_author(call.credential());
    let decided = decide_tools(call, &edit);
    let by = Some(attribution(call.credential(), None));
    // It is staged even if it was denied, so that dropping the tier undoes it.
    open.stage(Staged::Edit { part: Part::Content, author, edit, by }, decided.clone().ok().flatten())?;
    decided.map(drop)
}

/// Returns the decision that the edit is stored under.
fn decide_tools(call: &mut Call<'_>, edit: &Edit) -> Result<Option<Record>, ApiError> {
    let tools = &call.rules.tools.facts;
    let arguments = call.edit_arguments(edit);
    let decide = |action, with: Arguments| call.decide(&AccessRequest::new(action, call.target.clone()).with(with));
    let held = usable_tools_for_ops(tools, |action| decide(action, Arguments::default()).decision.answer());
    match decide_tool_ops(tools, &held, edit.kinds, &arguments, decide) {
        Ok(mut records) => {
            let last = records.pop();
            call.also.append(&mut records);
            Ok(last)
        }
        Err(denied) => {
            let (error, record) = match *denied {
                ToolOpsDenied::ByPolicy { denial, record } => (ApiError::denied(&denial), record),
                ToolOpsDenied::BeyondTools { message, record } => {
                    (ApiError::forbidden(Reason::BeyondTools, message), record)
                }
            };
            call.also.push(record);
            Err(error)
        }
    }
}
