//! Tiergate with its default settings and policies. Each client is a user with one grant.

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Error, Result, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use loro::{ExportMode, LoroDoc};
use loro_protocol::{BatchId, CrdtType, ProtocolMessage, UpdateStatusCode, decode, encode};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{Bytes, Message};

use crate::{
    process::Process,
    trace::Keystroke,
    typing::{Server, Socket, connect},
};

pub struct Tiergate {
    process: Process,
    operator: String,
}

impl Tiergate {
    pub fn start(binary: &Path, scratch: &Path, settings: &str) -> Result<Self> {
        let config = tempfile::NamedTempFile::new_in(scratch)?;
        fs::write(&config, settings)?;
        let process = Process::start(scratch, |folder, address| {
            let mut command = Command::new(binary);
            command
                .args(["serve", "--listen", &address.to_string(), "--data-dir"])
                .arg(folder)
                .arg("--config")
                .arg(config.path());
            command
        })?;
        // The port is open before the token is written, and answered only after.
        ureq::get(format!("http://{}/readyz", process.address)).config().proxy(None).build().call()?;
        let operator = fs::read_to_string(process.folder.path().join("operator.token"))?.trim().to_owned();
        Ok(Self { process, operator })
    }

    fn post(&self, path: &str, body: &Value, field: &str) -> Result<String> {
        let answer = self.process.post(&format!("/api/v1{path}"), &self.operator, body)?;
        Ok(answer.get(field).and_then(Value::as_str).with_context(|| format!("no {field} in {answer}"))?.to_owned())
    }
}

fn doc_id(room: u32) -> String {
    format!("doc:{room:026}")
}

impl Server for Tiergate {
    fn process(&self) -> &Process {
        &self.process
    }

    fn create_room(&self, room: u32) -> Result<()> {
        self.post("/documents", &json!({ "id": doc_id(room), "type": "bench" }), "id").map(drop)
    }

    async fn join(&self, room: u32, writes: bool) -> Result<Socket> {
        let user = self.post("/users", &json!({ "email": "bench@example.com", "name": "Bench" }), "id")?;
        let action = if writes { "write" } else { "read" };
        self.post("/grants", &json!({ "subject": user, "resource": doc_id(room), "action": action }), "id")?;
        let auth = self.post("/tokens", &json!({ "subject": user }), "token")?.into_bytes();

        let mut socket = connect(format!("ws://{}/sync", self.process.address)).await?;
        let room_id = format!("{}/public", doc_id(room));
        let join = ProtocolMessage::JoinRequest { crdt: CrdtType::Loro, room_id, auth, version: Vec::new() };
        socket.send(Message::binary(encode(&join).map_err(Error::msg)?)).await?;
        while let Some(message) = socket.next().await {
            if let Message::Binary(frame) = message? {
                let answer = decode(&frame).map_err(Error::msg)?;
                ensure!(matches!(answer, ProtocolMessage::JoinResponseOk { .. }), "the join got {answer:?}");
                break;
            }
        }
        Ok(socket)
    }

    fn frames(room: u32, keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>> {
        let (doc, mut frames) = (LoroDoc::new(), Vec::new());
        for (number, keystroke) in (0_u64..).zip(keystrokes) {
            let before = doc.oplog_vv();
            for (position, deleted, inserted) in &keystroke.patches {
                doc.get_text("text").splice(*position, *deleted, inserted)?;
            }
            let (room_id, updates) =
                (format!("{}/public", doc_id(room)), vec![doc.export(ExportMode::updates(&before))?]);
            let update = ProtocolMessage::DocUpdate {
                crdt: CrdtType::Loro,
                room_id,
                updates,
                batch_id: BatchId(number.to_be_bytes()),
            };
            frames.push(encode(&update).map_err(Error::msg)?);
        }
        Ok(frames)
    }

    fn is_edit(frame: &[u8]) -> Result<bool> {
        match decode(frame).map_err(Error::msg)? {
            ProtocolMessage::DocUpdate { .. } | ProtocolMessage::Ack { status: UpdateStatusCode::Ok, .. } => Ok(true),
            other => bail!("the gateway sent {other:?}"),
        }
    }

    fn text(frames: &[Bytes]) -> Result<String> {
        let doc = LoroDoc::new();
        for frame in frames {
            if let ProtocolMessage::DocUpdate { updates, .. } = decode(frame).map_err(Error::msg)? {
                doc.import_batch(&updates)?;
            }
        }
        Ok(doc.get_text("text").to_string())
    }
}
