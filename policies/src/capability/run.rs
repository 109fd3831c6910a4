//! The run that an agent's token belongs to.

use super::Capability;
use crate::model::{RunId, TokenId};

impl Capability {
    /// `None` unless the token is an agent's. No block that is appended later changes it.
    pub fn run(&self) -> Option<RunId> {
        self.delegation_id().map(|block| RunId::starting_with(block.as_str()))
    }

    /// The ID of the block that names the agent. Revoking it ends every token that was derived from that block.
    pub fn delegation_id(&self) -> Option<&TokenId> {
        self.block_ids.get(self.caveats.agent_block()?)
    }
}
