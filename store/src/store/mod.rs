//! [`Store`]: the one handle through which the rest of the gateway reads and writes.

mod agents;
mod backup;
mod checkpoints;
mod cluster;
mod edit_times;
mod erasure;
mod import;
mod past;
mod proofs;
mod reader;
mod redis;
mod webhooks;

use std::{
    collections::{BTreeSet, HashMap},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use sea_orm::{ColumnTrait, DatabaseConnection, DbErr, EntityTrait, QueryFilter, QueryOrder, QuerySelect};
use serde_json::{Value, json};
use tiergate_policies::{Action, Bundle, Permit, SourceId, Subject, Target, Timestamp, TokenId};

pub use self::{
    agents::SeenAgent,
    backup::copy_database,
    cluster::{Cluster, JobLock},
    import::import,
    past::PastAccess,
    proofs::{CheckedContent, CheckedPlace, ProofError},
    redis::RedisBus,
    webhooks::WebhookEvent,
};
use crate::{
    access::{AccessIndex, IssuedToken, Usage},
    audit_log::{AuditLogView, Disagreement, rows},
    database,
    database::{QueryCounts, sqlite},
    error::StoreError,
    journal::{BuildProgress, build_left_over},
    log::{CommitFailed, CommitLog, DirectConnection, Effect, Entry, Precondition, Record},
    state::{PendingLoads, baseline, load_access, load_room},
    tables,
    tables::{StoredRoom, content, sources, tokens},
};

/// The database, the commit log and the access index.
pub struct Store {
    data_dir: PathBuf,
    archive_dir: Option<PathBuf>,
    cluster: Option<cluster::ClusterHandles>,
    reader: reader::Reader,
    /// With SQLite, what writes on it does so between two commits, which wait for it.
    writer: DatabaseConnection,
    signing: tokio::sync::Mutex<()>,
    index: Arc<AccessIndex>,
    usage: Arc<Usage>,
    loads: Arc<PendingLoads>,
    queries: Arc<QueryCounts>,
    log: CommitLog,
}

impl Store {
    /// Creates or migrates the database, loads the index and starts the one writer.
    /// While edits keep coming, commits start at least `commit_interval` apart.
    pub async fn open(file: &Path, commit_interval: Duration) -> Result<Self, StoreError> {
        let mut writer = sqlite::open_for_writing(file).await?;
        build_left_over(&writer).await?;
        let mut reader = sqlite::open_for_reading(file).await?;
        let queries = Arc::<QueryCounts>::default();
        queries.count(&mut writer);
        queries.count(&mut reader);
        let loads = Arc::<PendingLoads>::default();
        baseline::seal(&writer, &loads).await?;
        let instant = database::snapshot(&writer).await?;
        let index = Arc::new(AccessIndex::new(load_access(&instant, &loads, 0).await?));
        instant.commit().await?;
        let usage = Arc::new(content::measure(&writer, &index).await?);
        let progress = Arc::<BuildProgress>::default();
        let direct = DirectConnection::open(file, &queries, &progress)?;
        let log =
            CommitLog::start(writer.clone(), direct, Arc::clone(&index), Arc::clone(&usage), &loads, commit_interval)
                .await?;
        let data_dir = std::path::absolute(file).map_err(|error| StoreError::file(file, error))?.with_file_name("");
        Ok(Self {
            archive_dir: Some(data_dir.clone()),
            cluster: None,
            data_dir,
            writer,
            signing: Default::default(),
            reader: reader::Reader::new(reader, progress),
            index,
            usage,
            loads,
            queries,
            log,
        })
    }

    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    pub fn queries(&self) -> &QueryCounts {
        &self.queries
    }

    pub fn index(&self) -> &Arc<AccessIndex> {
        &self.index
    }

    pub fn log(&self) -> &CommitLog {
        &self.log
    }

    /// Commits what is queued, and leaves the database as one file.
    pub async fn close(&self) {
        if let Err(error) = self.reader.close().await {
            tracing::warn!(%error, "the database did not close cleanly");
        }
        self.log.close().await;
    }

    pub async fn room(&self, _: &Permit, chain: &str, part: &str) -> Result<StoredRoom, StoreError> {
        let known_row = self.loads.known_row();
        let db = self.content_reader(&[chain]).await?;
        load_room(db, &self.loads, known_row, self.cluster.as_ref().map(|cluster| &cluster.key), chain, part).await
    }

    /// Writes a row for the seal, if that took in what an earlier release has stored and no row records it yet.
    pub async fn record_seal(&self) -> Result<(), StoreError> {
        let db = self.reader().await?;
        let last_row = tables::last_row_id(db).await?;
        if last_row > 0 && baseline::is_unrecorded(db, last_row).await? {
            self.write_own_row("seal", Target::System, json!({ "seal": { "after": last_row.to_string() } })).await?;
        }
        Ok(())
    }

    /// A row in the gateway's own name that only says something. `note` holds IDs and hashes alone.
    async fn write_own_row(&self, operation: &'static str, target: Target, note: Value) -> Result<u64, StoreError> {
        let failed = |error: CommitFailed| DbErr::Custom(error.to_string());
        let record = Record::of_gateway(&self.index, operation, Action::AuditExport, target);
        let permit = record.decision.permit().ok_or(failed(CommitFailed))?;
        let entry = Entry::new(record).with_effect(&permit, Effect::Note(note));
        let turn = self.log.turn().await.resting_on(Precondition::Nothing);
        Ok(turn.commit(entry, |id| id.0).await.map_err(failed)?)
    }

    /// Where a chain ends, with what every node has stored.
    pub async fn last_seq(&self, chain: &str) -> Result<u64, StoreError> {
        Ok(content::last_seq(self.reader().await?, chain).await?)
    }

    /// Which rooms of a tier hold anything.
    pub async fn parts(&self, _: &Permit, chain: &str) -> Result<BTreeSet<String>, StoreError> {
        Ok(content::parts(self.content_reader(&[chain]).await?, chain).await?)
    }

    pub async fn policy(&self, _: &Permit, version: u64) -> Result<Option<Bundle>, StoreError> {
        tables::load_bundle(self.access_reader(), version).await
    }

    pub async fn disagreements(
        &self,
        _: &Permit,
        version: u64,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<Disagreement>, StoreError> {
        rows::disagreements(self.reader().await?, version, after.unwrap_or(0), limit).await
    }

    /// A view of the log on a connection of its own, opened when awaited.
    pub fn audit_log(&self, _: &Permit) -> impl Future<Output = Result<AuditLogView, StoreError>> + Send + use<> {
        self.open_audit_log()
    }

    /// The folder that has the archive in it. A cluster has one only if it is given one.
    pub fn archive_dir(&self) -> Option<&Path> {
        self.archive_dir.as_deref()
    }

    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    pub async fn token(&self, _: &Permit, id: &TokenId) -> Result<Option<IssuedToken>, StoreError> {
        tokens::Entity::find_by_id(id.as_str()).one(self.access_reader()).await?.map(TryInto::try_into).transpose()
    }

    /// When each of these API tokens or links was last presented, to the minute.
    pub async fn last_uses(&self, _: &Permit, ids: &[SourceId]) -> Result<HashMap<String, Timestamp>, StoreError> {
        let found = sources::Entity::find().filter(sources::Column::Id.is_in(ids.iter().map(SourceId::as_str)));
        let rows = found.all(self.access_reader()).await?.into_iter();
        Ok(rows.filter_map(|row| Some((row.id, Timestamp::from_millis(row.last_used_at?)))).collect())
    }

    /// The tokens issued for `subject`, in the order of their IDs.
    pub async fn tokens(
        &self,
        _: &Permit,
        subject: &Subject,
        after: Option<&TokenId>,
        limit: usize,
    ) -> Result<Vec<IssuedToken>, StoreError> {
        let page = tokens::Entity::find()
            .filter(tokens::Column::Subject.eq(subject.as_str()))
            .filter(tokens::Column::Id.gt(after.map_or("", TokenId::as_str)))
            .order_by_asc(tokens::Column::Id)
            .limit(limit as u64);
        page.all(self.access_reader()).await?.into_iter().map(TryInto::try_into).collect()
    }
}
