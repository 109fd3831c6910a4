//! The vocabulary of a decision: IDs, actions, resources, and the facts that a policy can read.

mod action;
mod arguments;
mod attributes;
mod author;
mod call_effect;
mod channel;
mod context;
mod coverage;
mod digest;
mod entities;
mod facts;
mod grant;
pub(crate) mod groups;
mod ids;
mod json;
mod login;
mod mode_step;
mod piece;
mod purpose;
mod rate_class;
mod reason;
mod run;
mod schema;
mod string_enum;
mod target;
mod time;
mod time_zone;
pub(crate) mod tool;

pub(crate) use self::time_zone::WEEKDAYS;
pub use self::{
    action::{Action, Mode},
    arguments::{
        Arguments, ChangeArguments, EditArguments, GrantArguments, RequestArguments, RevertArguments, TokenArguments,
        TokenKind,
    },
    attributes::{
        AttributeOwner, AttributePatch, AttributeType, AttributeValue, Attributes, DeclaredAttributes, patched,
    },
    author::Author,
    call_effect::CallEffect,
    channel::Channel,
    coverage::Coverage,
    digest::Digest,
    entities::AFTER_THE_CALL,
    facts::{
        ChangeFacts, DocFacts, Facts, Gives, GrantFacts, HeldGrant, Inheritance, ResourceFacts, SubjectFacts,
        TestResults, WorkspaceFacts,
    },
    grant::{GrantScope, Grantee, Right, TierScope},
    ids::{
        DocId, DocKind, ErasureId, GrantId, GrantRequestId, GroupId, IntentId, InvalidId, InvitationId, Region, RunId,
        SourceId, SourceKind, Subject, SubjectKind, TierTag, TokenId, WorkspaceId,
    },
    login::{CredentialKind, Login, SessionFacts},
    mode_step::ModeStep,
    piece::Piece,
    purpose::{Purpose, PurposeTooLong},
    rate_class::RateClass,
    reason::Reason,
    run::{Changed, OpenTo, RankedTier, RunFacts, RunList, Shown},
    string_enum::UnknownWord,
    target::{AccessRequest, Target},
    time::Timestamp,
    time_zone::TimeZone,
    tool::{Tool, ToolName, Tools},
};
pub(crate) use self::{
    context::TierContext,
    entities::{datetime, entity, extension, grants_record, reference, subject_uid, uid},
    json::object,
    schema::CORE_SCHEMA,
    string_enum::{as_text, string_enum, with_schema},
};
