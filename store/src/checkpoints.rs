//! Extends the tree over new rows, and signs it.

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbErr, EntityTrait, Iterable, QueryFilter, QueryOrder, QuerySelect, sea_query::Expr,
};
use tiergate_audit::{Checkpoint, Claim, Signer, Tree};
use tokio::time::timeout;

use crate::{
    Journal, SignedTree, Store, StoreError,
    journal::name_of,
    log::STALLED_AFTER,
    rows,
    tables::{audit_rows, digest, put, tree_heads},
};

pub(crate) async fn save(db: &impl ConnectionTrait, claim: Claim, signed: &SignedTree) -> Result<(), StoreError> {
    let (tree, note, public_key) =
        (serde_json::json!(signed.tree).to_string(), signed.note.clone(), signed.public_key.clone());
    let row = tree_heads::Model { claim: name_of(claim).to_owned(), tree, note, public_key };
    Ok(put::<tree_heads::Entity>(db, row, tree_heads::Column::iter()).await?)
}

impl SignedTree {
    pub(crate) fn new(tree: Tree, claim: Claim, signer: &Signer) -> Result<Self, StoreError> {
        Ok(Self {
            note: signer.sign(&tree, claim).map_err(StoreError::unreadable)?,
            tree,
            public_key: signer.public.to_string(),
        })
    }
}

impl Journal {
    /// The gateway builds only on what it has signed itself, so whoever can write the database cannot have it sign another past.
    pub(crate) async fn trusted(&self, claim: Claim, signer: &Signer) -> Result<Option<SignedTree>, StoreError> {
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

    /// Takes the next rows' hashes. Returns whether there were any.
    async fn extend(&mut self, tree: &mut Tree) -> Result<bool, StoreError> {
        let hashes: Vec<(i64, Vec<u8>)> = if self.run_after(tree.size()).await?.is_some() {
            let rows = rows::whole(self.page_after(tree.size()).await?)?;
            rows.into_iter().map(|stored| (stored.row.id.cast_signed(), stored.hash.to_vec())).collect()
        } else {
            let later =
                audit_rows::Entity::find().select_only().columns([audit_rows::Column::Id, audit_rows::Column::Hash]);
            let later =
                later.filter(audit_rows::Column::Id.gt(tree.size().cast_signed())).order_by_asc(audit_rows::Column::Id);
            later.limit(10_000).into_tuple().all(&self.db).await?
        };
        for (id, hash) in &hashes {
            if id.cast_unsigned() != tree.size() + 1 {
                return Err(StoreError::unreadable(format!("row {} of the log is missing", tree.size() + 1)));
            }
            tree.add_row(&digest(hash)?);
        }
        Ok(!hashes.is_empty())
    }
}

impl Store {
    /// Signs what is stored under a new key. That has a new origin too, so it passes for no earlier log.
    pub async fn adopt_key(&self, signer: &Signer) -> Result<(), StoreError> {
        let journal = self.open_journal().await?;
        for claim in [Claim::Start, Claim::Checkpoint] {
            if let Some(signed) = journal.signed(claim).await? {
                tracing::warn!(
                    earlier = signed.public_key,
                    "the checkpoint key was missing; the log goes on under a new one"
                );
                save(&self.writer, claim, &SignedTree::new(signed.tree, claim, signer)?).await?;
            }
        }
        Ok(())
    }

    /// Signs all that is stored now, unless the latest checkpoint covers it.
    pub async fn checkpoint(&self, signer: &Signer) -> Result<SignedTree, StoreError> {
        let _signing = self.signing.lock().await;
        let mut journal = self.open_journal().await?;
        let latest = journal.trusted(Claim::Checkpoint, signer).await?;
        let mut tree = match &latest {
            Some(latest) => latest.tree.clone(),
            None => journal.trusted(Claim::Start, signer).await?.map(|start| start.tree).unwrap_or_default(),
        };
        if journal.last_id().await? < tree.size() {
            return Err(StoreError::unreadable("the log is shorter than its checkpoint; run `tiergate audit verify`"));
        }
        while journal.extend(&mut tree).await? {}
        let latest = match latest {
            Some(latest) if latest.tree == tree => return Ok(latest),
            earlier => earlier,
        };
        let signed = SignedTree::new(tree, Claim::Checkpoint, signer)?;
        let saved = timeout(STALLED_AFTER, self.save_checkpoint(&signed, latest)).await;
        saved.map_err(|_| DbErr::Custom("the checkpoint could not be written in time".into()))??;
        Ok(signed)
    }

    async fn save_checkpoint(&self, signed: &SignedTree, previous: Option<SignedTree>) -> Result<(), StoreError> {
        let Some(previous) = previous else { return save(&self.writer, Claim::Checkpoint, signed).await };
        // Unless another node has signed meanwhile, perhaps more.
        use tree_heads::Column::{Claim as Name, Note, Tree as Subtrees};
        let update = tree_heads::Entity::update_many()
            .col_expr(Subtrees, Expr::value(serde_json::json!(signed.tree).to_string()))
            .col_expr(Note, Expr::value(&signed.note));
        update.filter(Name.eq(name_of(Claim::Checkpoint))).filter(Note.eq(previous.note)).exec(&self.writer).await?;
        Ok(())
    }
}
