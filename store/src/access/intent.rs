//! A call of a destructive tool, held until its user answers.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use tiergate_policies::{
    DocId, IntentId, Piece, Subject, Target, TierTag, Timestamp, TokenId, ToolName,
    capability::{self, Capability, TokenError, UnsignedBlock},
};

/// A tool's call that waits for its user to confirm it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Intent {
    pub id: IntentId,
    pub user: Subject,
    pub agent: Option<AgentToken>,
    pub document: DocId,
    pub tier: TierTag,
    pub tool: ToolName,
    pub arguments: Map<String, Value>,
    pub state: IntentState,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum IntentState {
    Pending,
    Confirmed,
    Declined,
    Expired,
}

/// Enough of the agent's token to decide its call again, and too little to present.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AgentToken {
    pub subject: Subject,
    blocks: Vec<UnsignedBlock>,
    block_ids: Vec<TokenId>,
    key_id: Option<u32>,
}

impl AgentToken {
    pub fn of(token: &Capability) -> Self {
        let subject = token.claims.caller().clone();
        let blocks = token.caveats.unsigned_blocks().to_vec();
        Self { subject, blocks, block_ids: token.block_ids.clone(), key_id: token.key_id }
    }

    pub fn restore(&self) -> Result<Capability, TokenError> {
        Ok(Capability { block_ids: self.block_ids.clone(), key_id: self.key_id, ..capability::restore(&self.blocks)? })
    }
}

impl Intent {
    pub fn state_at(&self, now: Timestamp) -> IntentState {
        if self.state == IntentState::Pending && self.expires_at <= now { IntentState::Expired } else { self.state }
    }

    pub fn target(&self) -> Target {
        Target::Piece(
            self.document.clone(),
            self.tier.clone(),
            Piece::Intent { id: self.id.clone(), user: self.user.clone() },
        )
    }

    /// Of the arguments as compact JSON, with keys in order.
    pub fn arguments_sha256(&self) -> String {
        let mut arguments = Value::from(self.arguments.clone());
        arguments.sort_all_objects();
        hex::encode(Sha256::digest(arguments.to_string()))
    }
}
