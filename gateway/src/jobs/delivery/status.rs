//! How the deliveries to one place have gone, on this node.

use parking_lot::Mutex;
use tiergate_console::{DeliveryFailure, DeliveryStatus};
use tiergate_policies::Timestamp;

use crate::failure::Failure;

const MAX_CAUSE_CHARS: usize = 400;

/// A job writes it. The console and the metrics read it.
#[derive(Default)]
pub struct StatusCell(Mutex<DeliveryStatus>);

impl StatusCell {
    pub fn get(&self) -> DeliveryStatus {
        self.0.lock().clone()
    }

    pub fn note_delivery(&self, at: Timestamp) {
        let mut status = self.0.lock();
        status.delivered_at = Some(at);
        status.failures_in_a_row = 0;
    }

    /// A round went well, though it may have had nothing to deliver.
    pub fn note_success(&self) {
        self.0.lock().failures_in_a_row = 0;
    }

    pub fn note_failure(&self, error: &Failure) {
        let cause = error.to_string().chars().take(MAX_CAUSE_CHARS).collect();
        let mut status = self.0.lock();
        status.last_failure = Some(DeliveryFailure { at: Timestamp::now(), cause });
        status.failures_in_a_row = status.failures_in_a_row.saturating_add(1);
    }
}
