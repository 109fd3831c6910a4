//! Capabilities: tokens that name a subject and can be narrowed, offline, by whoever holds them.

mod ancestor;
mod biscuit;
mod cost;
mod credential;
mod datalog;
mod keyring;
#[cfg(test)]
mod macaroon;
mod requirement;
mod run;
mod secret;
pub mod session;
#[cfg(test)]
mod tests;

use std::{ops::Range, time::Duration};

use serde::{Deserialize, Serialize};

pub use self::{
    ancestor::Ancestor,
    biscuit::{Biscuits, Inspection, attenuate, inspect, restore},
    credential::{AssumedSubject, Credential},
    keyring::Keyring,
    requirement::Requirement,
    secret::Secret,
};
pub use crate::model::RateClass;
use crate::model::{Action, DocId, SourceId, Subject, SubjectKind, TierTag, Timestamp, TokenId, WorkspaceId};

pub const AGENT_LIFETIME: Duration = Duration::from_secs(3600);

/// What a token that excludes tiers may do without naming a tier. Any other such call could reach an excluded one, as
/// deleting or sharing a whole document does. A token that it issues keeps its caveats.
pub const ACTIONS_BESIDE_TIERS: [Action; 2] = [Action::IdentityGet, Action::TokenIssue];

/// A token format. The rest of the gateway knows tokens through this trait alone.
pub trait TokenFormat: Send + Sync {
    fn issue(&self, root: &RootClaims, caveats: &CaveatSet) -> Result<Token, TokenError>;

    /// Derives a token that allows no more than `token` and ends with it.
    fn attenuate(&self, token: &str, caveats: &CaveatSet) -> Result<Token, TokenError>;

    /// Checks signatures and shape. Caveats, expiry among them, are checked with each call.
    fn verify(&self, token: &str) -> Result<Capability, TokenError>;
}

/// The caveats of one verified token.
pub trait Caveats: Send + Sync {
    fn check(&self, call: &CallFacts, now: Timestamp) -> Result<(), FailedCaveat>;

    /// The first instant after `now` at which `check` could answer differently.
    fn next_change(&self, now: Timestamp) -> Timestamp;

    /// Enough to run `check` again, and too little to use as a token.
    fn unsigned_blocks(&self) -> &[UnsignedBlock];

    /// The position of the block that names the agent, if one does.
    fn agent_block(&self) -> Option<usize> {
        None
    }
}

#[derive(Debug)]
pub struct FailedCaveat {
    /// Says which, without quoting it.
    pub cause: String,
    pub text: Option<String>,
}

/// A verified token: what it claims, and the caveats that narrow it.
pub struct Capability {
    pub claims: Claims,
    /// One for each block, first to last. Revoking any of them revokes this token.
    pub block_ids: Vec<TokenId>,
    /// The version of the key that signed what the caller presented. An opaque secret has none.
    pub key_id: Option<u32>,
    /// The `workspaceClaimsVersion`, if the caller presented a session token.
    pub claims_version: Option<u64>,
    pub caveats: Box<dyn Caveats>,
}

impl Capability {
    /// What a session token or an opaque secret allows, as if it were a token of this format.
    pub fn standing_for(format: &dyn TokenFormat, root: &RootClaims, caveats: &CaveatSet) -> Result<Self, TokenError> {
        Ok(Self { block_ids: Vec::new(), key_id: None, ..format.verify(&format.issue(root, caveats)?.text)? })
    }

    /// What the audit log calls the caller's credential.
    pub fn token_id(&self) -> Option<&str> {
        self.block_ids.last().map(TokenId::as_str).or(self.claims.root.source.as_ref().map(SourceId::as_str))
    }
}

/// What the issuer vouches for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(test, derive(Serialize, Deserialize))]
pub struct RootClaims {
    pub subject: Subject,
    pub rate_class: RateClass,
    pub issued_at: Timestamp,
    /// The access version at issue. It orders the token against a revocation of its subject
    /// more finely than a clock can.
    pub access_version: u64,
    /// The session, API token or link with which it ends.
    pub source: Option<SourceId>,
    /// The credentials that obtained it, nearest first. Those of its source are kept with the source.
    pub ancestors: Vec<Ancestor>,
}

/// What a token says, with all its blocks taken together.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Claims {
    pub root: RootClaims,
    /// The agent or the link that holds the token on behalf of `root.subject`.
    pub delegate: Option<Subject>,
    pub rate_class: RateClass,
    pub expires_at: Timestamp,
    /// The earliest expiry that was appended up to an agent's name. The agent can only append later blocks.
    pub delegated_until: Option<Timestamp>,
    /// The documents that its caveats mention. That is a hint of where it may be of use, and no more.
    pub named_documents: Vec<DocId>,
    /// Whether anything limits the token besides its expiry.
    pub is_narrowed: bool,
}

impl Claims {
    /// Who is calling: the delegate if there is one.
    pub fn caller(&self) -> &Subject {
        self.delegate.as_ref().unwrap_or(&self.root.subject)
    }

    pub fn delegator(&self) -> Option<&Subject> {
        self.delegate.as_ref().map(|_| &self.root.subject)
    }

    pub fn is_an_agents(&self) -> bool {
        self.caller().kind() == SubjectKind::Agent
    }

    /// When an agent's token is good: one hour, and a minute for its maker's clock. A block has no time of its own,
    /// so that is the hour before the delegation's end or, if it names none, the hour after the token's issue.
    pub fn agents_hour(&self) -> Option<Range<Timestamp>> {
        let window = match self.delegated_until {
            Some(end) => end.minus(AGENT_LIFETIME + Duration::from_secs(60))..Timestamp::NEVER,
            None => Timestamp::from_millis(0)..self.root.issued_at.plus(AGENT_LIFETIME),
        };
        self.is_an_agents().then_some(window)
    }
}

/// Limits to put on a token. `None` leaves a dimension as it is; an empty list of what is allowed allows nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[cfg_attr(test, derive(Serialize, Deserialize))]
pub struct CaveatSet {
    pub docs: Option<Vec<DocId>>,
    pub tiers: Option<Vec<TierTag>>,
    /// Allows every tier but these. Of the calls that have no tier, it allows only the [`ACTIONS_BESIDE_TIERS`].
    pub excluded_tiers: Option<Vec<TierTag>>,
    pub actions: Option<Vec<Action>>,
    pub expires_at: Option<Timestamp>,
    /// Hands the token to this agent. Only attenuation can, and only once.
    pub agent: Option<Subject>,
    /// Counts only where it is slower than the token's own class.
    pub rate_class: Option<RateClass>,
}

/// What caveats see of a call, besides the time. There is at most one of each fact: given two,
/// a check would pass when either fits.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallFacts {
    pub action: Action,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub doc: Option<DocId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subdoc_tag: Option<TierTag>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_workspace: Option<WorkspaceId>,
}

/// One block of a token, without its signature.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnsignedBlock {
    /// For people. Biscuit prints strings unescaped, so this is never parsed.
    pub datalog: String,
    /// The block's Protobuf message, in base64.
    pub encoded: String,
}

/// A newly made token. It has no `Debug`, to keep it out of logs.
pub struct Token {
    pub text: String,
    pub id: TokenId,
    pub expires_at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("the token is not a Biscuit in URL-safe base64; check that it was copied whole")]
    Unreadable,
    #[error("the token was not signed by this gateway")]
    BadSignature,
    #[error(
        "the JWT was not signed by this gateway; trade an ID token for a session at /api/v1/auth/exchange, or add the JWT's issuer to [[issuers]] in the settings"
    )]
    ForeignJwt,
    #[error("this gateway knows no such API token, link or refresh token; check that it was copied whole")]
    UnknownSecret,
    #[error("the token has more than {limit} {what}")]
    TooLarge { what: &'static str, limit: usize },
    #[error("the token's Datalog could take too long to run; use fewer joins, facts and nested loops")]
    TooCostly,
    #[error("the token uses {0}, which this gateway does not accept")]
    Unsupported(&'static str),
    #[error("the token's claims are unusable: {0}")]
    BadClaims(String),
    #[error("the token cannot be built: {0}")]
    Build(String),
    #[error("the signing key is not 64 hex digits")]
    BadKey,
}
