//! The decisions that a batch needs besides its own. They depend on its ops, so they follow its import.

use tiergate_authorizer::{Authorizer, Caller};
use tiergate_policies::{AccessRequest, Action, Reason, Timestamp, ToolName};
use tiergate_rooms::comment_request;
use tiergate_store::{Entry, Record};
use tiergate_sync_core::{
    OpKinds,
    comments::{CommentOperation, TouchedComment},
};

use super::{room::RoomAddress, wire::Refusal};

/// What the new ops of a batch do.
#[derive(Default)]
pub(super) struct NewOps {
    pub kinds: OpKinds,
    pub comments: Vec<TouchedComment>,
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
    /// The audit rows of an edit. The last is the one that the edit is stored under: `own`, or else a tool's.
    pub fn rows(&self, own: Record, ops: NewOps) -> Result<Entry, Box<OpsDenied>> {
        let mut earlier = Vec::new();
        for comment in ops.comments {
            earlier.push(self.decide_comment(comment)?);
        }
        let mut by_tools = if self.tools.is_empty() { Vec::new() } else { self.decide_tools(ops.kinds)? };
        let last = by_tools.pop().unwrap_or(own);
        earlier.append(&mut by_tools);
        Ok(Entry::new(last).after(earlier))
    }

    fn decide(&self, request: AccessRequest) -> Record {
        self.authorizer.probe(self.caller, request, self.now).record("update", self.now)
    }

    fn decide_comment(&self, comment: TouchedComment) -> Result<Record, Box<OpsDenied>> {
        let is_new = comment.deed == CommentOperation::Create;
        let hint = comment.hint();
        let record = self.decide(comment_request(&self.room.target, comment, None));
        let Some(denial) = record.decision.denial() else { return Ok(record) };
        let reason = if is_new { Reason::ForgedAuthor } else { Reason::ForeignComment };
        let refusal = Refusal::new(reason, format!("{}{hint}", denial.message));
        Err(Box::new(OpsDenied { refusal, record }))
    }

    /// A decision for each tool that these kinds of op need. What no tool covers needs `write`.
    fn decide_tools(&self, kinds: OpKinds) -> Result<Vec<Record>, Box<OpsDenied>> {
        let mut uncovered: Vec<_> = kinds.names().collect();
        let mut records = Vec::new();
        for name in self.tools {
            let Some(tool) = self.authorizer.tools.0.get(name) else { continue };
            if !uncovered.iter().any(|kind| tool.may_produce(kind)) {
                continue;
            }
            let record = self.decide(AccessRequest::new(Action::Tool(*name), self.room.target.clone()));
            if record.decision.is_allow() {
                uncovered.retain(|kind| !tool.may_produce(kind));
                records.push(record);
            }
        }
        if uncovered.is_empty() {
            return Ok(records);
        }

        let record = self.decide(self.room.to_write());
        if record.decision.is_allow() {
            return Ok(vec![record]);
        }
        let message = format!("none of the agent's tools may send {}", uncovered.join(", "));
        Err(Box::new(OpsDenied { refusal: Refusal::new(Reason::BeyondTools, message), record }))
    }
}
