//! Extends the tree over new rows, and signs it.

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, Iterable, QueryFilter, QueryOrder, QuerySelect};
use tiergate_audit::{Checkpoint, SignatureKind, Signer, Tree};

use super::{AuditLogView, SignedTree, name_of, rows};
use crate::{
    error::StoreError,
    tables::{audit_rows, digest, put, tree_heads},
};

pub(crate) async fn save(
    db: &impl ConnectionTrait,
    claim: SignatureKind,
    signed: &SignedTree,
) -> Result<(), StoreError> {
    let tree = serde_json::json!(signed.tree).to_string();
    let note = signed.note.clone();
    let public_key = signed.public_key.clone();
    let row = tree_heads::Model { claim: name_of(claim).to_owned(), tree, note, public_key };
    Ok(put::<tree_heads::Entity>(db, row, tree_heads::Column::iter()).await?)
}

impl SignedTree {
    pub(crate) fn new(tree: Tree, claim: SignatureKind, signer: &Signer) -> Result<Self, StoreError> {
        Ok(Self {
            note: signer.sign(&tree, claim).map_err(StoreError::unreadable)?,
            tree,
            public_key: signer.public.to_string(),
        })
    }
}

impl AuditLogView {
    /// The gateway builds only on what it has signed itself, so whoever can write the database cannot have it sign another past.
    pub(crate) async fn trusted(
        &self,
        claim: SignatureKind,
        signer: &Signer,
    ) -> Result<Option<SignedTree>, StoreError> {
        match self.signed(claim).await? {
            Some(signed) if signer.public.open(&signed.note, claim) != Ok(Checkpoint::of(&signed.tree)) => {
                Err(StoreError::unreadable(format!(
                    "the stored {} is not one that checkpoint.key signed; put back the key, or run `tiergate audit verify`",
                    name_of(claim)
                )))
            }
            signed => Ok(signed),
        }
    }

    /// Adds the rows up to the one with the ID `last`.
    pub(crate) async fn extend(&mut self, tree: &mut Tree, last: u64) -> Result<(), StoreError> {
        let mut hashes = Vec::new().into_iter();
        while tree.size() < last {
            if hashes.as_slice().is_empty() {
                hashes = self.hashes_after(tree.size()).await?.into_iter();
            }
            let due = tree.size() + 1;
            let Some((_, hash)) = hashes.next().filter(|(id, _)| id.cast_unsigned() == due) else {
                return Err(StoreError::unreadable(format!("row {due} of the log is missing")));
            };
            tree.add_row(&digest(&hash)?);
        }
        Ok(())
    }

    /// The IDs and hashes of the next rows after `id`.
    async fn hashes_after(&mut self, id: u64) -> Result<Vec<(i64, Vec<u8>)>, StoreError> {
        if self.run_after(id).await?.is_some() {
            let rows = rows::whole(self.page_after(id).await?)?;
            return Ok(rows.into_iter().map(|stored| (stored.row.id.cast_signed(), stored.hash.to_vec())).collect());
        }
        let later =
            audit_rows::Entity::find().select_only().columns([audit_rows::Column::Id, audit_rows::Column::Hash]);
        let later = later.filter(audit_rows::Column::Id.gt(id.cast_signed())).order_by_asc(audit_rows::Column::Id);
        Ok(later.limit(10_000).into_tuple().all(&self.db).await?)
    }
}
