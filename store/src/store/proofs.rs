//! The store's part of a content proof: content that follows from its tier's rows, and a signed row that vouches for it.

use sea_orm::EntityTrait;
use tiergate_audit::{
    ChainHead, ContentProof, Finding, Findings, PublicKey, Row, SignatureKind, Signer, Statement, StoredRow,
    state::{Baseline, Hash, LoggedState, RoomState, StateNote},
};
use tiergate_policies::{Permit, Target};

use super::Store;
use crate::{
    audit_log::AuditLogView,
    error::StoreError,
    tables::{CONTENT, StoredRoom, chain_starts, content::RoomRows, digest},
};

/// Why there is no proof.
#[derive(Debug, thiserror::Error)]
pub enum ProofError {
    #[error("what is stored does not follow from the log: {0}")]
    Unsound(Finding),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A tier's content as it is stored, which has been held against the tier's rows.
pub struct CheckedContent {
    pub room: StoredRoom,
    pub place: CheckedPlace,
    /// The row of the seal.
    pub covered_from: u64,
}

/// How far a tier's chain has been checked.
#[derive(Clone, Copy)]
pub struct CheckedPlace {
    /// The log's last row at the time.
    pub last_row: u64,
    head: ChainHead,
}

/// Moves `head` on to `stored`, and reports it unless it belongs there.
fn follow(head: &mut ChainHead, StoredRow { row, hash }: &StoredRow, findings: &mut Findings) {
    if row.seq != head.seq + 1 || row.hash(&head.hash) != *hash {
        findings.push(Finding::at(row, "it does not follow the row before it"));
    }
    *head = ChainHead { seq: row.seq, hash: *hash };
}

fn unless_any(findings: Findings) -> Result<(), ProofError> {
    findings.first.into_iter().next().map_or(Ok(()), |finding| Err(ProofError::Unsound(finding)))
}

impl AuditLogView {
    /// The content of the tier whose chain is `chain`. `visit` sees each row of that chain, in order.
    pub async fn checked_content(
        &mut self,
        chain: &str,
        key: &PublicKey,
        mut visit: impl FnMut(&Row),
    ) -> Result<CheckedContent, ProofError> {
        let Some((_, Baseline { as_of, coverage, state })) = self.signed_baseline(key).await? else {
            return Err(ProofError::Unsound(Finding::general("state_baseline is not the one that the gateway signed")));
        };
        let mut logged = LoggedState::new(state, as_of);
        let mut head = self.start_of(chain).await?;
        let mut findings = Findings::default();
        let take = |stored: StoredRow| {
            follow(&mut head, &stored, &mut findings);
            let mut note = StateNote::of(&stored.row);
            if stored.row.id > as_of {
                findings.extend(note.check_signature(key, &stored.row));
            }
            note.loaded_rooms.retain(|part, _| part == CONTENT);
            let note = StateNote { table_rows: Default::default(), loaded_access: None, ..note };
            logged.apply(&stored.row, note, &mut findings);
            visit(&stored.row);
        };
        self.rows_of_chain(chain, 0, take).await?;

        let stored = RoomRows::read(&self.db, chain, CONTENT).await.map_err(StoreError::from)?;
        let logged = logged.into_state();
        let empty = RoomState::default();
        logged.room(chain, CONTENT).unwrap_or(&empty).compare(&stored.hashes(), chain, CONTENT, &mut findings);
        unless_any(findings)?;
        let place = CheckedPlace { last_row: self.last_id().await?, head };
        Ok(CheckedContent { room: stored.open(None)?, place, covered_from: coverage.from_row })
    }

    /// The last pruned row of `chain`.
    async fn start_of(&self, chain: &str) -> Result<ChainHead, StoreError> {
        let Some(start) = chain_starts::Entity::find_by_id(chain).one(&self.db).await? else {
            return Ok(ChainHead::default());
        };
        Ok(ChainHead { seq: start.seq.cast_unsigned(), hash: digest(&start.hash)? })
    }
}

impl Store {
    /// Writes a row that vouches for `statement`, and signs the log up to that row.
    pub async fn prove(
        &self,
        _: &Permit,
        tier: &Target,
        statement: Statement,
        checked: CheckedPlace,
        signer: &Signer,
    ) -> Result<ContentProof, ProofError> {
        let mut tree = self.checkpoint(signer).await?.tree;
        let id = self.write_own_row(ContentProof::OPERATION, tier.clone(), statement.entry()).await?;

        // The writer knows where the chain really ended. So this shows rows that were cut off the end in the database.
        let mut audit_log = self.open_audit_log().await?;
        let mut head = checked.head;
        let mut findings = Findings::default();
        let mut found = None;
        let take = |stored: StoredRow| {
            let prior = Hash(head.hash);
            follow(&mut head, &stored, &mut findings);
            if stored.row.id == id {
                found = Some((stored, prior));
            }
        };
        audit_log.rows_of_chain(&statement.tier, checked.last_row + 1, take).await?;
        unless_any(findings)?;
        let (row, prior) = found.ok_or(ProofError::Unsound(Finding::by_id(id, "it is missing")))?;

        audit_log.extend(&mut tree, id - 1).await?;
        let earlier = tree.subtrees().to_vec();
        tree.add_row(&row.hash);
        let checkpoint = signer.sign(&tree, SignatureKind::Checkpoint).map_err(StoreError::unreadable)?;
        let key = signer.public.to_string();
        Ok(ContentProof { content_proof: ContentProof::FORMAT, statement, row, prior, earlier, checkpoint, key })
    }
}
