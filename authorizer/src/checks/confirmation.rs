//! The callers of a call that can wait for its user's confirmation.

use std::sync::Arc;

use sha2::{Digest as _, Sha256};
use tiergate_policies::Confirmation;

use super::{Authorizer, Caller, PresentedToken};

/// How a caller's decisions treat the policies with `@confirm`.
#[derive(Debug, Clone, Default)]
pub(super) struct Confirming {
    /// A decision that asks for a confirmation is given as a [rehearsal](tiergate_policies::Decision::for_rehearsal).
    pub is_rehearsing: bool,
    pub confirmation: Option<Confirmation>,
}

impl Caller {
    /// The same caller, who may try a call out though it needs a confirmation.
    ///
    /// Whoever makes a call with it must commit nothing if one of its decisions is a rehearsal.
    pub fn rehearsing(self, authorizer: &Authorizer) -> Self {
        self.confirming(authorizer, Confirming { is_rehearsing: true, confirmation: None })
    }

    /// Like [`Self::rehearsing`], with `confirmation` among the inputs of each decision.
    pub fn confirmed(self, authorizer: &Authorizer, confirmation: Confirmation) -> Self {
        self.confirming(authorizer, Confirming { is_rehearsing: true, confirmation: Some(confirmation) })
    }

    fn confirming(self, authorizer: &Authorizer, confirming: Confirming) -> Self {
        // The token is verified under its own key, and the copy keeps the result.
        self.presented.credential(authorizer);
        let mut presented = PresentedToken::clone(&self.presented);
        // Other callers must never find these decisions in the cache.
        presented.key = Sha256::new_with_prefix(b"c")
            .chain_update(presented.key)
            .chain_update(format!("{confirming:?}"))
            .finalize()
            .into();
        presented.confirming = confirming;
        Self { presented: Arc::new(presented), ..self }
    }
}
