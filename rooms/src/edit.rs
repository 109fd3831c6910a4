//! An edit between its import and its commit, and the name that it is made under.

use serde_json::{Value, json};
use tiergate_audit::OpSpan;
use tiergate_policies::{
    AccessRequest, Action, Arguments, Author, Credential, EditArguments, Permit, Piece, Reason, Target, ToolName,
};
use tiergate_store::{Effect, Entry, Lineage, Record};
use tiergate_sync_core::{
    Edit, IdSpan, OpKinds, Part, RoomError, TextSize, Tier,
    comments::{CommentOperation, TouchedComment},
};

/// A change that a tier has taken, and that is not yet in the log.
pub enum Staged {
    Edit {
        part: Part,
        /// The name under which its peer IDs are bound.
        author: String,
        edit: Edit,
        /// Who made it, for live clients to be told.
        by: Option<Value>,
    },
    /// A fork's waiting ops go into the content.
    Accept {
        fork: String,
        edit: Edit,
        by: Value,
    },
    Reject {
        fork: String,
        peers: Vec<u64>,
    },
    /// A room's history was rewritten.
    Replace(Replacement),
}

impl Staged {
    /// What an agent's run counts of it.
    pub(crate) fn size(&self) -> Effect {
        let TextSize { inserted, deleted } = match self {
            Self::Edit { edit, .. } | Self::Accept { edit, .. } => edit.text,
            Self::Reject { .. } | Self::Replace(_) => TextSize::default(),
        };
        Effect::Size { inserted, deleted }
    }
}

/// A room's new history, after a rollback or an erasure.
pub struct Replacement {
    pub part: Part,
    pub snapshot: Vec<u8>,
    /// Peer IDs with their new names. If there are any, the room's clients hold ops that it does not.
    pub retired: Vec<(u64, String)>,
    pub lost_forks: Vec<String>,
    /// What clients are told.
    pub reason: &'static str,
    pub detail: Value,
}

impl Replacement {
    /// For a room that `tier` has rewritten already.
    pub fn of(tier: &mut Tier, part: Part, reason: &'static str, detail: Value) -> Result<Self, RoomError> {
        let snapshot = tier.snapshot(&part).inspect_err(|_| tier.spoil(&Part::Content))?;
        Ok(Self { part, snapshot, retired: Vec::new(), lost_forks: Vec::new(), reason, detail })
    }
}

/// Staged changes, in the form in which they are committed.
pub struct Sealed {
    pub effects: Vec<(Option<Record>, Vec<Effect>)>,
    pub lineage: Lineage,
    /// Tells the rooms' clients, given whether the commit succeeded. It runs in the log's order.
    pub announce: Box<dyn FnOnce(bool) + Send>,
}

/// The name under which a caller's peer IDs are bound. Anyone can give an agent any name, so a
/// delegate is an author only together with its user.
pub fn peer_author(caller: &Credential) -> String {
    caller.delegator().map_or_else(|| caller.subject().to_string(), |user| format!("{user}/{}", caller.subject()))
}

pub fn op_span(span: &IdSpan) -> OpSpan {
    OpSpan { peer: span.peer, start: span.counter.start.cast_unsigned(), end: span.counter.end.cast_unsigned() }
}

pub fn attribution(caller: &Credential, tool: Option<ToolName>) -> Value {
    let delegator = caller.delegator().filter(|_| Author::of(caller).delegator().is_some());
    json!({ "subject": caller.subject(), "delegator": delegator, "tool": tool })
}

/// The decision that one touch needs.
pub fn comment_request(
    tier: &Target,
    TouchedComment { id, deed, author }: TouchedComment,
    via: Option<ToolName>,
) -> AccessRequest {
    let action = match deed {
        CommentOperation::Create => Action::CommentCreate,
        CommentOperation::Edit => Action::CommentEdit,
        CommentOperation::Delete => Action::CommentDelete,
        CommentOperation::Resolve => Action::CommentResolve,
    };
    // No name is this long, and the inputs of a decision are kept for good.
    let comment = Piece::Comment { id, author: author.chars().take(140).collect() };
    AccessRequest::new(action, tier.piece(comment)).by_tool(via)
}

/// What the sender of a batch is told when a room does not take it.
pub fn refusal_reason(error: &RoomError) -> Reason {
    match error {
        RoomError::MissingDependencies => Reason::MissingDependencies,
        RoomError::ForeignPeer(_) => Reason::ForeignPeer,
        RoomError::PeerReused(_) => Reason::PeerReused,
        RoomError::ForgedOrigin => Reason::ForgedOrigin,
        RoomError::OutsideComments => Reason::ModeComment,
        RoomError::TooManyPeers => Reason::TooManyPeers,
        RoomError::RolledBack => Reason::RolledBack,
        RoomError::Broken(_) => Reason::Unavailable,
        RoomError::InvalidUpdate(_)
        | RoomError::InvalidContent(_)
        | RoomError::InvalidVersion
        | RoomError::TooDeep
        | RoomError::Misfit(_)
        | RoomError::NotFound(_) => Reason::InvalidUpdate,
    }
}

/// What policies see of an edit.
pub fn edit_arguments(kinds: OpKinds, text: TextSize) -> Arguments {
    let kinds = kinds.names().map(str::to_owned).collect();
    EditArguments { kinds, inserted: text.inserted, deleted: text.deleted }.into()
}

impl Sealed {
    /// Returns `entry` with these changes in it, and the function to call once its commit has ended.
    pub fn add_to(self, entry: Entry, permit: &Permit) -> (Entry, Box<dyn FnOnce(bool) + Send>) {
        let mut entry = entry.resting_on(&self.lineage);
        for (under, effects) in self.effects {
            entry = entry.with_effects(permit, under, effects);
        }
        (entry, self.announce)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policy_check_knows_the_op_kinds_that_edits_have() {
        assert_eq!(OpKinds::ALL.names().collect::<Vec<_>>(), EditArguments::KINDS);
    }
}
