//! Large updates for a reader whose link is slow.
//!
//! The stock client throws a fragmented batch away if it takes over 10 s, and one op cannot be cut into smaller
//! batches. A single frame has no such deadline. So a client that reports the timeout is asked to rejoin, and is sent
//! each large update as one frame from then on.

use loro_protocol::{CrdtType, ProtocolMessage, RoomErrorCode};
use tokio_tungstenite::tungstenite::Message;

use super::{Session, close::Close, outbox::Outgoing, room, wire};

/// What is known of the fragments that a socket, or one of its subscriptions, has been sent.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum SentFragments {
    #[default]
    None,
    Some,
    TimedOut,
}

impl Session {
    /// The client has thrown away a batch that came too slowly.
    pub(super) fn receive_fragment_timeout(&mut self, crdt: CrdtType, room_id: &str) {
        // It has lost something that this socket knows nothing of. It asks for that again when it reconnects.
        if self.sent_fragments == SentFragments::None {
            return self.end(Close::SLOW_READER);
        }
        self.sent_fragments = SentFragments::TimedOut;
        let joined = self.subscriptions.get_mut(&*room::key(crdt, room_id));
        if let Some(joined) = joined.filter(|joined| joined.sent_fragments == SentFragments::Some) {
            joined.sent_fragments = SentFragments::TimedOut;
            let message = "rejoin to be sent the large update in one frame";
            self.outbox.send([wire::room_error(crdt, room_id, RoomErrorCode::RejoinSuggested, message)]);
        }
    }

    /// The next of `frames` that this socket is to be sent.
    pub(super) fn next_to_send(&mut self, frames: &mut impl Iterator<Item = Outgoing>) -> Option<Message> {
        loop {
            let Outgoing { message, subscription } = frames.next()?;
            let Some(id) = subscription else { return Some(message) };
            let joined = self.subscriptions.values_mut().find(|joined| joined.listening.subscription == id);
            // After a timeout, the catch-up of the rejoin has all that is left out here.
            let Some(joined) = joined.filter(|joined| joined.sent_fragments != SentFragments::TimedOut) else {
                continue;
            };
            match &message {
                Message::Binary(bytes) if wire::is_fragment_header(bytes) => {
                    if self.sent_fragments == SentFragments::TimedOut {
                        return in_one_frame(bytes, frames).or(Some(message));
                    }
                    self.sent_fragments = SentFragments::Some;
                    joined.sent_fragments = SentFragments::Some;
                }
                _ => {}
            }
            return Some(message);
        }
    }
}

fn in_one_frame(header: &[u8], fragments: &mut impl Iterator<Item = Outgoing>) -> Option<Message> {
    let ProtocolMessage::DocUpdateFragmentHeader { crdt, room_id, batch_id, fragment_count, total_size_bytes } =
        loro_protocol::decode(header).ok()?
    else {
        return None;
    };
    let mut update = Vec::with_capacity(total_size_bytes as usize);
    for _ in 0..fragment_count {
        let bytes = fragments.next()?.message.into_data();
        let ProtocolMessage::DocUpdateFragment { fragment, .. } = loro_protocol::decode(&bytes).ok()? else {
            return None;
        };
        update.extend(fragment);
    }
    Some(Message::binary(wire::update_frame(crdt, &room_id, batch_id, &update)))
}
