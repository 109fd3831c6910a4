//! The decisions that a batch needs besides its own. They depend on its ops, so they follow its import.

use tiergate_authorizer::{Authorizer, Caller};
use tiergate_policies::{AccessRequest, Arguments, Reason, Timestamp, ToolName};
use tiergate_rooms::{ToolOpsDenied, comment_request, decide_tool_ops, edit_arguments};
use tiergate_store::{Entry, Record};
use tiergate_sync_core::{
    Edit, OpKinds, TextSize,
    comments::{CommentOperation, TouchedComment},
};

use super::{room::RoomAddress, wire::Refusal};

/// What the new ops of a batch do.
pub(super) struct NewOps {
    kinds: OpKinds,
    text: TextSize,
    comments: Vec<TouchedComment>,
}

impl NewOps {
    pub fn of(edit: &Edit) -> Self {
        Self { kinds: edit.kinds, text: edit.text, comments: edit.touches.clone() }
    }
}

/// A further decision that denied the batch.
pub(super) struct OpsDenied {
    /// What the sender is told.
    pub refusal: Refusal,
    pub record: Record,
}

/// Decides for one sender in one room.
pub(super) struct OpDecider<'a> {
    pub authorizer: &'a Authorizer,
    pub caller: &'a Caller,
    pub room: &'a RoomAddress,
    /// Those of an agent that may not write. Empty for every other sender.
    pub tools: &'a [ToolName],
    pub now: Timestamp,
}

impl OpDecider<'_> {
    /// The audit rows of an edit. The last is the one that the edit is stored under: `own`, which was made before the
    /// ops were known, or else one that has seen them.
    pub fn rows(&self, own: Record, ops: NewOps) -> Result<Entry, Box<OpsDenied>> {
        let reads_edits = self.authorizer.reads_edits();
        let edit = if reads_edits { edit_arguments(ops.kinds, ops.text) } else { Arguments::default() };
        let mut for_content = match self.tools {
            [] if reads_edits => vec![self.decide_write(&edit)?],
            [] => Vec::new(),
            _ => self.decide_tools(ops.kinds, &edit)?,
        };
        let mut earlier = Vec::new();
        for comment in ops.comments {
            earlier.push(self.decide_comment(comment, &edit)?);
        }
        let last = for_content.pop().unwrap_or(own);
        earlier.append(&mut for_content);
        Ok(Entry::new(last).after(earlier))
    }

    fn decide(&self, request: AccessRequest, edit: &Arguments) -> Record {
        self.authorizer.probe(self.caller, request.with(edit.clone()), self.now).record("update", self.now)
    }

    fn decide_write(&self, edit: &Arguments) -> Result<Record, Box<OpsDenied>> {
        let record = self.decide(self.room.to_write(), edit);
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        Err(Box::new(OpsDenied { refusal: Refusal::denied(denial.reason, denial), record }))
    }

    fn decide_comment(&self, comment: TouchedComment, edit: &Arguments) -> Result<Record, Box<OpsDenied>> {
        let is_new = comment.deed == CommentOperation::Create;
        let hint = comment.hint();
        let record = self.decide(comment_request(&self.room.target, comment, None), edit);
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        let reason = if is_new { Reason::ForgedAuthor } else { Reason::ForeignComment };
        let refusal = Refusal { message: format!("{}{hint}", denial.message), ..Refusal::denied(reason, denial) };
        Err(Box::new(OpsDenied { refusal, record }))
    }

    fn decide_tools(&self, kinds: OpKinds, edit: &Arguments) -> Result<Vec<Record>, Box<OpsDenied>> {
        let decide = |action, with| self.decide(AccessRequest::new(action, self.room.target.clone()), &with);
        decide_tool_ops(&self.authorizer.tools, self.tools, kinds, edit, decide).map_err(|denied| {
            Box::new(match *denied {
                ToolOpsDenied::ByPolicy { denial, record } => {
                    OpsDenied { refusal: Refusal::denied(denial.reason, &denial), record }
                }
                ToolOpsDenied::BeyondTools { message, record } => {
                    OpsDenied { refusal: Refusal::new(Reason::BeyondTools, message), record }
                }
            })
        })
    }
}
