//! What a call asks of its caller besides a permit, and no policy can waive.
//!
//! The JSON form is stored with a decision's inputs: add variants and fields, and change none.

use serde::{Deserialize, Serialize};

use super::Credential;
use crate::model::{Reason, Subject, SubjectKind, tool::covers};

/// A rule that comes up only once a permitted call is under way, with the facts that it needs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "rule", rename_all = "kebab-case", rename_all_fields = "camelCase")]
#[non_exhaustive]
pub enum Requirement {
    /// The token has no caveat besides its expiry. A credential that is signed or stored anew could not carry one.
    NoCaveats,
    /// The token is a session token, or else comes from no session or API token.
    NotDerived { is_session_token: bool },
    /// The caller is not anonymous.
    Identified,
    /// The caller is the one subject who may see the thing. `None` if there is no such thing.
    Owner { owner: Option<Subject> },
    /// The tool may produce every kind of op that its edit has.
    WithinTool { allowed: Vec<String>, produced: Vec<String> },
    /// A rule about what a decision's inputs never hold, such as a room's peer IDs or a secret. The gateway found it
    /// broken, and replay takes the record's word for that.
    Broken { reason: Reason },
}

impl Requirement {
    pub fn is_met_by(&self, credential: &Credential) -> bool {
        let claims = credential.capability().map(|token| &token.claims);
        match self {
            Self::NoCaveats => claims.is_some_and(|claims| !claims.is_narrowed),
            Self::NotDerived { is_session_token } => {
                *is_session_token || claims.is_some_and(|claims| claims.root.source.is_none())
            }
            Self::Identified => credential.subject().kind() != SubjectKind::Anonymous,
            Self::Owner { owner } => *owner == Some(credential.subject()),
            Self::WithinTool { allowed, produced } => produced.iter().all(|kind| covers(allowed, kind)),
            Self::Broken { .. } => false,
        }
    }

    /// The reason with which a call that does not meet it is denied.
    pub fn reason(&self) -> Reason {
        match self {
            Self::NoCaveats | Self::NotDerived { .. } => Reason::CaveatFailed,
            Self::Identified => Reason::NoPermit,
            Self::Owner { .. } => Reason::NotFound,
            Self::WithinTool { .. } => Reason::BeyondTools,
            Self::Broken { reason } => *reason,
        }
    }

    /// What an explanation says of such a call. Its caller may read this, so it names nothing that is hidden.
    pub fn message(&self) -> &'static str {
        match self {
            Self::NoCaveats => "a token with caveats cannot obtain a credential that would not carry them",
            Self::NotDerived { .. } => "an API token, or a Biscuit from one or from a session, cannot obtain this",
            Self::Identified => "this gateway lets no anonymous caller do this",
            Self::Owner { .. } => "it does not exist, or it is another caller's",
            Self::WithinTool { .. } => "the edit has a kind of op that the tool may not produce",
            Self::Broken { reason: Reason::ForeignPeer } => "the edit has ops under a peer ID that is not the caller's",
            Self::Broken { reason: Reason::ForgedOrigin } => "the edit claims to have been made on the server",
            Self::Broken { reason: Reason::ForeignKey } => "the presence key belongs to someone else",
            Self::Broken { reason: Reason::RefreshReused } => "the refresh token was used before",
            Self::Broken { reason: Reason::RunLimit } => {
                "this run cannot record any more of what it is shown, or its user has too many runs; \
                 ask the user to delegate again"
            }
            Self::Broken { reason: Reason::Unavailable } => {
                "the gateway cannot store what this run would be shown, so it shows nothing; try again shortly"
            }
            Self::Broken { .. } => "the caller lacks a right that this call needs",
        }
    }
}
