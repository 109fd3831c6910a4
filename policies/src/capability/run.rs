//! The run that an agent's token belongs to.

use super::Capability;
use crate::model::{RunId, SourceId, SourceKind, TokenId};

impl Capability {
    /// `None` unless the token is an agent's. No block that is appended later changes it, and nor does a refresh.
    pub fn run(&self) -> Option<RunId> {
        let delegation = self.delegation_id()?;
        Some(self.consent_id().map_or_else(|| RunId::starting_with(delegation.as_str()), RunId::of_consent))
    }

    /// The ID of the block that names the agent. Revoking it ends every token that was derived from that block.
    pub fn delegation_id(&self) -> Option<&TokenId> {
        self.block_ids.get(self.caveats.agent_block()?)
    }

    /// The consent that an MCP client got the token under. All tokens of one consent are one run.
    pub fn consent_id(&self) -> Option<&SourceId> {
        self.claims.root.source.as_ref().filter(|source| source.kind() == SourceKind::Consent)
    }
}
