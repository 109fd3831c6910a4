//! What a user has allowed an MCP client. It is the source of that client's tokens.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_policies::{Action, DocId, RunId, Subject, TierTag, Timestamp, TokenId, ToolName};

use super::{Source, Terms};
use crate::access::{Access, Change, Revocation};

/// Enough of a token's ID that no two tokens share it.
const ID_PREFIX_CHARS: usize = 24;
/// The tool that comes with the mode `read`, which a client needs to follow its intents.
const READING_TOOL: &str = "tier.read";

/// The terms of a consent. Its [`Source`] lasts as long as its code at first, and `until` once that is redeemed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Consent {
    pub client_id: String,
    /// The client chose it, and nobody has checked it.
    pub client_name: Option<String>,
    pub redirect_uri: String,
    /// The gateway makes up a new name for each consent, so no client can pass for another agent.
    pub agent: Subject,
    /// `None` stands for all documents, also later ones.
    pub docs: Option<Vec<DocId>>,
    pub tiers: Vec<TierTag>,
    pub tools: Vec<ToolName>,
    pub until: Timestamp,
    /// The SHA-256 of the authorization code, in base64url. It is kept to recognise a code that comes again.
    pub code_hash: String,
    /// The same hash of the PKCE verifier.
    pub code_challenge: String,
    /// Its latest access tokens, oldest first. It has none until the code is redeemed.
    pub tokens: Vec<AccessTokenRecord>,
    /// The hash of the refresh token before the current one, and when that was used.
    pub last_refresh: Option<(String, Timestamp)>,
}

/// What a consent remembers of an access token.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessTokenRecord {
    id_prefix: String,
    pub expires_at: Timestamp,
}

impl AccessTokenRecord {
    pub fn new(id: &TokenId, expires_at: Timestamp) -> Self {
        Self { id_prefix: id.as_str().chars().take(ID_PREFIX_CHARS).collect(), expires_at }
    }
}

impl Consent {
    pub fn is_redeemed(&self) -> bool {
        !self.tokens.is_empty()
    }

    /// What its tokens may do.
    pub fn actions(&self) -> Vec<Action> {
        let reads = self.tools.iter().any(|tool| tool.as_str() == READING_TOOL);
        reads.then_some(Action::Read).into_iter().chain(self.tools.iter().copied().map(Action::Tool)).collect()
    }

    /// For an audit row, which holds nothing that a client wrote.
    pub(in crate::access) fn describe(&self) -> Value {
        json!({
            "kind": "consent", "agent": self.agent, "docs": self.docs, "tiers": self.tiers, "tools": self.tools,
            "until": self.until,
        })
    }

    fn has_issued(&self, id: &TokenId) -> bool {
        self.tokens.iter().any(|token| id.as_str().starts_with(&token.id_prefix))
    }
}

impl Source {
    pub fn consent(&self) -> Option<&Consent> {
        if let Terms::Consent(consent) = &self.terms { Some(consent) } else { None }
    }
}

impl Access {
    /// The consent whose tokens make up `run`, if it is such a run. The run lasts as long as this source does.
    pub fn consent_of_run(&self, user: &Subject, run: &RunId) -> Option<&Arc<Source>> {
        let mut consents = self.sources.of(user.as_str()).filter(|source| source.consent().is_some());
        consents.find(|source| RunId::of_consent(&source.id) == *run)
    }

    /// Adds the end of each consent that has an access token revoked by `changes`. Its client would otherwise refresh.
    pub fn end_consents_of_revoked_tokens(&self, changes: &mut Vec<Change>) {
        let ended = |change: &Change| {
            let Change::AddRevocation(Revocation { token_id: Some(id), subject, created_at, .. }) = change else {
                return None;
            };
            let source = self.sources.all().find(|source| self.is_consent_behind(source, id))?;
            let is_in_reach = subject.as_ref().is_none_or(|whose| *whose == source.subject);
            (is_in_reach && source.revoked_at.is_none()).then(|| Change::PutSource(source.revoked(*created_at)))
        };
        let ends: Vec<_> = changes.iter().filter_map(ended).collect();
        changes.extend(ends);
    }

    /// A run is revoked by the ID of its first token, however long ago that was issued.
    fn is_consent_behind(&self, source: &Source, token: &TokenId) -> bool {
        let began_its_run =
            || self.run(&RunId::of_consent(&source.id)).is_some_and(|run| run.delegation == token.as_str());
        source.consent().is_some_and(|consent| consent.has_issued(token) || began_its_run())
    }
}
