//! Credentials that the gateway keeps a record of: sessions, API tokens, share links and consents.

mod consent;
mod cutoffs;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Action, Digest, DocId, Login, Mode, SourceId, Subject, TierTag, Timestamp, TokenId,
    capability::{Ancestor, CaveatSet, RateClass, RootClaims},
};

pub use self::{
    consent::{AccessTokenRecord, Consent},
    cutoffs::ProviderLogout,
};

/// A stored credential that tokens derive from: a session, an API token, a share link or a consent.
#[derive(Debug, Clone)]
pub struct Source {
    pub id: SourceId,
    /// Whose rights it uses. For a link, that is its creator.
    pub subject: Subject,
    /// Of the secret's stem.
    pub secret_hash: Digest,
    /// Of a session's or a consent's one unused refresh token.
    pub refresh_hash: Option<Digest>,
    pub terms: Terms,
    /// The login that it is, or that it was obtained with. A link has none, since others use it.
    pub login: Option<Login>,
    /// The credentials that obtained it, nearest first. It ends when any of them is revoked.
    pub ancestors: Vec<Ancestor>,
    pub access_version: u64,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
}

/// Which kind of credential a [`Source`] is, and what it is confined to.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", rename_all_fields = "camelCase")]
pub enum Terms {
    Session,
    /// A session of the console. Its secret is in a cookie, and by itself can only end it.
    Console,
    /// Starts one such session, which lasts `until` at most.
    ConsoleLink {
        until: Option<Timestamp>,
    },
    ApiToken {
        name: String,
        scopes: Scopes,
        rate_class: RateClass,
        /// Only a row that release 0.1.0 stored has any. They are loaded as its [`Source::ancestors`].
        parents: Vec<TokenId>,
    },
    Link {
        document: DocId,
        mode: Mode,
        tiers: Vec<TierTag>,
    },
    /// A sign-in at an application, whose own JWTs stand for it.
    Jwt,
    /// Allows nothing. It refuses the foreign tokens that were issued before its `created_at`, and whose user or session
    /// has its `secret_hash`.
    Cutoff,
    /// What a user has allowed an MCP client. Its secret is the client's refresh token, which is no bearer token.
    Consent(Box<Consent>),
}

/// What an API token is confined to. A list that is left out confines nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Scopes {
    pub docs: Option<Vec<DocId>>,
    pub tiers: Option<Vec<TierTag>>,
    /// Allows every tier but these.
    #[serde(rename = "excludedTiers", skip_serializing_if = "Option::is_none")]
    pub excluded_tiers: Option<Vec<TierTag>>,
    pub actions: Option<Vec<Action>>,
}

impl Source {
    pub fn is_live(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.expires_at.is_none_or(|end| now < end)
    }

    /// Whether it is a session that the identity provider vouched for, and that no other credential obtained.
    pub fn is_login(&self) -> bool {
        match self.terms {
            Terms::Session | Terms::Jwt => true,
            Terms::Console => self.login.is_some() && self.ancestors.is_empty(),
            _ => false,
        }
    }

    /// From when on nothing needs it. A JWT that was logged out is refused only as long as its source is there.
    /// A consent tells that its run was revoked.
    pub fn unneeded_from(&self) -> Option<Timestamp> {
        self.revoked_at.filter(|_| !matches!(self.terms, Terms::Jwt | Terms::Consent(_))).or(self.expires_at)
    }

    pub fn revoked(&self, now: Timestamp) -> Arc<Self> {
        Arc::new(Self { revoked_at: Some(now), ..self.clone() })
    }

    /// The claims of whatever stands for it or is derived from it.
    pub fn root(&self) -> RootClaims {
        RootClaims {
            subject: self.subject.clone(),
            rate_class: match self.terms {
                Terms::ApiToken { rate_class, .. } => rate_class,
                _ => RateClass::Standard,
            },
            issued_at: self.created_at,
            access_version: self.access_version,
            source: Some(self.id.clone()),
            ancestors: Vec::new(),
        }
    }

    /// What its secret can do. A session's secret is the refresh token.
    pub fn caveats(&self) -> CaveatSet {
        let (docs, tiers, actions) = match self.terms.clone() {
            Terms::Session => (None, None, Some(vec![Action::SessionRefresh, Action::SessionEnd])),
            Terms::Console => (None, None, Some(vec![Action::SessionEnd])),
            Terms::ConsoleLink { .. } => (None, None, Some(vec![Action::SessionCreate])),
            Terms::ApiToken { scopes: Scopes { docs, tiers, excluded_tiers, actions }, .. } => {
                let expires_at = self.expires_at;
                return CaveatSet { docs, tiers, excluded_tiers, actions, expires_at, ..CaveatSet::default() };
            }
            Terms::Link { document, tiers, .. } => (Some(vec![document]), Some(tiers), None),
            Terms::Jwt => (None, None, None),
            Terms::Consent(_) => (None, None, Some(vec![Action::TokenIssue])),
            Terms::Cutoff => (None, None, Some(Vec::new())),
        };
        CaveatSet { docs, tiers, actions, expires_at: self.expires_at, ..CaveatSet::default() }
    }

    /// The document of a link, and the subject of anything else.
    fn home(&self) -> &str {
        if let Terms::Link { document, .. } = &self.terms { document.as_str() } else { self.subject.as_str() }
    }
}

/// Every [`Source`], with the ways to look one up.
#[derive(Default)]
pub struct Sources {
    all: BTreeMap<SourceId, Arc<Source>>,
    by_secret: HashMap<Digest, SourceId>,
    by_home: HashMap<String, BTreeSet<SourceId>>,
}

impl Sources {
    pub fn get(&self, id: &SourceId) -> Option<&Arc<Source>> {
        self.all.get(id)
    }

    pub fn by_secret(&self, stem_hash: &Digest) -> Option<&Arc<Source>> {
        self.all.get(self.by_secret.get(stem_hash)?)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Source>> {
        self.all.values()
    }

    /// A subject's sessions and API tokens, or a document's links, in the order of their IDs.
    pub fn of(&self, home: &str) -> impl Iterator<Item = &Arc<Source>> + use<'_> {
        self.by_home.get(home).into_iter().flatten().filter_map(|id| self.all.get(id))
    }

    pub(super) fn put(&mut self, source: Arc<Source>) {
        if let Some(earlier) = self.all.get(&source.id) {
            self.by_secret.remove(&earlier.secret_hash);
        }
        self.by_secret.insert(source.secret_hash, source.id.clone());
        self.by_home.entry(source.home().to_owned()).or_default().insert(source.id.clone());
        self.all.insert(source.id.clone(), source);
    }

    pub(super) fn remove(&mut self, id: &SourceId) {
        let Some(source) = self.all.remove(id) else { return };
        self.by_secret.remove(&source.secret_hash);
        if self.by_home.get_mut(source.home()).is_some_and(|ids| ids.remove(id) && ids.is_empty()) {
            self.by_home.remove(source.home());
        }
    }
}
