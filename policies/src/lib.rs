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
        Applications, AuthzenEntity, AuthzenQuestion, Bundle, BundleError, FileKind, PolicySource, Problem, Problems,
        Recipe, Unformatted, ValidatedBundle, check_bundle, policy_name, text, unformatted,
    },
    capability::{AssumedSubject, Credential, Keyring, Secret, session},
    engine::{
        Channel, Decision, Denial, Disagreement, Engine, Evaluation, Explanation, GrantPath, Inputs, Limit, Origin,
        Permit, Revoked,
    },
    model::{
        AccessRequest, Action, Author, Digest, DocFacts, DocId, DocKind, ErasureId, Facts, GrantId, GrantScope,
        Grantee, HeldGrant, IntentId, InvalidId, Mode, Piece, Reason, Region, ResourceFacts, Right, SourceId,
        SourceKind, Subject, SubjectFacts, SubjectKind, Target, TierScope, TierTag, Timestamp, TokenId, Tool, ToolName,
        Tools, UnknownWord, WorkspaceFacts, WorkspaceId,
    },
};
