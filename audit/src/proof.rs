//! A content proof: a tier's text with its authors, and the signed place in the log where the gateway vouched for it.
//!
//! `docs/reference/content-proofs.md` specifies the same bytes in prose.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_policies::{Subject, Timestamp};

use crate::{
    canonical::Canonical,
    checkpoint::{Checkpoint, PublicKey, SignatureKind},
    row::StoredRow,
    state::Hash,
    tree::{Subtree, Tree},
};

/// A run of characters that one edit wrote.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[schemars(rename = "BlamedRange")]
pub struct AuthoredRange {
    pub container: String,
    /// In Unicode code points.
    pub start: usize,
    pub end: usize,
    pub text: String,
    pub author: Option<String>,
    /// Null once its row has been pruned.
    pub decision_id: Option<String>,
    pub time: Option<Timestamp>,
    /// Who let it in, if that was not its author: the acceptor of a suggestion.
    pub accepted_by: Option<String>,
}

/// What a proof says.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Statement {
    /// `{docId}/{tier}`.
    pub tier: String,
    /// The tier held this text once that decision was stored.
    pub decision_id: String,
    /// The row of the seal. What was written before it rests on the database as it was found then.
    pub covered_from: String,
    pub ranges: Vec<AuthoredRange>,
    /// It is in the proof alone, so that the hash in the log confirms no guess at the text.
    #[serde(with = "hex")]
    salt: [u8; 16],
}

impl Statement {
    pub fn new(
        tier: String,
        decision_id: u64,
        covered_from: u64,
        ranges: Vec<AuthoredRange>,
    ) -> Result<Self, getrandom::Error> {
        let mut salt = [0; 16];
        getrandom::fill(&mut salt)?;
        Ok(Self { tier, decision_id: decision_id.to_string(), covered_from: covered_from.to_string(), ranges, salt })
    }

    pub fn hash(&self) -> Hash {
        let mut out = Canonical::after(&self.salt);
        out.bytes(&self.tier);
        out.bytes(&self.decision_id);
        out.bytes(&self.covered_from);
        for range in &self.ranges {
            out.bytes(&range.container);
            out.number(range.start as u64);
            out.number(range.end as u64);
            out.bytes(&range.text);
            out.optional(range.author.as_ref());
            out.optional(range.decision_id.as_ref());
            out.optional(range.time.map(|time| time.millis().to_be_bytes()));
            out.optional(range.accepted_by.as_ref());
        }
        Hash(out.finish())
    }

    /// The entry in the detail of the row that vouches for it.
    pub fn entry(&self) -> Value {
        json!({ "prove": { "decisionId": self.decision_id, "hash": self.hash() } })
    }
}

/// One file that can be checked with the log's public key alone.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct ContentProof {
    /// [`Self::FORMAT`].
    pub content_proof: u64,
    pub statement: Statement,
    /// The row that has the statement's hash.
    pub row: StoredRow,
    /// The hash of the row before it in its chain.
    pub prior: Hash,
    /// All earlier rows of the log.
    pub earlier: Vec<Subtree>,
    /// Of the log up to and including `row`.
    pub checkpoint: String,
    /// What the proof itself says that its key is. It proves nothing.
    pub key: String,
}

impl ContentProof {
    pub const FORMAT: u64 = 1;
    /// That of the row which vouches for a statement.
    pub const OPERATION: &str = "prove";

    /// The error says which link from the text to the signature is broken.
    pub fn check(&self, key: &PublicKey) -> Result<(), String> {
        let StoredRow { row, hash } = &self.row;
        let is_the_gateways =
            row.verdict.operation == Self::OPERATION && row.verdict.subject == Subject::gateway().as_str();
        if !is_the_gateways || *row.chain != self.statement.tier {
            return Err("its row is not one in which the gateway vouches for this tier".into());
        }
        if !row.changes().contains(&self.statement.entry()) {
            return Err("its text or its authors are not those that the gateway vouched for".into());
        }
        if !row.has_known_format() || row.hash(&self.prior.0) != *hash {
            return Err("its row was changed".into());
        }
        let signed = key.open(&self.checkpoint, SignatureKind::Checkpoint);
        let signed = signed.map_err(|cause| format!("its checkpoint cannot be trusted: {cause}"))?;
        let mut tree = Tree::default();
        let fits = self.earlier.iter().all(|subtree| tree.add(*subtree)) && tree.add(Subtree::leaf(hash));
        if !fits || tree.size() != row.id || Checkpoint::of(&tree) != signed {
            return Err("its row is not in the log that the checkpoint signs".into());
        }
        Ok(())
    }
}
