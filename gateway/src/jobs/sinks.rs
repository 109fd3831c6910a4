//! Posts audit rows to sinks, in batches. The rows are read back from the log, so no commit waits for a sink.

use std::time::Duration;

use futures_util::future::{join, join_all};
use metrics::{counter, gauge};
use parking_lot::Mutex;
use serde_json::json;
use sha2::{Digest, Sha256};
use tiergate_admin_api::list_rows;
use tiergate_audit::{Filter, ListedRow, SignatureKind};
use tiergate_authorizer::local;
use tiergate_console::{Backlog, SinkStatus};
use tiergate_policies::{Action, Permit, Timestamp};
use tiergate_store::{Direction, Store, StoreError};
use tokio::{task::block_in_place, time::sleep};

use super::delivery::{Message, Progress, Receiver};
use crate::{
    failure::{Context, Failure},
    settings::{Sink, SinkStart},
};

const OPERATION: &str = "sink";
const MEASURE_EVERY: Duration = Duration::from_secs(1);

/// The job of one sink.
pub struct SinkJob {
    settings: Sink,
    receiver: Receiver,
    backlog: Mutex<Backlog>,
}

/// The rows after a sink's cursor that it asks for.
struct Page {
    rows: Vec<ListedRow>,
    /// The cursor, once they are all delivered.
    end: u64,
    progress: Progress,
}

pub async fn run(store: &Store, sinks: &[SinkJob]) {
    join_all(sinks.iter().map(|sink| join(sink.deliver(store), sink.watch_backlog(store)))).await;
}

impl SinkJob {
    pub fn new(settings: &Sink) -> Result<Self, Failure> {
        let receiver = Receiver::new(format!("sink:{}", settings.name), &settings.endpoint);
        let receiver = receiver.context(|| format!("cannot set up the sink {}", settings.name))?;
        Ok(Self { settings: settings.clone(), receiver, backlog: Mutex::default() })
    }

    /// Gives a new sink its cursor.
    pub async fn register(&self, store: &Store) -> Result<(), Failure> {
        let permit = permit(store)?;
        let open = async {
            let start = match self.settings.start {
                SinkStart::Now => store.audit_log(&permit).await?.last_id().await?,
                SinkStart::Beginning => 0,
            };
            store.open_cursor_at(&permit, &self.receiver.job, start).await
        };
        open.await.context(|| format!("cannot set up the sink {}", self.settings.name))
    }

    pub fn status(&self) -> SinkStatus {
        SinkStatus {
            name: self.settings.name.clone(),
            origin: self.receiver.origin.clone(),
            backlog: *self.backlog.lock(),
            delivery: self.receiver.status.get(),
        }
    }

    pub fn set_gauges(&self) {
        let backlog = *self.backlog.lock();
        let label = [("sink", self.settings.name.clone())];
        gauge!("tiergate_sink_lag_rows", &label).set(backlog.rows as f64);
        gauge!("tiergate_sink_lag_seconds", &label).set(backlog.age(Timestamp::now()));
    }

    async fn deliver(&self, store: &Store) {
        let sink = &self.settings.name;
        let failures = counter!("tiergate_sink_failures_total", "sink" => sink.clone());
        let report = |error: &Failure| {
            failures.increment(1);
            tracing::warn!(sink, %error, "a sink failed; it will be tried again");
        };
        self.receiver.keep_delivering(store, || self.deliver_batch(store), report).await;
    }

    async fn deliver_batch(&self, store: &Store) -> Result<Progress, Failure> {
        let permit = permit(store)?;
        let cursor = self.cursor(store, &permit).await?;
        let Page { rows, mut end, mut progress } =
            self.read_page(store, &permit, cursor).await.context(|| "cannot read the log")?;
        if !rows.is_empty() {
            let lines = block_in_place(|| self.lines(store, &rows))?;
            let (sent, left) = rows.split_at(lines.len());
            if let Some(next) = left.first() {
                end = next.decision_id.parse::<u64>().map_err(Failure::new)? - 1;
                progress = Progress::MoreWaiting;
            }
            self.receiver.post(self.message(sent, &lines)).await?;
            counter!("tiergate_sink_rows_total", "sink" => self.settings.name.clone()).increment(sent.len() as u64);
        }
        if end > cursor {
            store.move_cursor(&permit, &self.receiver.job, end).await.context(|| "cannot note the delivery")?;
        }
        Ok(progress)
    }

    async fn cursor(&self, store: &Store, permit: &Permit) -> Result<u64, Failure> {
        let cursor = store.cursor(permit, &self.receiver.job).await.context(|| "cannot read the log")?;
        cursor.ok_or_else(|| Failure::new("the database has lost the sink's cursor; restart the gateway"))
    }

    /// The log is closed again before the rows are posted. SQLite's write-ahead log grows while it is open.
    async fn read_page(&self, store: &Store, permit: &Permit, cursor: u64) -> Result<Page, StoreError> {
        let mut log = store.audit_log(permit).await?;
        let last_id = log.last_id().await?;
        if last_id <= cursor {
            return Ok(Page { rows: Vec::new(), end: cursor, progress: Progress::CaughtUp });
        }
        let pruned_to = log.signed(SignatureKind::Start).await?.map_or(0, |start| start.tree.size());
        if 0 < cursor && cursor < pruned_to {
            let sink = &self.settings.name;
            tracing::error!(sink, first = cursor + 1, last = pruned_to, "rows were pruned before a sink got them");
        }
        let mut filter = self.settings.query.resolve(&log).await?;
        let behind = filter.subject.as_ref().and_then(|alias| store.index().read().behind_alias(alias).cloned());
        filter.subject = behind.or(filter.subject);
        let found = log.find_stored(&filter, Direction::Asc, Some(cursor), self.settings.batch_rows).await?;
        Ok(Page {
            rows: list_rows(&log, found.rows, self.settings.fields).await?,
            end: found.next.unwrap_or(last_id),
            progress: if found.next.is_some() { Progress::MoreWaiting } else { Progress::CaughtUp },
        })
    }

    /// A line for each row, up to the size of a batch. A row that is larger than a batch goes alone.
    fn lines(&self, store: &Store, rows: &[ListedRow]) -> Result<Vec<Vec<u8>>, Failure> {
        let mut lines = Vec::new();
        // An array has a comma in place of each newline, and one byte more.
        let mut bytes = usize::from(self.settings.as_array);
        for row in rows {
            let mut row = json!(row);
            store.index().read().show_aliases(&mut row);
            let line = self.settings.format.lines(&[row], self.settings.fields, false).map_err(Failure::new)?;
            bytes += line.len();
            if bytes > self.settings.batch_bytes && !lines.is_empty() {
                break;
            }
            lines.push(line);
        }
        Ok(lines)
    }

    fn message(&self, rows: &[ListedRow], lines: &[Vec<u8>]) -> Message {
        let hashes: String = rows.iter().filter_map(|row| row.hash.as_deref()).collect();
        let id = hex::encode(Sha256::digest(hashes));
        if self.settings.as_array {
            let items: Vec<_> = lines.iter().map(|line| line.trim_ascii_end()).collect();
            let body = [b"[".as_slice(), &items.join(&b','), b"]"].concat();
            Message { id, content_type: "application/json", body }
        } else {
            Message { id, content_type: "application/x-ndjson", body: lines.concat() }
        }
    }

    /// It runs beside the deliveries, so that the lag is current while they hang, pause, or run on another node.
    async fn watch_backlog(&self, store: &Store) {
        let mut measured_at = None;
        loop {
            match self.measure_backlog(store, measured_at).await {
                Ok(cursor) => measured_at = Some(cursor),
                Err(error) => tracing::debug!(sink = self.settings.name, %error, "cannot measure a sink's lag"),
            }
            sleep(MEASURE_EVERY).await;
        }
    }

    /// Returns the cursor. While that stays at `earlier_cursor`, the oldest row is not looked up again.
    async fn measure_backlog(&self, store: &Store, earlier_cursor: Option<u64>) -> Result<u64, Failure> {
        let permit = permit(store)?;
        let cursor = self.cursor(store, &permit).await?;
        let mut log = store.audit_log(&permit).await.map_err(Failure::new)?;
        let rows = log.last_id().await.map_err(Failure::new)?.saturating_sub(cursor);
        let mut oldest = self.backlog.lock().oldest.filter(|_| earlier_cursor == Some(cursor));
        if rows > 0 && oldest.is_none() {
            let first = log.find(&Filter::default(), Direction::Asc, Some(cursor), 1).await.map_err(Failure::new)?;
            oldest = first.rows.first().map(|row| row.time);
        }
        *self.backlog.lock() = Backlog { rows, oldest };
        Ok(cursor)
    }
}

fn permit(store: &Store) -> Result<Permit, Failure> {
    Ok(local::permit(store, OPERATION, Action::AuditRead)?.0)
}
