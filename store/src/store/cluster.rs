//! One store in PostgreSQL, for several gateways.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use sea_orm::{DatabaseConnection, TransactionTrait};

use super::{Store, reader::Reader};
use crate::{
    access::AccessIndex,
    audit_log::AuditLogView,
    database,
    database::{QueryCounts, postgres},
    error::StoreError,
    log::CommitLog,
    state::{PendingLoads, baseline, load_access},
    tables::{SecretKey, content},
};

/// The settings with which a node joins a PostgreSQL database.
#[derive(Clone)]
pub struct Cluster {
    pub url: String,
    pub key: SecretKey,
    /// A folder that every node has mounted, for the archive.
    pub shared_dir: Option<PathBuf>,
}

/// While it is held, no other node runs the job. One whose connection broke may still be at it.
pub struct JobLock {
    _held: Option<postgres::Lease>,
}

/// What a store has only on PostgreSQL.
pub(crate) struct ClusterHandles {
    pub key: SecretKey,
    /// For long reads and jobs' locks, so that rooms can still be loaded.
    pub long_read_pool: DatabaseConnection,
}

impl Store {
    /// Like [`Self::open`], beside any number of others.
    pub async fn join(cluster: &Cluster, data_dir: &Path, commit_interval: Duration) -> Result<Self, StoreError> {
        let mut reader = postgres::connect(&cluster.url).await?;
        let long_read_pool = postgres::connect(&cluster.url).await?;
        postgres::migrate(&reader).await?;
        cluster.key.load(&reader).await?;
        let mut writer = postgres::connect_writer(&cluster.url).await?;
        let queries = Arc::<QueryCounts>::default();
        queries.count(&mut reader);
        queries.count(&mut writer);
        let loads = Arc::<PendingLoads>::default();
        baseline::seal(&reader, &loads).await?;
        let instant = database::snapshot(&reader).await?;
        let index = Arc::new(AccessIndex::new(load_access(&instant, &loads, 0).await?));
        let usage = Arc::new(content::measure(&instant, &index).await?);
        let log =
            CommitLog::join(writer, &instant, cluster.key.clone(), (&index, &usage), &loads, commit_interval).await?;
        instant.commit().await?;
        Ok(Self {
            data_dir: data_dir.to_owned(),
            archive_dir: cluster.shared_dir.clone(),
            cluster: Some(ClusterHandles { key: cluster.key.clone(), long_read_pool }),
            writer: reader.clone(),
            signing: Default::default(),
            reader: Reader::new(reader, Arc::default()),
            index,
            usage,
            loads,
            queries,
            log,
        })
    }

    pub fn is_shared(&self) -> bool {
        self.cluster.is_some()
    }

    /// `None` if another node is at `job`.
    pub async fn try_job(&self, job: &str) -> Result<Option<JobLock>, StoreError> {
        let Some(cluster) = &self.cluster else { return Ok(Some(JobLock { _held: None })) };
        Ok(postgres::try_lock(&cluster.long_read_pool, job).await?.map(|held| JobLock { _held: Some(held) }))
    }

    /// The cluster's secrets, with `offered` among them unless there is one of its name.
    pub async fn secrets(&self, offered: Option<(&str, &str)>) -> Result<BTreeMap<String, String>, StoreError> {
        let Some(ClusterHandles { key, .. }) = &self.cluster else { return Ok(BTreeMap::new()) };
        if let Some((name, text)) = offered {
            key.offer(self.access_reader(), name, text).await?;
        }
        key.load(self.access_reader()).await
    }
}

impl AuditLogView {
    /// With the cluster's secrets, if `key` is given.
    pub async fn connect(
        url: &str,
        shared_dir: &Path,
        key: Option<&SecretKey>,
    ) -> Result<(Self, BTreeMap<String, String>), StoreError> {
        let db = postgres::connect(url).await?;
        let exists =
            postgres::query_one(&db.begin().await?, "SELECT to_regclass('seaql_migrations') IS NOT NULL").await?;
        if !exists.try_get_by_index::<bool>(0)? || !database::is_current(&db).await? {
            return Err(StoreError::Cluster("no gateway of this release has run on that database yet"));
        }
        let secrets = if let Some(key) = key { key.load(&db).await? } else { BTreeMap::new() };
        Ok((Self::of(&db, shared_dir).await?, secrets))
    }
}
