//! One webhook or sink, and the loop that keeps delivering to it.

use std::time::Duration;

use tiergate_policies::Timestamp;
use tiergate_store::Store;
use tokio::{sync::Semaphore, time::sleep};

use super::{Message, StatusCell, client::Client};
use crate::{
    failure::{Context, Failure},
    settings::Endpoint,
};

const INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// On PostgreSQL, a round holds a connection for its lock. Slow receivers must leave some for queries of the log.
static ROUNDS_ON_POSTGRES: Semaphore = Semaphore::const_new(4);

/// How a round of deliveries ended.
#[derive(PartialEq)]
pub enum Progress {
    CaughtUp,
    /// The next round starts at once.
    MoreWaiting,
}

/// A place that messages are posted to.
pub struct Receiver {
    /// The name of its cursor, and of the lock that keeps two nodes from delivering at once.
    pub job: String,
    /// The scheme, host and port of its URL.
    pub origin: String,
    pub status: StatusCell,
    client: Client,
}

impl Receiver {
    pub fn new(job: String, endpoint: &Endpoint) -> Result<Self, Failure> {
        Ok(Self { job, origin: endpoint.origin(), status: StatusCell::default(), client: Client::new(endpoint)? })
    }

    pub async fn post(&self, message: Message) -> Result<(), Failure> {
        self.client.post(message).await?;
        self.status.note_delivery(Timestamp::now());
        Ok(())
    }

    /// Runs `round` again and again, on one node at a time. Each failure in a row doubles the pause.
    ///
    /// A round reads its cursor from the database, and moves it only after the receiver has answered.
    pub async fn keep_delivering<Round>(&self, store: &Store, round: impl Fn() -> Round, report: impl Fn(&Failure))
    where
        Round: Future<Output = Result<Progress, Failure>>,
    {
        loop {
            match self.run_alone(store, round()).await {
                Ok(Progress::MoreWaiting) => continue,
                Ok(Progress::CaughtUp) => sleep(INTERVAL).await,
                Err(error) => {
                    self.status.note_failure(&error);
                    report(&error);
                    let factor = 2_u32.saturating_pow(self.status.get().failures_in_a_row);
                    sleep(INTERVAL.saturating_mul(factor).min(LONGEST_PAUSE)).await;
                }
            }
        }
    }

    async fn run_alone(
        &self,
        store: &Store,
        round: impl Future<Output = Result<Progress, Failure>>,
    ) -> Result<Progress, Failure> {
        let _slot = if store.is_shared() { ROUNDS_ON_POSTGRES.acquire().await.ok() } else { None };
        let Some(_lock) = store.try_job(&self.job).await.context(|| "cannot read the log")? else {
            return Ok(Progress::CaughtUp);
        };
        let progress = round.await?;
        self.status.note_success();
        Ok(progress)
    }
}
