//! Two typists in one room, each on a socket that also sends and gets cursors.

use std::time::Duration;

use anyhow::{Context, Error, Result, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use loro::awareness::EphemeralStore;
use loro_protocol::{BatchId, CrdtType, ProtocolMessage, UpdateStatusCode, decode};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::tungstenite::Message;

use super::document::Keystroke;
use crate::{
    tiergate::{Tiergate, binary, room_id},
    typing::{Socket, connect},
};

const CURSOR_PERIOD: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(60);

/// What one typist has sent and received.
#[derive(Default)]
pub struct Record {
    pub sent: Vec<Instant>,
    pub arrived: Vec<Instant>,
    pub updates: Vec<Vec<u8>>,
    pub cursors: usize,
    answered: usize,
}

pub struct Typist {
    socket: Socket,
    room: u32,
    /// The key of its cursor.
    name: String,
    presence: EphemeralStore,
    record: Record,
}

impl Typist {
    /// It has the document up to `version` already.
    pub async fn join(server: &Tiergate, room: u32, version: &[u8]) -> Result<Self> {
        let (token, name) = server.holder(room, "write")?;
        let mut socket = connect(format!("ws://{}/sync", server.process.address)).await?;
        for (crdt, version) in [(CrdtType::Loro, version), (CrdtType::LoroEphemeralStore, &[])] {
            let (auth, version) = (token.as_bytes().to_vec(), version.to_vec());
            socket.send(binary(&ProtocolMessage::JoinRequest { crdt, room_id: room_id(room), auth, version })?).await?;
            let answer = next_message(&mut socket).await?;
            ensure!(matches!(answer, ProtocolMessage::JoinResponseOk { .. }), "the join got {answer:?}");
        }
        Ok(Self { socket, room, name, presence: EphemeralStore::new(30_000), record: Record::default() })
    }

    /// Sends each keystroke on time, or as soon as it has what the keystroke builds on.
    pub async fn run(mut self, keystrokes: &[Keystroke], start: Instant, period: Duration) -> Result<Record> {
        let mut next_cursor = start + period / 2;
        let mut last_edit = start;
        while self.record.answered.min(self.record.arrived.len()) < keystrokes.len() {
            let number = self.record.sent.len();
            let ready = keystrokes.get(number).filter(|next| next.seen <= self.record.arrived.len());
            tokio::select! {
                () = sleep_until(start + period * number as u32), if ready.is_some() => {
                    last_edit = Instant::now();
                    self.record.sent.push(last_edit);
                    self.send(CrdtType::Loro, ready.context("no keystroke")?.update.clone()).await?;
                }
                () = sleep_until(next_cursor) => {
                    ensure!(last_edit.elapsed() < PATIENCE, "a keystroke was never answered or relayed");
                    next_cursor += CURSOR_PERIOD;
                    // As large as two of Loro's cursors.
                    self.presence.set(&self.name, [number as u8; 48].to_vec());
                    self.send(CrdtType::LoroEphemeralStore, self.presence.encode(&self.name)).await?;
                }
                message = next_message(&mut self.socket) => self.record.note(message?)?,
            }
        }
        Ok(self.record)
    }

    async fn send(&mut self, crdt: CrdtType, update: Vec<u8>) -> Result<()> {
        let batch_id = BatchId((self.record.sent.len() as u64).to_be_bytes());
        let message = ProtocolMessage::DocUpdate { crdt, room_id: room_id(self.room), updates: vec![update], batch_id };
        Ok(self.socket.send(binary(&message)?).await?)
    }
}

impl Record {
    fn note(&mut self, message: ProtocolMessage) -> Result<()> {
        match message {
            ProtocolMessage::DocUpdate { crdt: CrdtType::Loro, updates, .. } => {
                self.arrived.extend(updates.iter().map(|_| Instant::now()));
                self.updates.extend(updates);
            }
            ProtocolMessage::DocUpdate { .. } => self.cursors += 1,
            ProtocolMessage::Ack { crdt, status: UpdateStatusCode::Ok, .. } => {
                self.answered += usize::from(crdt == CrdtType::Loro);
            }
            other => bail!("the gateway sent {other:?}"),
        }
        Ok(())
    }
}

async fn next_message(socket: &mut Socket) -> Result<ProtocolMessage> {
    loop {
        let next = timeout(PATIENCE, socket.next()).await.context("the gateway is silent")?;
        if let Message::Binary(frame) = next.context("the gateway closed a socket")?? {
            return decode(&frame).map_err(Error::msg);
        }
    }
}
