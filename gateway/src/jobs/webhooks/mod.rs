//! Posts events, signed as Standard Webhooks says. They are read from the log, so each address gets them at least
//! once, across restarts.
//!
//! There are three streams, each with a cursor of its own: changes of access, activity, and edits, which wait.

mod access;
mod activity;
mod edits;
mod event;
mod personal_data;

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::join_all;
use tiergate_audit::{Filter, Row};
use tiergate_authorizer::local;
use tiergate_console::WebhookStatus;
use tiergate_policies::{Action, Permit};
use tiergate_store::{Direction, Store};

use self::{edits::EditStream, event::Event};
use super::delivery::{Progress, Receiver};
use crate::{
    failure::{Context, Failure},
    settings::Webhook,
};

const OPERATION: &str = "webhook";
/// After this long, a stream lets the others, and other receivers, have their turn.
const LONGEST_ROUND: Duration = Duration::from_secs(5);
const PAGE_ROWS: usize = 4000;

/// The job of one webhook.
pub struct WebhookJob {
    receiver: Receiver,
    events: BTreeSet<&'static str>,
    edits: EditStream,
}

pub async fn run(store: &Store, hooks: &[WebhookJob]) {
    join_all(hooks.iter().map(|hook| hook.deliver(store))).await;
}

impl WebhookJob {
    pub fn new(settings: &Webhook) -> Result<Self, Failure> {
        let receiver = Receiver::new(settings.name(), &settings.endpoint).context(|| "cannot set up a webhook")?;
        Ok(Self { receiver, events: settings.events.clone(), edits: EditStream::new(settings.debounce) })
    }

    /// Gives a new webhook its cursors. A stream that it no longer asks for starts anew if it asks again.
    pub async fn register(&self, store: &Store) -> Result<(), Failure> {
        let (permit, _) = local::permit(store, OPERATION, Action::AuditRead)?;
        let open = async {
            store.open_cursor(&permit, &self.receiver.job).await?;
            let last_id = store.audit_log(&permit).await?.last_id().await?;
            for (cursor, is_wanted) in [
                (activity::CURSOR, self.wants_activity()),
                (edits::CURSOR, self.wants_edits()),
                (edits::BATCH_END, self.wants_edits()),
            ] {
                match is_wanted {
                    true => store.open_cursor_at(&permit, &self.cursor_name(cursor), last_id).await?,
                    false => store.close_cursor(&permit, &self.cursor_name(cursor)).await?,
                }
            }
            Ok::<_, tiergate_store::StoreError>(())
        };
        open.await.context(|| "cannot set up a webhook")
    }

    pub fn status(&self) -> WebhookStatus {
        WebhookStatus { origin: self.receiver.origin.clone(), delivery: self.receiver.status.get() }
    }

    fn wants_edits(&self) -> bool {
        edits::EVENTS.iter().any(|kind| self.events.contains(kind))
    }

    fn wants_activity(&self) -> bool {
        self.events.iter().any(|kind| activity::is_its_event(kind))
    }

    async fn deliver(&self, store: &Store) {
        let report = |error: &Failure| {
            metrics::counter!("tiergate_webhook_failures_total").increment(1);
            tracing::warn!(host = self.receiver.origin, %error, "a webhook failed; it will be tried again");
        };
        self.receiver.keep_delivering(store, || self.deliver_round(store), report).await;
    }

    async fn deliver_round(&self, store: &Store) -> Result<Progress, Failure> {
        let (permit, _) = local::permit(store, OPERATION, Action::AuditRead)?;
        let round = Round { hook: self, store, permit };
        let mut streams = vec![access::deliver(&round).await?];
        if self.wants_activity() {
            streams.push(activity::deliver(&round).await?);
        }
        if self.wants_edits() {
            streams.push(self.edits.deliver(&round).await?);
        }
        Ok(if streams.contains(&Progress::MoreWaiting) { Progress::MoreWaiting } else { Progress::CaughtUp })
    }

    fn cursor_name(&self, stream: &str) -> String {
        format!("{}:{stream}", self.receiver.job)
    }
}

/// One round of deliveries to one webhook, which no other node works on meanwhile.
struct Round<'a> {
    hook: &'a WebhookJob,
    store: &'a Store,
    permit: Permit,
}

impl Round<'_> {
    fn wants(&self, event: &Event) -> bool {
        self.hook.events.contains(event.kind.as_str())
    }

    async fn post(&self, event: &Event) -> Result<(), Failure> {
        let message = event.message(&self.store.index().read());
        self.hook.receiver.post(message).await
    }

    /// `None` if a node with other settings has closed the stream.
    async fn cursor(&self, stream: &str) -> Result<Option<u64>, Failure> {
        self.store.cursor(&self.permit, &self.hook.cursor_name(stream)).await.context(|| "cannot read the log")
    }

    async fn move_cursor(&self, stream: &str, row_id: u64) -> Result<(), Failure> {
        let name = self.hook.cursor_name(stream);
        self.store.move_cursor(&self.permit, &name, row_id).await.context(|| "cannot note the delivery")
    }

    /// The next audit rows, in order. The log is closed again before anything is posted.
    async fn rows_after(&self, row_id: u64) -> Result<Vec<Row>, Failure> {
        let mut log = self.store.audit_log(&self.permit).await.context(|| "cannot read the log")?;
        let page = log.find(&Filter::default(), Direction::Asc, Some(row_id), PAGE_ROWS).await;
        Ok(page.context(|| "cannot read the log")?.rows)
    }
}
