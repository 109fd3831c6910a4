//! The gateway's signing keys, by version. Whether a version is still trusted is a matter of access,
//! and is checked with each call.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use biscuit_auth::{Algorithm, KeyPair, PrivateKey};
use sha2::{Digest as _, Sha256};

use super::TokenError;

/// One version: an Ed25519 key for Biscuits, and one derived from it for session tokens, so that no
/// signature of one kind can pass for the other.
pub(crate) struct Key {
    pub id: u32,
    pub biscuit: KeyPair,
    pub session: KeyPair,
}

#[derive(Default)]
struct Keys {
    all: BTreeMap<u32, Arc<Key>>,
    signing: u32,
}

/// Every version of the key that signs Biscuits and session tokens.
#[derive(Default)]
pub struct Keyring(RwLock<Keys>);

impl Keyring {
    /// In hex.
    pub fn generate_secret() -> String {
        KeyPair::new().private().to_bytes_hex()
    }

    pub fn add(&self, id: u32, secret: &str) -> Result<(), TokenError> {
        let root = PrivateKey::from_bytes_hex(secret, Algorithm::Ed25519).map_err(|_| TokenError::BadKey)?;
        let seed = Sha256::new_with_prefix("tiergate session key").chain_update(root.to_bytes()).finalize();
        let session = PrivateKey::from_bytes(&seed, Algorithm::Ed25519).map_err(|_| TokenError::BadKey)?;
        let key = Key { id, biscuit: KeyPair::from(&root), session: KeyPair::from(&session) };
        self.0.write().unwrap_or_else(PoisonError::into_inner).all.insert(id, Arc::new(key));
        Ok(())
    }

    pub fn sign_with(&self, id: u32) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).signing = id;
    }

    /// In hex.
    pub fn biscuit_public_key(&self, id: u32) -> Option<String> {
        self.get(id).map(|key| key.biscuit.public().to_bytes_hex())
    }

    /// The version that signs now.
    pub fn signing_id(&self) -> u32 {
        self.0.read().unwrap_or_else(PoisonError::into_inner).signing
    }

    /// A secret for one `purpose`, which every node derives alike from version `id`.
    pub fn derived_secret(&self, id: u32, purpose: &str) -> Option<[u8; 32]> {
        let root = self.get(id)?.biscuit.private().to_bytes();
        Some(Sha256::new_with_prefix(format!("tiergate {purpose}")).chain_update(root).finalize().into())
    }

    pub(crate) fn get(&self, id: u32) -> Option<Arc<Key>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).all.get(&id).cloned()
    }

    pub(crate) fn signing(&self) -> Result<Arc<Key>, TokenError> {
        let keys = self.0.read().unwrap_or_else(PoisonError::into_inner);
        keys.all.get(&keys.signing).cloned().ok_or_else(|| TokenError::Build("there is no signing key".into()))
    }
}
