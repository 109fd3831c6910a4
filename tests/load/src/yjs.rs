//! Two Yjs servers with no authorization: y-sweet with a folder as its store, and Hocuspocus with none.

use std::process::Command;

use anyhow::Result;
use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio_tungstenite::tungstenite::{self, Bytes};
use yrs::{
    Doc, GetString, OffsetKind, Text, Transact, Update,
    encoding::{
        read::{Cursor, Read},
        write::Write,
    },
    sync::{Message, SyncMessage},
    updates::{decoder::Decode, encoder::Encode},
};

use crate::{
    Options,
    process::Process,
    trace::Keystroke,
    typing::{Server, Socket, connect},
};

/// What a message starts with if it carries an update.
const UPDATE: [u8; 2] = [0, 2];
const AUTH_TOKEN: [u8; 2] = [2, 0];

pub struct YSweet(Process);

impl YSweet {
    pub fn start(options: &Options) -> Result<Self> {
        let process = Process::start(&options.scratch, |folder, address| {
            let mut command = Command::new(&options.y_sweet);
            command
                .args(["serve", "--host", &address.ip().to_string(), "--port", &address.port().to_string()])
                .arg(folder);
            command
        });
        process.map(Self)
    }
}

impl Server for YSweet {
    fn processes(&self) -> Vec<&Process> {
        vec![&self.0]
    }

    fn create_room(&self, room: u32) -> Result<()> {
        self.0.call("POST", "/doc/new", "none", &json!({ "docId": format!("room{room}") })).map(drop)
    }

    async fn join(&self, room: u32, _: bool) -> Result<Socket> {
        connect(format!("ws://{}/d/room{room}/ws/room{room}", self.0.address)).await
    }

    fn updates(keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>> {
        let doc = Doc::with_options(yrs::Options { offset_kind: OffsetKind::Utf16, ..yrs::Options::default() });
        let (text, mut updates) = (doc.get_or_insert_text("text"), Vec::new());
        for keystroke in keystrokes {
            let mut transaction = doc.transact_mut();
            for (position, deleted, inserted) in &keystroke.patches {
                text.remove_range(&mut transaction, u32::try_from(*position)?, u32::try_from(*deleted)?);
                text.insert(&mut transaction, u32::try_from(*position)?, inserted);
            }
            transaction.commit();
            updates.push(transaction.encode_update_v1());
        }
        Ok(updates)
    }

    fn frame(_: u32, _: u64, update: &[u8]) -> Result<Vec<u8>> {
        Ok(Message::Sync(SyncMessage::Update(update.to_vec())).encode_v1())
    }

    /// It has no acks, but sends a writer its own updates back.
    fn is_edit(frame: &[u8]) -> Result<bool> {
        Ok(frame.starts_with(&UPDATE))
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

/// Its messages are y-sweet's, after the name of the room.
pub struct Hocuspocus(Process);

impl Hocuspocus {
    pub fn start(options: &Options) -> Result<Self> {
        let process = Process::start(&options.scratch, |_, address| {
            let mut command = Command::new(&options.node);
            command.arg(options.peers.join("hocuspocus.js")).arg(address.port().to_string());
            command
        });
        process.map(Self)
    }
}

fn named(room: u32, message: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    frame.write_string(&format!("room{room}"));
    [&frame, message].concat()
}

fn unnamed(frame: &[u8]) -> Result<&[u8]> {
    let mut cursor = Cursor::new(frame);
    cursor.read_string()?;
    Ok(frame.split_at(cursor.next).1)
}

impl Server for Hocuspocus {
    fn processes(&self) -> Vec<&Process> {
        vec![&self.0]
    }

    fn create_room(&self, _: u32) -> Result<()> {
        Ok(())
    }

    async fn join(&self, room: u32, _: bool) -> Result<Socket> {
        let mut socket = connect(format!("ws://{}/", self.0.address)).await?;
        socket.send(tungstenite::Message::binary(named(room, &[&AUTH_TOKEN[..], &[0]].concat()))).await?;
        socket.next().await.transpose()?;
        Ok(socket)
    }

    fn updates(keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>> {
        YSweet::updates(keystrokes)
    }

    fn frame(room: u32, number: u64, update: &[u8]) -> Result<Vec<u8>> {
        Ok(named(room, &YSweet::frame(room, number, update)?))
    }

    fn is_edit(frame: &[u8]) -> Result<bool> {
        YSweet::is_edit(unnamed(frame)?)
    }

    fn text(frames: &[Bytes]) -> Result<String> {
        YSweet::text(&frames.iter().map(|frame| Ok(frame.slice_ref(unnamed(frame)?))).collect::<Result<Vec<_>>>()?)
    }
}
