//! A decision's inputs, as a row names them.

use sha2::{Digest as _, Sha256};
use tiergate_policies::Digest;

/// Inputs hold personal data, so they are kept apart from the chain. The salt is random and goes
/// with them: once they are erased, their hash confirms no guess at what they were.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SealedInputs {
    pub salt: Vec<u8>,
    pub json: String,
}

impl SealedInputs {
    pub fn new(json: &str) -> Result<Self, getrandom::Error> {
        let mut salt = vec![0; 16];
        getrandom::fill(&mut salt)?;
        Ok(Self { salt, json: json.to_owned() })
    }

    pub fn hash(&self) -> Digest {
        Sha256::new_with_prefix(&self.salt).chain_update(&self.json).finalize().into()
    }
}
