//! y-sweet with a folder as its store, and no authorization.

use std::{path::Path, process::Command};

use anyhow::Result;
use serde_json::json;
use tokio_tungstenite::tungstenite::Bytes;
use yrs::{
    Doc, GetString, OffsetKind, Options, Text, Transact, Update,
    sync::{Message, SyncMessage},
    updates::{decoder::Decode, encoder::Encode},
};

use crate::{
    process::Process,
    trace::Keystroke,
    typing::{Server, Socket, connect},
};

pub struct YSweet(Process);

impl YSweet {
    pub fn start(binary: &Path, scratch: &Path) -> Result<Self> {
        let process = Process::start(scratch, |folder, address| {
            let mut command = Command::new(binary);
            command
                .args(["serve", "--host", &address.ip().to_string(), "--port", &address.port().to_string()])
                .arg(folder);
            command
        });
        process.map(Self)
    }
}

impl Server for YSweet {
    fn process(&self) -> &Process {
        &self.0
    }

    fn create_room(&self, room: u32) -> Result<()> {
        self.0.post("/doc/new", "none", &json!({ "docId": format!("room{room}") })).map(drop)
    }

    async fn join(&self, room: u32, _: bool) -> Result<Socket> {
        connect(format!("ws://{}/d/room{room}/ws/room{room}", self.0.address)).await
    }

    fn frames(_: u32, keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>> {
        let doc = Doc::with_options(Options { offset_kind: OffsetKind::Utf16, ..Options::default() });
        let (text, mut frames) = (doc.get_or_insert_text("text"), Vec::new());
        for keystroke in keystrokes {
            let mut transaction = doc.transact_mut();
            for (position, deleted, inserted) in &keystroke.patches {
                text.remove_range(&mut transaction, u32::try_from(*position)?, u32::try_from(*deleted)?);
                text.insert(&mut transaction, u32::try_from(*position)?, inserted);
            }
            transaction.commit();
            frames.push(Message::Sync(SyncMessage::Update(transaction.encode_update_v1())).encode_v1());
        }
        Ok(frames)
    }

    /// y-sweet has no acks, but sends a writer its own updates back.
    fn is_edit(frame: &[u8]) -> Result<bool> {
        Ok(matches!(Message::decode_v1(frame)?, Message::Sync(SyncMessage::Update(_))))
    }

    fn text(frames: &[Bytes]) -> Result<String> {
        let doc = Doc::new();
        let (text, mut transaction) = (doc.get_or_insert_text("text"), doc.transact_mut());
        for frame in frames {
            if let Message::Sync(SyncMessage::Update(update)) = Message::decode_v1(frame)? {
                transaction.apply_update(Update::decode_v1(&update)?);
            }
        }
        Ok(text.get_string(&transaction))
    }
}
