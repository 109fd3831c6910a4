//! Turns what a caller presented into a capability, verifying each token once.

use std::sync::{Arc, OnceLock};

use sha2::{Digest as _, Sha256};
use tiergate_policies::{Credential, Digest};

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
        Arc::new(Self { token, key: Sha256::digest(bytes).into(), credential: OnceLock::new() })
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

#[derive(Clone, Copy)]
pub struct Authenticate;

impl Check for Authenticate {
    fn passes(self, judge: &Judge, case: &mut Case) -> bool {
        case.recall(judge);
        case.unless_remembered(judge).is_none_or(|open| open.inquiry.is_authentic())
    }
}
