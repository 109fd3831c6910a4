//! The baseline, for work that builds on it and has no time to verify the whole log.

use tiergate_audit::{
    Filter, Findings, PublicKey, Row, SignatureKind,
    state::{Baseline, BaselineEntries, StateNote},
};

use super::{AuditLogView, Direction, RowPage};
use crate::{error::StoreError, state::baseline};

/// A round of upkeep archives, prunes and tidies.
const ROWS_OF_UPKEEP: usize = 3;

impl AuditLogView {
    /// `None` unless a note that is signed with `key` records it.
    pub(crate) async fn signed_baseline(
        &mut self,
        key: &PublicKey,
    ) -> Result<Option<(BaselineEntries, Baseline)>, StoreError> {
        let entries = baseline::read(&self.db, &mut Findings::default()).await?;
        let Ok(baseline) = entries.parse() else { return Ok(None) };
        let sealed_in = baseline.coverage.from_row;
        let row = match self.last_pruning().await? {
            Some(pruning) if pruning.id > sealed_in => Some(pruning),
            _ => self.row(sealed_in).await?,
        };
        let records_it = |row: Row| {
            let note = StateNote::of(&row);
            note.is_signed_by(key, &row) && note.baseline.is_some_and(|recorded| recorded.hash == entries.hash())
        };
        Ok(row.is_some_and(records_it).then_some((entries, baseline)))
    }

    async fn last_pruning(&mut self) -> Result<Option<Row>, StoreError> {
        if self.signed(SignatureKind::Start).await?.is_none() {
            return Ok(None);
        }
        let upkeep = Filter { operation: Some("archive".to_owned()), ..Filter::default() };
        let mut cursor = None;
        loop {
            let RowPage { rows, next } = self.find(&upkeep, Direction::Desc, cursor, ROWS_OF_UPKEEP).await?;
            let pruning = rows.into_iter().find(|row| StateNote::of(row).baseline.is_some());
            if pruning.is_some() || next.is_none() {
                return Ok(pruning);
            }
            cursor = next;
        }
    }
}
