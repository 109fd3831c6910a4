//! What a recorded decision says of the token that its call was made with.

use super::{Inputs, inputs::Caller};
use crate::{capability, capability::RootClaims, model::TokenId};

impl Inputs {
    /// What the issuer vouched for in the caller's token. `None` for a caller without one.
    pub fn root_claims(&self) -> Option<RootClaims> {
        let Caller::Token(blocks) = &self.caller else { return None };
        capability::restore(blocks).ok().map(|token| token.claims.root)
    }

    /// The IDs of the Biscuits that the caller's was derived from. `None` if there are some, and an earlier release
    /// did not record them.
    pub fn parent_tokens(&self) -> Option<&[TokenId]> {
        let has_parents = matches!(&self.caller, Caller::Token(blocks) if blocks.len() > 1);
        (!has_parents || !self.parent_tokens.is_empty()).then_some(&self.parent_tokens)
    }
}
