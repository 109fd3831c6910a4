//! Who calls: the token that they presented, and where they call from.

use std::sync::{Arc, OnceLock};

use sha2::{Digest as _, Sha256};
use tiergate_policies::{
    AssumedSubject, Credential, Digest, Origin, Purpose, Secret, SourceKind, Subject, Target, Timestamp,
    capability::{Capability, CaveatSet, RateClass, RootClaims, TokenError},
    session,
};

use super::{Authorizer, confirmation::Confirming};

/// A token as it arrived, or the lack of one. It has no `Debug`, to keep it out of logs.
#[derive(Clone)]
pub struct PresentedToken {
    token: Option<Arc<str>>,
    /// Stands for the token in caches.
    pub(super) key: Digest,
    credential: OnceLock<Credential>,
    /// What its bearer has said that the call is for.
    purpose: Option<Purpose>,
    pub(super) confirming: Confirming,
}

impl PresentedToken {
    fn new(token: Option<Arc<str>>, key: Digest, credential: OnceLock<Credential>) -> Arc<Self> {
        Arc::new(Self { token, key, credential, purpose: None, confirming: Confirming::default() })
    }

    pub fn nothing() -> Arc<Self> {
        Self::new(None, Digest::default(), Credential::Anonymous.into())
    }

    pub fn token(bytes: &[u8]) -> Arc<Self> {
        let token = Some(String::from_utf8_lossy(bytes).into());
        Self::new(token, key_of(b't', bytes), OnceLock::new())
    }

    /// A token that someone else has signed, and that stands for `capability`.
    pub fn verified(text: &str, capability: Capability) -> Arc<Self> {
        // The same text can come to stand for another source.
        let key = key_of(b'v', format!("{} {text}", capability.token_id().unwrap_or_default()).as_bytes());
        Self::new(Some(text.into()), key, Credential::Token(Arc::new(capability)).into())
    }

    /// Stands for a subject that someone asks about.
    pub fn assumed(assumption: AssumedSubject) -> Arc<Self> {
        let key = key_of(b'a', format!("{assumption:?}").as_bytes());
        Self::new(None, key, Credential::Assumed(Arc::new(assumption)).into())
    }

    /// Stands for a token that was verified earlier, and of which no usable copy was kept.
    pub fn restored(token: &Arc<Capability>) -> Arc<Self> {
        let key = key_of(b'k', token.token_id().unwrap_or_default().as_bytes());
        Self::new(None, key, Credential::Token(Arc::clone(token)).into())
    }

    /// Stands for proof that was found wanting before it reached the gate.
    pub fn rejected(cause: &str) -> Arc<Self> {
        Self::new(None, key_of(b'r', cause.as_bytes()), Credential::Rejected(cause.into()).into())
    }

    /// Whose rights it uses.
    pub fn principal(&self, authorizer: &Authorizer) -> Subject {
        let credential = self.credential(authorizer);
        credential.delegator().cloned().unwrap_or_else(|| credential.subject())
    }

    /// What `target` means when its bearer says it.
    pub fn resolve_target(&self, authorizer: &Authorizer, target: Target) -> Target {
        let principal = self.principal(authorizer);
        authorizer.index.read().as_meant_by(&principal, target)
    }

    pub fn text(&self) -> Option<Arc<str>> {
        self.token.clone()
    }

    pub fn credential(&self, authorizer: &Authorizer) -> &Credential {
        self.credential.get_or_init(|| {
            let verify = || resolve(authorizer, self.token.as_deref().unwrap_or_default()).map(Arc::new);
            match authorizer.verified_tokens.get_or_insert_with(&self.key, verify) {
                Ok(capability) => Credential::Token(capability),
                Err(error) => Credential::Rejected(error.to_string().into()),
            }
        })
    }
}

/// Every kind of credential becomes a capability here, so that the other layers know only one.
fn resolve(authorizer: &Authorizer, text: &str) -> Result<Capability, TokenError> {
    if let Some(secret) = Secret::parse(text.trim()) {
        let source = authorizer.index.read().sources().by_secret(&secret.stem_hash()).cloned();
        let source =
            source.filter(|source| source.id.kind() == SourceKind::Session || source.secret_hash == secret.hash());
        // A consent's refresh token works only at the token endpoint, where its client is checked.
        let source = source.filter(|source| source.consent().is_none()).ok_or(TokenError::UnknownSecret)?;
        Capability::standing_for(&*authorizer.tokens, &source.root(), &source.caveats())
    } else if session::is_session_token(text) {
        let (claims, key_id) = session::verify(&authorizer.keys, text.trim())?;
        let known = authorizer.index.read().sources().get(&claims.sid).map(|session| session.root());
        // Without its session it is refused by the next layer, under its user's name.
        let root = known.unwrap_or(RootClaims {
            subject: claims.sub,
            rate_class: RateClass::Standard,
            issued_at: Timestamp::from_seconds(claims.iat),
            access_version: 0,
            source: Some(claims.sid),
            ancestors: Vec::new(),
        });
        let caveats = CaveatSet { expires_at: Some(Timestamp::from_seconds(claims.exp)), ..CaveatSet::default() };
        let capability = Capability::standing_for(&*authorizer.tokens, &root, &caveats)?;
        Ok(Capability { key_id: Some(key_id), claims_version: Some(claims.workspace_claims_version), ..capability })
    } else {
        authorizer.tokens.verify(text)
    }
}

/// The first byte keeps a token's text from ever sharing a key with an assumption.
fn key_of(kind: u8, bytes: &[u8]) -> Digest {
    Sha256::new_with_prefix([kind]).chain_update(bytes).finalize().into()
}

/// Who makes a call: their token, and where they call from.
#[derive(Clone)]
pub struct Caller {
    pub presented: Arc<PresentedToken>,
    pub origin: Origin,
}

impl Caller {
    /// The same caller, with `purpose` after any that it has stated already. Each of its decisions records them.
    pub fn stating(self, purpose: Option<&Purpose>) -> Self {
        let Some(purpose) = purpose else { return self };
        let purpose = self.purpose().into_iter().chain([purpose]).cloned().reduce(Purpose::and);
        Self { presented: Arc::new(PresentedToken { purpose, ..PresentedToken::clone(&self.presented) }), ..self }
    }

    pub(super) fn purpose(&self) -> Option<&Purpose> {
        self.presented.purpose.as_ref()
    }
}
