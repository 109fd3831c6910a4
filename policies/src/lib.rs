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
pub use self::compat::{Ask, Inquiry};
pub use self::{
    bundle::{
        Applications, Bundle, BundleError, Checked, FileKind, Party, PolicySource, Problem, Problems, Question,
        Unformatted, check_bundle, policy_name, text, unformatted,
    },
    capability::{Assumption, Credential, Keyring, Secret, session},
    engine::{
        Channel, Decision, Denial, Disagreement, Engine, Evaluation, Explanation, Inputs, Limit, Origin, Path, Permit,
        Revoked,
    },
    model::{
        AccessRequest, Action, Author, Digest, DocFacts, DocId, DocKind, ErasureId, Facts, GrantId, GrantScope,
        Grantee, HeldGrant, Holder, IntentId, InvalidId, Mode, Piece, Reason, Region, ResourceFacts, Right, SourceId,
        SourceKind, Subject, SubjectKind, Target, TierScope, TierTag, Timestamp, TokenId, Tool, ToolName, Tools,
        UnknownWord, WorkspaceFacts, WorkspaceId,
    },
};
