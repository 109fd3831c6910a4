//! What a recorded decision says of the token that its call was made with.

use super::{Inputs, inputs::Caller};
use crate::{capability, capability::RootClaims};

impl Inputs {
    /// What the issuer vouched for in the caller's token. `None` for a caller without one.
    pub fn root_claims(&self) -> Option<RootClaims> {
        let Caller::Token(blocks) = &self.caller else { return None };
        capability::restore(blocks).ok().map(|token| token.claims.root)
    }
}
