//! The encoding in which fields are hashed, as `docs/reference/audit-format.md` specifies it.

use sha2::{Digest as _, Sha256};
use tiergate_policies::Digest;

/// Hashes fields so that no two lists of them give the same bytes.
#[derive(Default)]
pub struct Canonical(Sha256);

impl Canonical {
    /// The fields follow `prefix`, whose length must be known to the reader.
    pub fn after(prefix: &[u8]) -> Self {
        Self(Sha256::new_with_prefix(prefix))
    }

    pub fn number(&mut self, value: u64) {
        self.0.update(value.to_be_bytes());
    }

    pub fn bytes(&mut self, value: impl AsRef<[u8]>) {
        self.number(value.as_ref().len() as u64);
        self.0.update(value);
    }

    pub fn optional(&mut self, value: Option<impl AsRef<[u8]>>) {
        self.0.update([u8::from(value.is_some())]);
        if let Some(value) = value {
            self.bytes(value);
        }
    }

    pub fn finish(self) -> Digest {
        self.0.finalize().into()
    }
}
