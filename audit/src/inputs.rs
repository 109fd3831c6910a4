//! A decision's inputs, as a row names them.

use sha2::{Digest as _, Sha256};
use tiergate_policies::{Digest, Evaluation};

use crate::row::Row;

/// Inputs hold personal data, so they are kept apart from the chain. The salt is random and goes
/// with them: once they are erased, their hash confirms no guess at what they were.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealedInputs {
    #[serde(with = "hex")]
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

/// The call that `row` records, ready to be decided again; or why it cannot be.
pub fn restore(row: &Row, sealed: Option<&SealedInputs>) -> Result<Evaluation, String> {
    let sealed = sealed.ok_or("its inputs are missing, or were erased")?;
    if sealed.hash() != row.verdict.inputs_hash {
        return Err("its inputs were changed".into());
    }
    let inputs = serde_json::from_str(&sealed.json).map_err(|e| format!("its inputs cannot be read: {e}"))?;
    Evaluation::restore(inputs, row.time).map_err(|error| error.to_string())
}
