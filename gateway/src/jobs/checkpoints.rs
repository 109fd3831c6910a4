//! Signs the log now and then, and writes each checkpoint to where the gateway's database cannot reach.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use metrics::{counter, gauge};
use object_store::{
    ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey, Checksum},
    local::LocalFileSystem,
    path::Path,
};
use sha2::{Digest, Sha256};
use tiergate_audit::Signer;
use tiergate_authorizer::local;
use tiergate_console::DeliveryStatus;
use tiergate_policies::{Action, Timestamp};
use tiergate_store::Store;
use tokio::time::{sleep, timeout};

use super::delivery::StatusCell;
use crate::failure::{Context, Failure};

const OPERATION: &str = "checkpoint";
const PATIENCE: Duration = Duration::from_secs(10);

/// The job that signs and publishes checkpoints.
pub struct Checkpoints {
    store: Arc<Store>,
    signer: Arc<Signer>,
    destination: Option<Destination>,
    published: AtomicU64,
    status: StatusCell,
    started_at: Timestamp,
}

/// A folder or a bucket.
struct Destination {
    files: Box<dyn ObjectStore>,
    prefix: Path,
    /// The cursor that keeps the time of the last delivery, in milliseconds, so that a restart does not reset the age.
    cursor_name: String,
}

impl Checkpoints {
    pub fn new(store: Arc<Store>, signer: Arc<Signer>, to: Option<&str>) -> Result<Self, Failure> {
        let destination = to.map(|to| open(to).context(|| format!("cannot write checkpoints to {to}"))).transpose()?;
        Ok(Self {
            store,
            signer,
            destination,
            published: AtomicU64::new(0),
            status: StatusCell::default(),
            started_at: Timestamp::now(),
        })
    }

    /// The size of the last one that reached the destination; 0 if none has.
    pub fn published(&self) -> u64 {
        self.published.load(Ordering::Relaxed)
    }

    pub fn status(&self) -> DeliveryStatus {
        self.status.get()
    }

    pub fn set_gauges(&self) {
        let status = self.status.get();
        gauge!("tiergate_checkpoint_failing").set(u8::from(status.is_failing()));
        if self.destination.is_some() {
            let millis = Timestamp::now().millis() - status.delivered_at.unwrap_or(self.started_at).millis();
            gauge!("tiergate_checkpoint_age_seconds").set(millis.max(0) as f64 / 1000.0);
        }
    }

    /// Reads when a checkpoint last reached the destination, from any node and before any restart.
    pub async fn load_last_delivery(&self) -> Result<(), Failure> {
        let Some(destination) = &self.destination else { return Ok(()) };
        let (permit, _) = local::permit(&self.store, OPERATION, Action::AuditCheckpoint)?;
        let load = async {
            self.store.open_cursor_at(&permit, &destination.cursor_name, 0).await?;
            self.store.cursor(&permit, &destination.cursor_name).await
        };
        if let Some(millis @ 1..) = load.await.context(|| "cannot set up checkpoints")? {
            self.status.note_delivery(Timestamp::from_millis(millis.cast_signed()));
        }
        Ok(())
    }

    pub async fn run(&self, interval: Duration) {
        loop {
            self.take().await;
            sleep(interval).await;
        }
    }

    /// A failure is logged, and made up for by the next one.
    pub async fn take(&self) {
        let failures = counter!("tiergate_checkpoint_failures_total");
        match self.sign_and_publish().await {
            Ok(()) => self.status.note_success(),
            Err(error) => {
                failures.increment(1);
                self.status.note_failure(&error);
                tracing::error!(%error, "a checkpoint failed");
            }
        }
    }

    async fn sign_and_publish(&self) -> Result<(), Failure> {
        let signed = self.store.checkpoint(&self.signer).await.context(|| "it cannot be signed")?;
        let size = signed.tree.size();
        let Some(destination) = self.destination.as_ref().filter(|_| size != self.published()) else {
            return Ok(());
        };
        let now = Timestamp::now();
        // With the time, so that a log that was restored overwrites none of its earlier self.
        let dated = format!("{}-{size}.checkpoint", now.to_string().replace(['-', ':'], ""));
        for name in [dated.as_str(), "latest.checkpoint"] {
            let written =
                destination.files.put(&destination.prefix.clone().join(name), signed.note.clone().into()).await;
            written.map_err(|error| cause_of(&error)).context(|| "it cannot be written")?;
        }
        self.published.store(size, Ordering::Relaxed);
        self.status.note_delivery(now);

        let (permit, _) = local::permit(&self.store, OPERATION, Action::AuditCheckpoint)?;
        let noted = self.store.move_cursor(&permit, &destination.cursor_name, now.millis().cast_unsigned());
        if !matches!(timeout(PATIENCE, noted).await, Ok(Ok(()))) {
            tracing::warn!("a checkpoint was delivered, but the time of that could not be stored");
        }
        Ok(())
    }
}

fn open(to: &str) -> Result<Destination, Failure> {
    let cursor_name = format!("checkpoint-time:{}", hex::encode(Sha256::digest(to)));
    match to.split_once("://") {
        Some(("s3", place)) => {
            let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
            let retry = RetryConfig { max_retries: 2, retry_timeout: PATIENCE, ..RetryConfig::default() };
            let mut builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
            // A bucket with object lock refuses a PUT that has no checksum.
            if builder.get_config_value(&AmazonS3ConfigKey::Checksum).is_none() {
                builder = builder.with_checksum_algorithm(Checksum::SHA256);
            }
            let files = Box::new(builder.build().map_err(Failure::new)?);
            Ok(Destination { files, prefix: Path::parse(prefix).map_err(Failure::new)?, cursor_name })
        }
        Some(_) => Err(Failure::new("give a folder, or s3://BUCKET/PREFIX")),
        None => {
            std::fs::create_dir_all(to).map_err(Failure::new)?;
            let files = Box::new(LocalFileSystem::new_with_prefix(to).map_err(Failure::new)?);
            Ok(Destination { files, prefix: Path::default(), cursor_name })
        }
    }
}

/// Of an answer from S3, only the code and the message. The rest can repeat the request, with its session token.
fn cause_of(error: &object_store::Error) -> String {
    let text = error.to_string();
    let element = |name: &str| Some(text.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
    match element("Code") {
        Some(code) => format!("the bucket answers {code}: {}", element("Message").unwrap_or_default()),
        None => text.clone(),
    }
}
