//! The vocabulary of a decision: IDs, actions, resources, and the facts that a policy can read.

mod action;
mod author;
mod digest;
mod facts;
mod grant;
mod ids;
mod piece;
mod reason;
mod schema;
mod string_enum;
mod target;
mod time;
mod tool;

pub use self::{
    action::{Action, Mode},
    author::Author,
    digest::Digest,
    facts::{DocFacts, Facts, HeldGrant, ResourceFacts, SubjectFacts, WorkspaceFacts},
    grant::{GrantScope, Grantee, Right, TierScope},
    ids::{
        DocId, DocKind, ErasureId, GrantId, IntentId, InvalidId, Region, SourceId, SourceKind, Subject, SubjectKind,
        TierTag, TokenId, WorkspaceId,
    },
    piece::Piece,
    reason::Reason,
    string_enum::UnknownWord,
    target::{AccessRequest, Target},
    time::Timestamp,
    tool::{Tool, ToolName, Tools},
};
pub(crate) use self::{
    facts::{TierContext, subject_uid, uid},
    schema::CORE_SCHEMA,
    string_enum::{as_text, string_enum, with_schema},
};
