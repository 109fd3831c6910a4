//! What the gateway tells the console of the things that it sends out.

use tiergate_policies::Timestamp;

/// Every place that the gateway delivers to.
#[derive(Default)]
pub struct Deliveries {
    pub checkpoints: DeliveryStatus,
    pub sinks: Vec<SinkStatus>,
    pub webhooks: Vec<WebhookStatus>,
}

/// How the deliveries to one place have gone.
#[derive(Clone, Default)]
pub struct DeliveryStatus {
    pub delivered_at: Option<Timestamp>,
    /// It stays after a later success.
    pub last_failure: Option<DeliveryFailure>,
    pub failures_in_a_row: u32,
}

impl DeliveryStatus {
    pub fn is_failing(&self) -> bool {
        self.failures_in_a_row > 0
    }
}

/// One attempt that failed.
#[derive(Clone)]
pub struct DeliveryFailure {
    pub at: Timestamp,
    pub cause: String,
}

/// A sink of audit rows.
pub struct SinkStatus {
    pub name: String,
    /// The scheme, host and port of its URL.
    pub origin: String,
    pub backlog: Backlog,
    pub delivery: DeliveryStatus,
}

/// A receiver of webhooks.
pub struct WebhookStatus {
    /// The scheme, host and port of its URL.
    pub origin: String,
    pub delivery: DeliveryStatus,
}

/// The rows that a sink has not got to yet, whether or not its filter matches them.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub rows: u64,
    /// The time of the first of them.
    pub oldest: Option<Timestamp>,
}

impl Backlog {
    pub fn age(self, now: Timestamp) -> std::time::Duration {
        let millis = self.oldest.map_or(0, |oldest| now.millis() - oldest.millis());
        std::time::Duration::from_millis(millis.max(0).cast_unsigned())
    }
}
