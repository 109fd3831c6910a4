//! Turns what a caller presented into a capability, verifying each token once.

use std::sync::{Arc, OnceLock};

use sha2::{Digest as _, Sha256};
use tiergate_policies::{Assumption, Credential, Digest};

use super::{Judge, check::Check, judge::Case};

/// A token as it arrived, or the lack of one. It has no `Debug`, to keep it out of logs.
pub struct Presented {
    token: Option<Arc<str>>,
    /// Stands for the token in caches.
    pub(super) key: Digest,
    credential: OnceLock<Credential>,
}

impl Presented {
    pub fn nothing() -> Arc<Self> {
        Arc::new(Self { token: None, key: Digest::default(), credential: Credential::Anonymous.into() })
    }

    pub fn token(bytes: &[u8]) -> Arc<Self> {
        let token = Some(String::from_utf8_lossy(bytes).into());
        Arc::new(Self { token, key: key_of(b't', bytes), credential: OnceLock::new() })
    }

    /// Stands for a subject that someone asks about.
    pub fn assumed(assumption: Assumption) -> Arc<Self> {
        let key = key_of(b'a', format!("{assumption:?}").as_bytes());
        Arc::new(Self { token: None, key, credential: Credential::Assumed(Arc::new(assumption)).into() })
    }

    pub fn text(&self) -> Option<Arc<str>> {
        self.token.clone()
    }

    pub fn credential(&self, judge: &Judge) -> &Credential {
        self.credential.get_or_init(|| {
            let verify = || judge.tokens.verify(self.token.as_deref().unwrap_or_default()).map(Arc::new);
            match judge.verified.get_or_insert_with(&self.key, verify) {
                Ok(capability) => Credential::Token(capability),
                Err(error) => Credential::Rejected(error.to_string().into()),
            }
        })
    }
}

/// The first byte keeps a token's text from ever sharing a key with an assumption.
fn key_of(kind: u8, bytes: &[u8]) -> Digest {
    Sha256::new_with_prefix([kind]).chain_update(bytes).finalize().into()
}

#[derive(Clone, Copy)]
pub struct Authenticate;

impl Check for Authenticate {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        case.recall(judge);
        case.unless_remembered(judge).is_none_or(|open| open.inquiry.is_authentic())
    }
}
