//! Frames in and out: the protocol's binary ones, and the JSON ones that add detail to them.

use std::time::Duration;

use loro_protocol::{
    BatchId, BytesReader, BytesWriter, CrdtType, JoinErrorCode, MessageType, ProtocolMessage, RoomErrorCode,
    UpdateStatusCode,
};
use serde_json::{Value, json};
use tiergate_authorizer::LimitStatus;
use tiergate_policies::{Denial, DocId, IntentId, Reason};
use tiergate_rooms::{Frame, Quota, RoomEvent};
use tiergate_store::DecisionId;
use tokio_tungstenite::tungstenite::Message;

use super::close::Close;

/// With its envelope, a fragment stays under the protocol's 256 KiB.
const FRAGMENT_BYTES: usize = 240 << 10;

/// Why something was refused, in words that its sender may hear.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub reason: Reason,
    pub message: String,
    pub retry_after: Option<Duration>,
    pub quota: Option<Box<Quota>>,
    /// What the policies that forbade it say. The message ends with it too.
    pub advice: Vec<String>,
    /// The intent in which a refused batch waits.
    pub intent: Option<IntentId>,
    /// The sender's edits wait for another author's, so the refusal is not final.
    pub is_waiting: bool,
}

impl Refusal {
    pub fn new(reason: Reason, message: impl ToString) -> Self {
        Self {
            reason,
            message: message.to_string(),
            retry_after: None,
            quota: None,
            advice: Vec::new(),
            intent: None,
            is_waiting: false,
        }
    }

    /// For a sender who may read the room, and so may hear the whole of `denial`.
    pub fn denied(reason: Reason, denial: &Denial) -> Self {
        Self { advice: denial.advice_texts(), ..Self::new(reason, &denial.message) }
    }

    /// The same words whether the room is absent or hidden.
    pub fn hidden() -> Self {
        Self::new(Reason::SubdocForbidden, "the room does not exist, or you may not read it")
    }

    /// What a socket may be told of a denied `read`.
    pub fn of_read(denial: Option<&Denial>, limit_status: LimitStatus) -> Self {
        match denial {
            Some(denial) if denial.reason.is_about_the_token() => Self::new(denial.reason, &denial.message),
            // The call was allowed, and its run could not be stored.
            Some(denial) if matches!(denial.reason, Reason::RunLimit | Reason::Unavailable) => {
                Self::new(denial.reason, &denial.message)
            }
            Some(denial) if denial.reason.is_about_a_limit() => {
                Self { retry_after: limit_status.retry_after(), ..Self::new(denial.reason, &denial.message) }
            }
            Some(denial) if let Some(advice) = denial.advice_to_holder() => {
                let hidden = Self::hidden();
                Self { message: advice.after(&hidden.message), advice: advice.texts.clone(), ..hidden }
            }
            _ => Self::hidden(),
        }
    }

    pub fn over(quota: Quota) -> Self {
        Self { quota: Some(Box::new(quota)), ..Self::new(Reason::QuotaExceeded, quota) }
    }

    pub fn error(&self, room: Option<&str>, batch: Option<BatchId>, decision: Option<DecisionId>) -> Message {
        self.frame("error", room, batch, decision)
    }

    /// For the frame `watch`, which names a document and no room.
    pub fn error_about(&self, document: &DocId, decision: Option<DecisionId>) -> Message {
        let mut frame = self.fields("error", None, None, decision);
        frame.as_object_mut().map(|fields| fields.insert("document".into(), json!(document)));
        text(frame)
    }

    pub fn frame(
        &self,
        kind: &str,
        room: Option<&str>,
        batch: Option<BatchId>,
        decision: Option<DecisionId>,
    ) -> Message {
        text(self.fields(kind, room, batch, decision))
    }

    fn fields(&self, kind: &str, room: Option<&str>, batch: Option<BatchId>, decision: Option<DecisionId>) -> Value {
        let mut frame = json!({
            "type": kind,
            "room": room,
            "frameId": batch.map(BatchId::to_hex),
            "reason": self.reason,
            "message": self.message,
            "decisionId": decision,
            "retryAfter": self.retry_after.map(|wait| wait.as_millis().div_ceil(1000) as u64),
        });
        if let (Some(fields), Value::Object(quota)) = (frame.as_object_mut(), json!(self.quota)) {
            fields.extend(quota);
        }
        if let (Some(fields), Some(intent)) = (frame.as_object_mut(), &self.intent) {
            fields.insert("intent".into(), json!(intent));
        }
        if let Some(fields) = frame.as_object_mut().filter(|_| self.is_waiting) {
            fields.insert("waiting".into(), true.into());
        }
        self.with_advice(frame)
    }

    pub fn with_advice(&self, mut frame: Value) -> Value {
        if let Some(fields) = frame.as_object_mut().filter(|_| !self.advice.is_empty()) {
            fields.insert("advice".into(), json!(self.advice));
        }
        frame
    }

    pub fn status(&self) -> UpdateStatusCode {
        match self.reason {
            Reason::RateLimit => UpdateStatusCode::RateLimited,
            Reason::TooLarge | Reason::QuotaExceeded => UpdateStatusCode::PayloadTooLarge,
            Reason::FragmentTimeout => UpdateStatusCode::FragmentTimeout,
            Reason::InvalidUpdate
            | Reason::TooManyPeers
            | Reason::PeerReused
            | Reason::MissingDependencies
            | Reason::InvalidFragment => UpdateStatusCode::InvalidUpdate,
            Reason::Unavailable => UpdateStatusCode::Unknown,
            _ => UpdateStatusCode::PermissionDenied,
        }
    }

    pub fn join_error(&self, crdt: CrdtType, room: &str) -> Message {
        // `VersionUnknown` would have the stock client ask again without end.
        let is_denial = self.reason == Reason::SubdocForbidden || self.reason.is_about_the_token();
        binary(&ProtocolMessage::JoinError {
            crdt,
            room_id: room.to_owned(),
            code: if is_denial { JoinErrorCode::AuthFailed } else { JoinErrorCode::AppError },
            message: format!("{}: {}", self.reason, self.message),
            receiver_version: None,
            app_code: Some(self.reason.to_string()),
        })
    }
}

pub fn decode(bytes: &[u8]) -> Result<ProtocolMessage, Refusal> {
    let malformed = || Refusal::new(Reason::MalformedFrame, "this is not a frame of the Loro Syncing Protocol v1");
    let truncated = || Refusal::new(Reason::TruncatedFrame, "the frame ends before what it announces");
    if bytes.first_chunk().and_then(|magic| CrdtType::from_magic_bytes(*magic)).is_none() {
        return Err(malformed());
    }
    // The decoder allocates for as many updates as a frame claims, and a failed allocation aborts.
    if announced_updates(bytes).is_ok_and(|count| count > bytes.len() as u64) {
        return Err(truncated());
    }
    let is_cut_short = |cause: &str| cause.contains("out of bounds") || cause.contains("missing");
    loro_protocol::decode(bytes).map_err(|cause| if is_cut_short(&cause) { truncated() } else { malformed() })
}

fn announced_updates(bytes: &[u8]) -> Result<u64, String> {
    let mut reader = BytesReader::new(bytes);
    if read_type(&mut reader)? == MessageType::DocUpdate as u8 { reader.read_uleb128() } else { Ok(0) }
}

pub fn is_fragment_header(bytes: &[u8]) -> bool {
    read_type(&mut BytesReader::new(bytes)) == Ok(MessageType::DocUpdateFragmentHeader as u8)
}

/// Reads past the frame's CRDT and room.
fn read_type(reader: &mut BytesReader<'_>) -> Result<u8, String> {
    reader.read_bytes(4)?;
    reader.read_var_bytes()?;
    reader.read_byte()
}

pub fn text(json: Value) -> Message {
    Message::text(json.to_string())
}

/// Encoding fails only on a room ID over 128 bytes, which decoding has ruled out, or on a frame over
/// 256 KiB. Updates are cut to fit, and rooms cap their peers so that a version vector fits.
fn encode(message: &ProtocolMessage) -> Frame {
    loro_protocol::encode(message).map(|bytes| Frame::Binary(bytes.into())).unwrap_or_else(|error| {
        tracing::error!(error, "a frame cannot be encoded");
        Frame::Unencodable
    })
}

pub fn message(frame: &Frame) -> Message {
    match frame {
        Frame::Text(text) => Message::text(text),
        Frame::Binary(bytes) => Message::Binary(bytes.clone()),
        Frame::Unencodable => Close::TOO_LARGE.frame(),
    }
}

pub fn binary(protocol_message: &ProtocolMessage) -> Message {
    match encode(protocol_message) {
        // A clone would allocate a reference count.
        Frame::Binary(bytes) => Message::Binary(bytes),
        other => message(&other),
    }
}

pub fn event_frames(room: &str, event: &RoomEvent<'_>) -> Vec<Frame> {
    match *event {
        RoomEvent::Edit { number, update } => update_frames(CrdtType::Loro, room, number, update),
        RoomEvent::Presence { number, update } => update_frames(CrdtType::LoroEphemeralStore, room, number, update),
        RoomEvent::Notice(notice) => {
            let mut notice = notice.clone();
            if let Some(fields) = notice.as_object_mut() {
                fields.insert("room".into(), room.into());
            }
            vec![Frame::Text(notice.to_string())]
        }
    }
}

pub fn ack(crdt: CrdtType, room: &str, ref_id: BatchId, status: UpdateStatusCode) -> Message {
    binary(&ProtocolMessage::Ack { crdt, room_id: room.to_owned(), ref_id, status })
}

pub fn room_error(crdt: CrdtType, room: &str, code: RoomErrorCode, message: &str) -> Message {
    binary(&ProtocolMessage::RoomError { crdt, room_id: room.to_owned(), code, message: message.to_owned() })
}

/// One update in one frame, whatever its size. The protocol's encoder copies the update several times, and refuses a
/// frame over 256 KiB, though its decoders take one.
pub fn update_frame(crdt: CrdtType, room: &str, batch_id: BatchId, update: &[u8]) -> Vec<u8> {
    let mut head = BytesWriter::new();
    head.push_bytes(&crdt.magic_bytes());
    head.push_var_string(room);
    head.push_byte(MessageType::DocUpdate as u8);
    let updates = 1;
    head.push_uleb128(updates);
    head.push_uleb128(update.len() as u64);
    [&head.finalize(), update, &batch_id.0].concat()
}

/// One frame, or a header and fragments.
pub fn update_frames(crdt: CrdtType, room: &str, number: u64, update: &[u8]) -> Vec<Frame> {
    let room_id = || room.to_owned();
    let batch_id = BatchId(number.to_be_bytes());
    if update.len() <= FRAGMENT_BYTES {
        return vec![Frame::Binary(update_frame(crdt, room, batch_id, update).into())];
    }
    let fragment_count = update.len().div_ceil(FRAGMENT_BYTES) as u64;
    let total_size_bytes = update.len() as u64;
    let header = ProtocolMessage::DocUpdateFragmentHeader {
        crdt,
        room_id: room_id(),
        batch_id,
        fragment_count,
        total_size_bytes,
    };
    let fragments = (0..).zip(update.chunks(FRAGMENT_BYTES)).map(|(index, part)| ProtocolMessage::DocUpdateFragment {
        crdt,
        room_id: room_id(),
        batch_id,
        index,
        fragment: part.to_vec(),
    });
    std::iter::once(header).chain(fragments).map(|message| encode(&message)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_frame_is_what_the_protocols_encoder_makes() {
        let (crdt, batch_id) = (CrdtType::Loro, BatchId(7_u64.to_be_bytes()));
        for (room, size) in [("a".to_owned(), 0), ("é".repeat(64), 127), ("doc:a/b".to_owned(), FRAGMENT_BYTES)] {
            let update = vec![9; size];
            let frame = update_frame(crdt, &room, batch_id, &update);
            let message = ProtocolMessage::DocUpdate { crdt, room_id: room, updates: vec![update], batch_id };
            assert_eq!(Ok(frame), loro_protocol::encode(&message));
        }
    }
}
