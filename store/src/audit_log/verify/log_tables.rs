//! Checks what the log's own tables hold beyond the rows: chains' heads, signed trees, and the index of inputs.

use sea_orm::{ConnectionTrait, EntityTrait};
use sha2::{Digest, Sha256};
use tiergate_audit::{Checkpoint, Finding, Findings, PublicKey, SealedInputs, SignatureKind, Tree, Verifier};

use crate::{
    audit_log::name_of,
    error::StoreError,
    state::{Cell, Table, scan},
    tables::{audit_inputs, chains, from_json, tree_heads},
};

const PAGE_INPUTS: u64 = 500;

pub(super) async fn check_chains(db: &impl ConnectionTrait, verifier: &mut Verifier) -> Result<(), StoreError> {
    let stored = chains::Entity::find().all(db).await?;
    verifier.check_heads(stored.iter().map(|chain| (chain.name.as_str(), chain.head().unwrap_or_default())).collect());
    Ok(())
}

/// The verifier has checked the notes. The gateway goes on from the trees beside them.
pub(super) async fn check_signed_trees(db: &impl ConnectionTrait, findings: &mut Findings) -> Result<(), StoreError> {
    for row in tree_heads::Entity::find().all(db).await? {
        if !is_signed(&row) {
            findings.push(Finding::general(format!("tree_heads/{} is not a tree that its key has signed", row.claim)));
        }
    }
    Ok(())
}

fn is_signed(row: &tree_heads::Model) -> bool {
    let kind = [SignatureKind::Start, SignatureKind::Checkpoint].into_iter().find(|kind| name_of(*kind) == row.claim);
    let (Some(kind), Ok(key), Ok(tree)) = (kind, row.public_key.parse::<PublicKey>(), from_json::<Tree>(&row.tree))
    else {
        return false;
    };
    let tree_as_written = serde_json::json!(tree).to_string();
    let is_as_written = key.to_string() == row.public_key && tree_as_written == row.tree;
    is_as_written && key.open(&row.note, kind) == Ok(Checkpoint::of(&tree))
}

/// A commit finds inputs by their fingerprint. A wrong one would have a later decision recorded with other inputs.
pub(super) async fn check_inputs(db: &impl ConnectionTrait, findings: &mut Findings) -> Result<(), StoreError> {
    let is_sound = |row: Vec<Cell>| match <[Cell; 5]>::try_from(row) {
        Ok([Cell::Bytes(hash), Cell::Bytes(fingerprint), Cell::Bytes(salt), Cell::Text(json), _]) => {
            fingerprint == *Sha256::digest(&json) && hash == SealedInputs { salt, json }.hash()
        }
        _ => false,
    };
    scan(db, &Table::of::<audit_inputs::Entity>(), PAGE_INPUTS, findings, is_sound).await
}
