//! The decision: Biscuit capabilities and Cedar policies as pure functions, with time passed in.
//!
//! This crate knows what a call asks for and how to judge the facts about it. It does not know
//! where those facts are stored, how a call arrived, or what happens to a decision afterwards.

mod bundle;
pub mod capability;
mod compat;
mod engine;
mod model;

#[allow(deprecated)]
pub use self::compat::{Ask, Assumption, Checked, Holder, Inquiry, Party, Path, Question};
pub use self::{
    bundle::{
        Applications, AuthzenEntity, AuthzenQuestion, Bundle, BundleError, FileKind, FileNameTaken, Outdated,
        PolicySource, Problem, Problems, Recipe, Release, Unformatted, Upgrade, ValidatedBundle, asks_for_confirmation,
        check_bundle, find_conflicts, policy_name, text, unformatted,
    },
    capability::{AssumedSubject, Credential, Keyring, Secret, session},
    engine::{
        AccessCheck, AccessChecker, AccessCondition, Advice, Answer, AskingPolicy, Circumstance, Condition,
        Confirmation, Decision, Denial, Disagreement, Engine, Evaluation, Explanation, GrantPath, Inputs,
        KnownCircumstances, Limit, Origin, Permit, PossibleAccess, Revoked, TimeScope,
    },
    model::{
        AFTER_THE_CALL, AccessRequest, Action, Arguments, AttributeOwner, AttributePatch, AttributeType,
        AttributeValue, Attributes, Author, CallEffect, ChangeArguments, ChangeFacts, Changed, Channel, Coverage,
        CredentialKind, DeclaredAttributes, Digest, DocFacts, DocId, DocKind, EditArguments, ErasureId, Facts, Gives,
        GrantArguments, GrantFacts, GrantId, GrantRequestId, GrantScope, Grantee, GroupId, HeldGrant, Inheritance,
        IntentId, InvalidId, InvitationId, Login, Mode, ModeStep, OpenTo, Piece, Purpose, PurposeTooLong, RankedTier,
        Reason, Region, RequestArguments, ResourceFacts, RevertArguments, Right, RunFacts, RunId, RunList,
        SessionFacts, Shown, SourceId, SourceKind, Subject, SubjectFacts, SubjectKind, Target, TestResults, TierScope,
        TierTag, TimeZone, Timestamp, TokenArguments, TokenId, TokenKind, Tool, ToolName, Tools, UnknownWord,
        WorkspaceFacts, WorkspaceId, patched,
    },
};
