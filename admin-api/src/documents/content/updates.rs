//! `POST updates`: one Loro update or snapshot, under the checks of a socket's batch.

use tiergate_policies::{AccessRequest, Action, Arguments, Reason};
use tiergate_rooms::{Staged, ToolOpsDenied, attribution, decide_tool_ops, peer_author, tools_for_ops};
use tiergate_store::Record;
use tiergate_sync_core::{Edit, Part, Sender};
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
    // An agent that has only tools has entered the gate with its first one.
    if matches!(call.access_request.action, Action::Tool(_)) {
        if let Some(edit) = block_in_place(|| open.tier().apply_narrowly(&author, &batch, Sender::Unknown))? {
            stage_under_tools(call, &mut *open, author, edit)?;
        }
    } else {
        let edit = block_in_place(|| open.tier().apply(&Part::Content, &author, &batch, Sender::Unknown))?;
        let writing = ServerEdit { tier: call.target.clone(), part: Part::Content, tool: None, under: None };
        call.stage(&mut *open, writing, edit)?;
    }
    written::reply(call, open, Vec::new())
}

fn stage_under_tools(call: &mut Call<'_>, open: &mut dyn OpenTier, author: String, edit: Edit) -> Result<(), ApiError> {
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
    let held = tools_for_ops(tools, |action| decide(action, Arguments::default()).decision.is_allow());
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
