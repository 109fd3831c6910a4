//! Signs the log now and then, and writes each checkpoint to where the gateway's database cannot reach.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use object_store::{
    ObjectStore, ObjectStoreExt, RetryConfig, aws::AmazonS3Builder, local::LocalFileSystem, path::Path,
};
use tiergate_audit::Signer;
use tiergate_policies::Timestamp;
use tiergate_store::Store;
use tokio::time::sleep;

use crate::failure::{Context, Failure};

const PATIENCE: Duration = Duration::from_secs(10);

/// The job that signs and publishes checkpoints.
pub struct Checkpoints {
    store: Arc<Store>,
    signer: Arc<Signer>,
    destination: Option<(Box<dyn ObjectStore>, Path)>,
    published: AtomicU64,
}

impl Checkpoints {
    pub fn new(store: Arc<Store>, signer: Arc<Signer>, to: Option<&str>) -> Result<Self, Failure> {
        let destination = to.map(|to| open(to).context(|| format!("cannot write checkpoints to {to}"))).transpose()?;
        Ok(Self { store, signer, destination, published: AtomicU64::new(0) })
    }

    /// The size of the last one that reached the destination; 0 if none has.
    pub fn published(&self) -> u64 {
        self.published.load(Ordering::Relaxed)
    }

    pub async fn run(&self, interval: Duration) {
        loop {
            self.take().await;
            sleep(interval).await;
        }
    }

    /// A failure is logged, and made up for by the next one.
    pub async fn take(&self) {
        if let Err(error) = self.sign_and_publish().await {
            tracing::error!(%error, "a checkpoint failed");
        }
    }

    async fn sign_and_publish(&self) -> Result<(), Failure> {
        let signed = self.store.checkpoint(&self.signer).await.context(|| "it cannot be signed")?;
        let size = signed.tree.size();
        let Some((store, prefix)) = self.destination.as_ref().filter(|_| size != self.published()) else {
            return Ok(());
        };
        // With the time, so that a log that was restored overwrites none of its earlier self.
        let dated = format!("{}-{size}.checkpoint", Timestamp::now().to_string().replace(['-', ':'], ""));
        for name in [dated.as_str(), "latest.checkpoint"] {
            store
                .put(&prefix.clone().join(name), signed.note.clone().into())
                .await
                .context(|| "it cannot be written")?;
        }
        self.published.store(size, Ordering::Relaxed);
        Ok(())
    }
}

fn open(to: &str) -> Result<(Box<dyn ObjectStore>, Path), Failure> {
    match to.split_once("://") {
        Some(("s3", place)) => {
            let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
            let retry = RetryConfig { max_retries: 2, retry_timeout: PATIENCE, ..RetryConfig::default() };
            let store =
                AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry).build().map_err(Failure::new)?;
            Ok((Box::new(store), Path::parse(prefix).map_err(Failure::new)?))
        }
        Some(_) => Err(Failure::new("give a folder, or s3://BUCKET/PREFIX")),
        None => {
            std::fs::create_dir_all(to).map_err(Failure::new)?;
            Ok((Box::new(LocalFileSystem::new_with_prefix(to).map_err(Failure::new)?), Path::default()))
        }
    }
}
