//! The decision: Biscuit capabilities and Cedar policies as pure functions, with time passed in.
//!
//! This crate knows what a call asks for and how to judge the facts about it. It does not know
//! where those facts are stored, how a call arrived, or what happens to a decision afterwards.

mod action;
mod bundle;
pub mod capability;
mod compile;
mod decision;
mod engine;
mod facts;
mod ids;
mod inputs;
mod problem;
mod reason;
mod time;
mod words;

pub use action::{Action, Ask, Mode, Target};
pub use bundle::{Bundle, BundleError};
pub use compile::check_bundle;
pub use decision::{Credential, Decision, Denial, Inquiry, Permit};
pub use engine::Engine;
pub use facts::{DocFacts, Facts, HeldGrant, Holder, ResourceFacts, WorkspaceFacts};
pub use ids::{DocId, GrantId, GrantScope, InvalidId, Subject, SubjectKind, TierScope, TierTag, TokenId, WorkspaceId};
pub use inputs::{Channel, Inputs, Limit, Origin, Revoked};
pub use problem::{Problem, Problems};
pub use reason::Reason;
pub use time::Timestamp;
pub use words::UnknownWord;

/// A SHA-256 digest.
pub type Digest = [u8; 32];
