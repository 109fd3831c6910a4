//! Verifies a database: the log itself, and then every table against the log.

mod copies;
mod log_tables;
mod state;
mod unsealed_edits;

use sea_orm::ConnectionTrait;
use tiergate_audit::{Finding, Findings, Row, SignatureKind, Verifier, VerifyReport, state::Coverage};

use self::{copies::CopyCheck, state::StateCheck};
use super::{AuditLogView, review::Progress, rows::Read};
use crate::error::StoreError;

/// The checks that hold the other tables against the rows, as the rows pass.
pub(super) struct TableChecks<'a> {
    copies: CopyCheck,
    state: StateCheck,
    findings: &'a mut Findings,
}

impl TableChecks<'_> {
    pub async fn take(&mut self, db: &impl ConnectionTrait, page: &[Read]) -> Result<(), StoreError> {
        let rows: Vec<&Row> =
            page.iter().filter_map(|(_, read)| read.as_ref().ok()).map(|stored| &stored.row).collect();
        rows.iter().for_each(|row| self.state.take(row, self.findings));
        let Some(((first, _), (last, _))) = page.first().zip(page.last()) else { return Ok(()) };
        self.copies.take(db, *first..=*last, &rows, self.findings).await
    }
}

impl AuditLogView {
    pub async fn verify(mut self, mut verifier: Verifier, progress: Progress<'_>) -> Result<VerifyReport, StoreError> {
        let mut findings = Findings::default();
        findings.extend(self.journal_damage.take().map(Finding::general));
        let state_covered = match self.check_all(&mut verifier, &mut findings, progress).await {
            Ok(covered) => covered,
            Err(error) if error.is_about_stored_values() => {
                findings.push(Finding::general(format!("verify had to stop, because {error}")));
                return Ok(VerifyReport { findings, ..VerifyReport::default() });
            }
            Err(error) => return Err(error),
        };
        let mut report = VerifyReport { state_covered, ..verifier.finish() };
        if !report.checkpoints_matched.is_empty() && self.signed(SignatureKind::Checkpoint).await?.is_none() {
            findings.push(Finding::general("tree_heads has no checkpoint, though the gateway has signed one"));
        }
        report.findings.append(findings);
        Ok(report)
    }

    /// `verifier` keeps what is wrong with the rows, and `findings` gets the rest.
    async fn check_all(
        &mut self,
        verifier: &mut Verifier,
        findings: &mut Findings,
        progress: Progress<'_>,
    ) -> Result<Option<Coverage>, StoreError> {
        log_tables::check_signed_trees(&self.db, findings).await?;
        let named_key = self.header().await?.key.and_then(|key| key.parse().ok());
        let state = StateCheck::begin(&self.db, verifier.key().cloned().or(named_key), findings).await?;
        let mut checks = TableChecks { copies: CopyCheck::default(), state, findings };
        self.stream(verifier, Some(&mut checks), progress).await?;

        let TableChecks { copies, state, findings } = checks;
        copies.finish(&self.db, findings).await?;
        let covered = state.finish(&self.db, self.last_id().await?, findings).await?;
        log_tables::check_chains(&self.db, verifier).await?;
        log_tables::check_inputs(&self.db, findings).await?;
        Ok(covered)
    }
}
