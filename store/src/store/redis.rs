//! Redis says that there is a new commit to read, and nothing else. Without it, the next poll finds the commit.

use std::{convert::Infallible, time::Duration};

use futures_util::StreamExt;
use redis::{Client, RedisError, RedisResult};
use tokio::time::{sleep, timeout};

use crate::{error::StoreError, log::CommitLog};

const CHANNEL: &str = "tiergate:commits";
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_millis(500);

/// Tells the other nodes, through Redis, that there is a new commit to read.
pub struct RedisBus(Client);

impl RedisBus {
    pub fn new(url: &str) -> Result<Self, StoreError> {
        Client::open(url)
            .map(Self)
            .map_err(|_| StoreError::Cluster("the Redis URL is not one such as redis://HOST or rediss://HOST"))
    }

    pub async fn run(&self, log: &CommitLog, node: u32) {
        let mut is_up = true;
        loop {
            let Err(error) = self.carry(log, node, &mut is_up).await;
            metrics::gauge!("tiergate_redis_up").set(0);
            if std::mem::take(&mut is_up) {
                tracing::warn!(%error, "Redis cannot be reached; other nodes' commits are polled for until it can");
            }
            sleep(RETRY_AFTER).await;
        }
    }

    async fn carry(&self, log: &CommitLog, node: u32, is_up: &mut bool) -> RedisResult<Infallible> {
        let silent = || RedisError::from(std::io::Error::other("it has stopped answering"));
        let connect = async {
            let mut listener = self.0.get_async_pubsub().await?;
            listener.subscribe(CHANNEL).await?;
            Ok::<_, RedisError>((listener.into_on_message(), self.0.get_multiplexed_async_connection().await?))
        };
        let (mut messages, mut speaker) = timeout(PATIENCE, connect).await.map_err(|_| silent())??;
        *is_up = true;
        metrics::gauge!("tiergate_redis_up").set(1);
        let listen = async {
            // A node commits every second, and hears itself.
            while let Ok(Some(message)) = timeout(PATIENCE, messages.next()).await {
                if message.get_payload::<u32>().ok() != Some(node) {
                    log.peer_committed();
                }
            }
            Err(silent())
        };
        let speak = async {
            let mut commits = log.commits();
            while commits.changed().await.is_ok() {
                redis::cmd("PUBLISH").arg(CHANNEL).arg(node).exec_async(&mut speaker).await?;
            }
            Err(silent())
        };
        tokio::select! {
            ended = listen => ended,
            ended = speak => ended,
        }
    }
}
