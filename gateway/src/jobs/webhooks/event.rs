//! One event, and the request that carries it.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tiergate_audit::Row;
use tiergate_policies::{Author, Subject, Timestamp};
use tiergate_store::Access;

use super::personal_data;
use crate::jobs::delivery::Message;

/// An event as the log has it.
pub(super) struct Event {
    pub kind: String,
    pub time: Timestamp,
    pub row_id: u64,
    /// Its place among the events of its row.
    pub place: usize,
    pub data: Value,
}

impl Event {
    fn json(&self) -> Value {
        json!({ "type": self.kind, "timestamp": self.time, "decisionId": self.row_id.to_string(), "data": self.data })
    }

    /// A restored or new database uses row IDs again, but for other changes at other times. The hash comes before the
    /// aliases and the personal data, so that an erasure does not change the ID of an event that is sent again.
    pub fn id(&self) -> String {
        let fingerprint: String = hex::encode(Sha256::digest(self.json().to_string())).chars().take(32).collect();
        format!("{}-{}-{fingerprint}", self.row_id, self.place)
    }

    pub fn message(&self, access: &Access) -> Message {
        let mut event = self.json();
        access.show_aliases(&mut event);
        access.show_reused_names(&mut event);
        if let Some(data) = event.get_mut("data").and_then(Value::as_object_mut) {
            personal_data::add(access, &self.kind, data);
        }
        Message { id: self.id(), content_type: "application/json", body: event.to_string().into_bytes() }
    }
}

/// Who made the call of `row`, under the name that they write with.
pub(super) fn author_of(row: &Row) -> String {
    let delegator = row.verdict.delegator.as_ref().and_then(|id| id.parse::<Subject>().ok());
    match row.verdict.subject.parse() {
        Ok(subject) => Author::said_by(subject, delegator.as_ref()).to_string(),
        Err(_) => row.verdict.subject.clone(),
    }
}
