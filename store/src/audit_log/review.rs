//! Streams the log through verify, replay, export and impact, a page at a time.

use std::{
    collections::{HashMap, HashSet},
    io::Write,
    sync::Arc,
};

use sea_orm::EntityTrait;
use tiergate_audit::{
    BUNDLE_FORMAT, Exporter, Filter, Header, ImpactAnalyzer, ImpactReport, Item, MAX_INPUTS_AT_ONCE, ReplayReport,
    Replayer, Scope, SignatureKind, Signer, Sink, StoredRow, VerifyReport,
};
use tiergate_policies::{Digest, Timestamp};
use tokio::task::block_in_place;

use super::{AuditLogView, Direction, rows, verify::TableChecks};
use crate::{
    error::StoreError,
    tables::{chain_starts, chains, digest, load_bundle},
};

/// It is told how many rows have been passed, of how many.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// What to put into an audit bundle, and the key that signs it.
#[derive(Default)]
pub struct Export {
    pub scope: Scope,
    /// The sizes of checkpoints that the bundle must be comparable with.
    pub stops: Vec<u64>,
    pub signer: Option<Arc<Signer>>,
}

/// The policies and inputs that a sink has been given.
#[derive(Default)]
struct AlreadySent {
    policies: HashSet<u64>,
    inputs: HashSet<Digest>,
}

impl AuditLogView {
    pub async fn replay(mut self, progress: Progress<'_>) -> Result<ReplayReport, StoreError> {
        let mut replayer = Replayer::default();
        self.stream(&mut replayer, None, progress).await.map(|()| replayer.finish())
    }

    pub async fn export<W: Write + Send>(
        mut self,
        export: Export,
        out: W,
        progress: Progress<'_>,
    ) -> Result<(W, VerifyReport), StoreError> {
        let Export { scope, stops, signer } = export;
        let within = Filter { from: scope.from, to: scope.to, ..Filter::default() };
        let first =
            if scope.from.is_some() { self.first_match(&within, Direction::Asc).await?.unwrap_or(u64::MAX) } else { 0 };
        let last =
            if scope.to.is_some() { self.first_match(&within, Direction::Desc).await?.unwrap_or(0) } else { u64::MAX };
        let mut header = self.header().await?;
        header.key = header.key.or(signer.as_ref().map(|signer| signer.public.to_string()));
        let mut exporter = Exporter::new(out, Header { scope, ..header }, first..=last, stops, signer);
        self.stream(&mut exporter, None, progress).await?;
        let is_whole = self.last_id().await?
            == chains::Entity::find().all(&self.db).await?.iter().map(|chain| chain.seq.cast_unsigned()).sum::<u64>();
        exporter.finish(is_whole).map_err(|error| StoreError::File(format!("the bundle cannot be written: {error}")))
    }

    pub async fn impact(
        mut self,
        mut analyzer: ImpactAnalyzer,
        since: Option<Timestamp>,
        progress: impl Fn(u64, u64),
    ) -> Result<ImpactReport, StoreError> {
        let recent = Filter { from: since, ..Filter::default() };
        let total = self.last_id().await?;
        let mut after = self.first_match(&recent, Direction::Asc).await.unwrap_or(Some(1)).map_or(total, |id| id - 1);
        while let page @ [.., (last, _)] = self.page_after(after).await?.as_slice() {
            for (id, read) in page {
                match read {
                    Ok(StoredRow { row, .. }) if recent.matches(row) && !analyzer.try_count(row) => {
                        match rows::inputs(&self.db, &[row.verdict.inputs_hash]).await?.into_values().next() {
                            Some(Item::Inputs(sealed)) => analyzer.evaluate(row, Some(&sealed)),
                            Some(Item::Erased { .. }) => analyzer.count_erased(row),
                            _ => analyzer.evaluate(row, None),
                        }
                    }
                    Ok(_) => {}
                    Err(_) => analyzer.unreadable(*id),
                }
                progress(*id, total);
            }
            after = *last;
        }
        Ok(analyzer.finish())
    }

    pub(super) async fn header(&self) -> Result<Header, StoreError> {
        let key = self
            .signed(SignatureKind::Checkpoint)
            .await?
            .or(self.signed(SignatureKind::Start).await?)
            .map(|signed| signed.public_key);
        Ok(Header { format: BUNDLE_FORMAT, exported_at: Timestamp::now(), key, scope: Scope::default() })
    }

    pub(super) async fn stream(
        &mut self,
        sink: &mut (impl Sink + Send),
        mut tables: Option<&mut TableChecks<'_>>,
        progress: Progress<'_>,
    ) -> Result<(), StoreError> {
        sink.take(&Item::Bundle(self.header().await?));
        let mut after = self.stream_start(sink).await?;
        let total = self.last_id().await?;
        let mut checkpoint = self.signed(SignatureKind::Checkpoint).await?;
        let mut given = AlreadySent::default();
        checkpoint.take_if(|signed| signed.tree.size() <= after);
        loop {
            let page = self.page_after(after).await?;
            let Some((last, _)) = page.last() else { break };
            after = *last;
            if let Some(tables) = &mut tables {
                tables.take(&self.db, &page).await?;
            }
            let mut rest = page.into_iter().peekable();
            while rest.peek().is_some() {
                let rows: Vec<_> = rest.by_ref().take(MAX_INPUTS_AT_ONCE / 2).collect();
                self.support(sink, &mut given, &rows).await?;
                block_in_place(|| {
                    for (id, read) in rows {
                        sink.take(&read.map_or_else(|cause| Item::Unreadable { id, cause }, Item::Row));
                        if let Some(signed) = checkpoint.take_if(|signed| signed.tree.size() == id) {
                            sink.take(&Item::Checkpoint(signed.note));
                        }
                    }
                });
            }
            progress(after, total);
        }
        checkpoint.into_iter().for_each(|signed| sink.take(&Item::Checkpoint(signed.note)));
        sink.take(&Item::End {});
        Ok(())
    }

    /// Returns how many rows were pruned.
    async fn stream_start(&self, sink: &mut impl Sink) -> Result<u64, StoreError> {
        let Some(start) = self.signed(SignatureKind::Start).await? else { return Ok(0) };
        start.tree.subtrees().iter().for_each(|subtree| sink.take(&Item::Skip(*subtree)));
        sink.take(&Item::Start(start.note));
        for head in chain_starts::Entity::find().all(&self.db).await? {
            sink.take(&Item::Head {
                chain: head.chain.into(),
                seq: head.seq.cast_unsigned(),
                hash: digest(&head.hash).unwrap_or_default(),
            });
        }
        Ok(start.tree.size())
    }

    /// Gives `sink` what `rows` name and it lacks. What is missing is for it to report.
    async fn support(
        &self,
        sink: &mut impl Sink,
        given: &mut AlreadySent,
        rows: &[rows::Read],
    ) -> Result<(), StoreError> {
        if given.inputs.len() > MAX_INPUTS_AT_ONCE / 2 {
            given.inputs.clear();
            sink.take(&Item::Forget {});
        }
        let mut versions = Vec::new();
        let mut hashes = Vec::new();
        for StoredRow { row, .. } in
            rows.iter().filter_map(|(_, read)| read.as_ref().ok()).filter(|stored| sink.needs_support(stored))
        {
            versions.extend(Some(row.verdict.policy_version).filter(|version| given.policies.insert(*version)));
            hashes.extend(Some(row.verdict.inputs_hash).filter(|hash| given.inputs.insert(*hash)));
        }
        for version in versions {
            if let Ok(Some(bundle)) = load_bundle(&self.db, version).await {
                block_in_place(|| sink.take(&Item::Policy { version, files: bundle.files().clone() }));
            }
        }
        let mut found = if hashes.is_empty() { HashMap::new() } else { rows::inputs(&self.db, &hashes).await? };
        hashes.iter().filter_map(|hash| found.remove(hash)).for_each(|item| sink.take(&item));
        Ok(())
    }
}
