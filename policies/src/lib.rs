//! The decision: Biscuit capabilities and Cedar policies as pure functions, with time passed in.
//!
//! This crate knows what a call asks for and how to judge the facts about it. It does not know
//! where those facts are stored, how a call arrived, or what happens to a decision afterwards.

mod action;
mod application;
mod author;
mod bundle;
pub mod capability;
mod cedar_json;
mod compile;
mod credential;
mod decision;
mod engine;
mod explanation;
mod facts;
mod fixed;
mod format;
mod grant;
mod ids;
mod index;
mod inputs;
mod inquiry;
mod keyring;
mod piece;
mod problem;
mod reason;
mod secret;
pub mod session;
mod target;
pub mod text;
mod time;
mod tool;
mod unmodelled;
mod words;

pub use action::{Action, Mode};
pub use application::{Applications, Party, Question};
pub use author::Author;
pub use bundle::{Bundle, BundleError, FileKind};
pub use compile::{Checked, check_bundle};
pub use credential::{Assumption, Credential};
pub use decision::{Decision, Denial, Disagreement, Permit};
pub use engine::Engine;
pub use explanation::{Explanation, Path, PolicySource};
pub use facts::{DocFacts, Facts, HeldGrant, Holder, ResourceFacts, WorkspaceFacts};
pub use format::{Unformatted, unformatted};
pub use grant::{GrantScope, Grantee, Right, TierScope};
pub use ids::{
    DocId, DocKind, ErasureId, GrantId, InvalidId, Region, SourceId, SourceKind, Subject, SubjectKind, TierTag,
    TokenId, WorkspaceId,
};
pub use index::policy_name;
pub use inputs::{Channel, Inputs, Limit, Origin, Revoked};
pub use inquiry::Inquiry;
pub use keyring::Keyring;
pub use piece::{IntentId, Piece};
pub use problem::{Problem, Problems};
pub use reason::Reason;
pub use secret::Secret;
pub use target::{Ask, Target};
pub use time::Timestamp;
pub use tool::{Tool, ToolName, Tools};
pub use words::UnknownWord;

/// A SHA-256 digest.
pub type Digest = [u8; 32];
