//! A call that is held until its user answers.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use tiergate_policies::{
    Action, Arguments, AskingPolicy, Author, DocId, IntentId, Origin, Piece, Purpose, RunId, Subject, Target, TierTag,
    Timestamp, TokenId, ToolName,
    capability::{self, Capability, TokenError, UnsignedBlock},
};

use super::{Access, Change};

/// A call that waits for its user to confirm it. Release 0.1.0 held only tools, and stored no field that has a default.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Intent {
    pub id: IntentId,
    pub user: Subject,
    pub agent: Option<AgentToken>,
    pub document: DocId,
    pub tier: TierTag,
    /// `None` unless the call is a tool's.
    pub tool: Option<ToolName>,
    /// The tool's.
    pub arguments: Map<String, Value>,
    pub state: IntentState,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    /// The route's method and path, or [`Self::BATCH`].
    #[serde(default = "tool_call")]
    pub operation: String,
    #[serde(default)]
    pub run: Option<RunId>,
    #[serde(default)]
    pub purpose: Option<Purpose>,
    /// The policies that the user is asked about.
    #[serde(default)]
    pub policies: Vec<AskingPolicy>,
    /// Names the effect of `changes`, with `policies`.
    #[serde(default)]
    pub version: Option<String>,
    /// How often the question has changed since it was first asked.
    #[serde(default)]
    pub revision: u32,
    /// Only a socket's batch has them.
    #[serde(default)]
    pub ops: Option<HeldOps>,
    /// This and `changes` are kept only while the intent waits.
    #[serde(default)]
    pub held: Option<HeldCall>,
    #[serde(default)]
    pub changes: Vec<HeldChange>,
    /// About how much it takes to store.
    #[serde(default)]
    pub bytes: usize,
}

fn tool_call() -> String {
    Intent::TOOL_CALL.to_owned()
}

/// All that it takes to decide a call again, and to run its handler.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HeldCall {
    pub action: Action,
    pub resource: String,
    pub arguments: Option<Arguments>,
    pub origin: Origin,
    pub params: Vec<(String, String)>,
    pub query: String,
    pub headers: BTreeMap<String, String>,
    /// In base64.
    pub body: String,
}

/// What a held call changes in one room.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HeldChange {
    pub tier: TierTag,
    /// The author of the fork, if the room is one.
    pub suggester: Option<Author>,
    /// As the user is shown it.
    pub shown: Value,
}

/// The IDs of a held batch's ops.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldOps {
    /// What follows the tier in the room's ID.
    pub room: String,
    /// Each is a peer ID, a first counter, and the counter after the last.
    pub spans: Vec<(u64, i32, i32)>,
}

impl HeldOps {
    pub fn overlaps(&self, other: &Self) -> bool {
        let is_among_others = |(peer, start, end): &(u64, i32, i32)| {
            other.spans.iter().any(|(their_peer, from, to)| peer == their_peer && start < to && from < end)
        };
        self.room == other.room && self.spans.iter().any(is_among_others)
    }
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
    /// The operation of a tool's call.
    pub const TOOL_CALL: &str = "POST /documents/{id}/tools/{tool}";
    /// The operation of a socket's batch.
    pub const BATCH: &str = "update";

    /// The same intent once its wait is over, without the call and its diff.
    pub fn answered(&self, state: IntentState) -> Self {
        Self { state, held: None, changes: Vec::new(), ..self.clone() }
    }

    /// That of its agent, however old the intent is.
    pub fn run(&self) -> Option<RunId> {
        self.run.clone().or_else(|| self.agent.as_ref()?.restore().ok()?.run())
    }

    /// Whether it may quote the tier.
    pub fn touches(&self, document: &DocId, tier: &TierTag) -> bool {
        self.document == *document && (self.tier == *tier || self.changes.iter().any(|change| change.tier == *tier))
    }

    /// For an audit row, which must hold no free text.
    pub(super) fn describe(&self) -> Value {
        let mut described = json!({
            "id": self.id, "state": self.state, "tool": self.tool, "argumentsSha256": self.arguments_sha256(),
            "expiresAt": self.expires_at, "document": self.document, "tier": self.tier, "user": self.user,
            "agent": self.agent.as_ref().map(|agent| &agent.subject),
        });
        let policies: Vec<_> = self.policies.iter().map(|policy| &policy.id).collect();
        let further = [
            self.tool.is_none().then(|| ("operation".to_owned(), json!(self.operation))),
            (!policies.is_empty()).then(|| ("policies".to_owned(), json!(policies))),
            (self.revision > 0).then(|| ("revision".to_owned(), json!(self.revision))),
        ];
        if let Some(fields) = described.as_object_mut() {
            fields.extend(further.into_iter().flatten());
        }
        described
    }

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

impl Access {
    /// For a tier whose text is destroyed. An intent's diff, arguments and purpose may all quote that text.
    pub fn removal_of_intents_on(&self, document: &DocId, tier: &TierTag) -> Vec<Change> {
        let quoting = self.intents().values().filter(|intent| intent.touches(document, tier));
        quoting.map(|intent| Change::RemoveIntent(intent.id.clone())).collect()
    }
}
