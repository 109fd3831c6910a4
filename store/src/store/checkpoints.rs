//! Signing what is stored.

use std::sync::Arc;

use sea_orm::{ColumnTrait, DbErr, EntityTrait, QueryFilter, sea_query::Expr};
use tiergate_audit::{SignatureKind, Signer};
use tokio::time::timeout;

use super::Store;
use crate::{
    audit_log::{SignedTree, name_of, save},
    error::StoreError,
    log::STALLED_AFTER,
    state::baseline,
    tables::tree_heads,
};

impl Store {
    /// From now on, `signer` signs the notes of what each commit stores. A second call has no effect.
    pub fn sign_notes_with(&self, signer: Arc<Signer>) {
        self.log.sign_notes_with(signer);
    }

    /// Signs what is stored under a new key. That has a new origin too, so it passes for no earlier log.
    pub async fn adopt_key(&self, signer: &Signer) -> Result<(), StoreError> {
        let mut audit_log = self.open_audit_log().await?;
        for claim in [SignatureKind::Start, SignatureKind::Checkpoint] {
            if let Some(signed) = audit_log.signed(claim).await? {
                tracing::warn!(
                    earlier = signed.public_key,
                    "the checkpoint key was missing; the log goes on under a new one"
                );
                save(&self.writer, claim, &SignedTree::new(signed.tree, claim, signer)?).await?;
            }
        }
        let is_just_sealed = baseline::is_unrecorded(&audit_log.db, audit_log.last_id().await?).await?;
        if !is_just_sealed && audit_log.signed_baseline(&signer.public).await?.is_none() {
            baseline::seal_again(&self.writer, &self.loads).await?;
        }
        Ok(())
    }

    /// Signs all that is stored now, unless the latest checkpoint covers it.
    pub async fn checkpoint(&self, signer: &Signer) -> Result<SignedTree, StoreError> {
        let _signing = self.signing.lock().await;
        let mut audit_log = self.open_audit_log().await?;
        let latest = audit_log.trusted(SignatureKind::Checkpoint, signer).await?;
        let mut tree = match &latest {
            Some(latest) => latest.tree.clone(),
            None => audit_log.trusted(SignatureKind::Start, signer).await?.map(|start| start.tree).unwrap_or_default(),
        };
        let last = audit_log.last_id().await?;
        if last < tree.size() {
            return Err(StoreError::unreadable("the log is shorter than its checkpoint; run `tiergate audit verify`"));
        }
        audit_log.extend(&mut tree, last).await?;
        let latest = match latest {
            Some(latest) if latest.tree == tree => return Ok(latest),
            earlier => earlier,
        };
        let signed = SignedTree::new(tree, SignatureKind::Checkpoint, signer)?;
        if self.log.is_stalled() {
            return Err(DbErr::Custom("the checkpoint cannot be written while the commit log is stalled".into()).into());
        }
        let saved = timeout(STALLED_AFTER, self.save_checkpoint(&signed, latest)).await;
        saved.map_err(|_| DbErr::Custom("the checkpoint could not be written in time".into()))??;
        Ok(signed)
    }

    async fn save_checkpoint(&self, signed: &SignedTree, previous: Option<SignedTree>) -> Result<(), StoreError> {
        let Some(previous) = previous else { return save(&self.writer, SignatureKind::Checkpoint, signed).await };
        // Unless another node has signed meanwhile, perhaps more.
        use tree_heads::Column::{Claim as Name, Note, Tree as Subtrees};
        let update = tree_heads::Entity::update_many()
            .col_expr(Subtrees, Expr::value(serde_json::json!(signed.tree).to_string()))
            .col_expr(Note, Expr::value(&signed.note));
        update
            .filter(Name.eq(name_of(SignatureKind::Checkpoint)))
            .filter(Note.eq(previous.note))
            .exec(&self.writer)
            .await?;
        Ok(())
    }
}
