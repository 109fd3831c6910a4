//! Tiergate with its default policies. Each client is a subject of its own, with one grant.

use std::{
    fs,
    net::TcpStream,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use anyhow::{Context, Error, Result, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use loro::{ExportMode, LoroDoc};
use loro_protocol::{BatchId, BytesReader, CrdtType, MessageType, ProtocolMessage, UpdateStatusCode, decode, encode};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{
    Bytes, Message, WebSocket, client::client_with_config, protocol::WebSocketConfig,
};

use crate::{
    Options,
    process::Process,
    trace::Keystroke,
    typing::{Server, Socket, connect},
};

/// Limits are still counted, and never reached.
const LIMITS: &str = "
[rate.standard]
updates_per_second = 1000000
bytes_per_second = 1000000000
[limits.document]
updates_per_second = 1000000
[limits.user]
connections_per_minute = 1000000
documents_per_hour = 1000000
max_documents = 1000000
bytes_per_minute = 100000000000
";

/// A socket outside the runtime.
pub type Client = WebSocket<TcpStream>;

pub struct Tiergate {
    pub process: Process,
    operator: String,
}

impl Tiergate {
    pub fn start(options: &Options) -> Result<Self> {
        Self::start_with(options, &[])
    }

    pub fn start_with(options: &Options, variables: &[(&str, &str)]) -> Result<Self> {
        let config = tempfile::NamedTempFile::new_in(&options.scratch)?;
        fs::write(&config, options.settings.clone() + LIMITS)?;
        let process = Process::start(&options.scratch, |folder, address| {
            let mut command = Command::new(&options.tiergate);
            command.args(["serve", "--listen", &address.to_string(), "--data-dir"]).arg(folder);
            command.arg("--config").arg(config.path()).envs(variables.iter().copied());
            command
        })?;
        // The port is open before the token is written, and answered only after.
        process.call("GET", "/readyz", "", &Value::Null)?;
        let operator = fs::read_to_string(process.folder.path().join("operator.token"))?.trim().to_owned();
        Ok(Self { process, operator })
    }

    pub fn call(&self, method: &str, path: &str, body: &Value) -> Result<Value> {
        self.process.call(method, &format!("/api/v1{path}"), &self.operator, body)
    }

    fn post(&self, path: &str, body: &Value, field: &str) -> Result<String> {
        let answer = self.call("POST", path, body)?;
        Ok(answer.get(field).and_then(Value::as_str).with_context(|| format!("no {field} in {answer}"))?.to_owned())
    }

    pub fn token(&self, subject: &str) -> Result<String> {
        self.post("/tokens", &json!({ "subject": subject }), "token")
    }

    /// A new user's token, and the ID of their grant.
    pub fn holder(&self, room: u32, action: &str) -> Result<(String, String)> {
        let user = self.post("/users", &json!({ "email": "bench@example.com", "name": "Bench" }), "id")?;
        let grant =
            self.post("/grants", &json!({ "subject": user, "resource": doc_id(room), "action": action }), "id")?;
        Ok((self.token(&user)?, grant))
    }

    /// A document that the services with these numbers may read.
    pub fn share(&self, room: u32, readers: impl Iterator<Item = usize>) -> Result<()> {
        let acl: Value = readers.map(|number| json!({ "principal": service(number), "permission": "read" })).collect();
        self.call("POST", "/documents", &json!({ "id": doc_id(room), "type": "bench", "acl": acl })).map(drop)
    }

    /// Activates the first version with these files added.
    pub fn activate(&self, added: impl IntoIterator<Item = (String, Value)>) -> Result<()> {
        let first = self.call("GET", "/policies/1", &Value::Null)?;
        let mut files = first.get("files").and_then(Value::as_object).context("no files")?.clone();
        files.extend(added);
        let stored = self.call("POST", "/policies", &json!({ "files": files }))?;
        let path = format!("/policies/{}/activate", stored.get("version").context("no version")?);
        self.call("POST", &path, &json!({})).map(drop)
    }

    pub fn client(&self, room: u32, token: &str) -> Result<Client> {
        self.client_at(room, token, &[])
    }

    /// A client that has the document up to an encoded `version`.
    pub fn client_at(&self, room: u32, token: &str, version: &[u8]) -> Result<Client> {
        let (stream, url) = (TcpStream::connect(self.process.address)?, format!("ws://{}/sync", self.process.address));
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        let config = WebSocketConfig::default().read_buffer_size(4096);
        let mut client = client_with_config(url, stream, Some(config))?.0;
        client.send(join_request(room, token, version)?)?;
        let answer = next_message(&mut client)?;
        ensure!(matches!(answer, ProtocolMessage::JoinResponseOk { .. }), "the join got {answer:?}");
        Ok(client)
    }
}

pub fn next_message(client: &mut Client) -> Result<ProtocolMessage> {
    loop {
        if let Message::Binary(frame) = client.read()? {
            return decode(&frame).map_err(Error::msg);
        }
    }
}

pub fn service(number: usize) -> String {
    format!("service:s{number}")
}

pub fn doc_id(room: u32) -> String {
    format!("doc:{room:026}")
}

pub fn room_id(room: u32) -> String {
    format!("{}/public", doc_id(room))
}

pub fn binary(message: &ProtocolMessage) -> Result<Message> {
    Ok(Message::binary(encode(message).map_err(Error::msg)?))
}

fn join_request(room: u32, token: &str, version: &[u8]) -> Result<Message> {
    let (room_id, auth) = (room_id(room), token.as_bytes().to_vec());
    binary(&ProtocolMessage::JoinRequest { crdt: CrdtType::Loro, room_id, auth, version: version.to_vec() })
}

/// One gateway, or several on one database, which take clients in turn.
pub struct Nodes(pub Vec<Tiergate>, AtomicUsize);

impl Nodes {
    pub fn new(all: Vec<Tiergate>) -> Self {
        Self(all, AtomicUsize::new(0))
    }

    pub fn one(options: &Options) -> Result<Self> {
        Ok(Self::new(vec![Tiergate::start(options)?]))
    }

    pub fn first(&self) -> Result<&Tiergate> {
        self.0.first().context("no gateway")
    }
}

impl Server for Nodes {
    fn processes(&self) -> Vec<&Process> {
        self.0.iter().map(|node| &node.process).collect()
    }

    fn create_room(&self, room: u32) -> Result<()> {
        self.first()?.share(room, std::iter::empty())
    }

    async fn join(&self, room: u32, writes: bool) -> Result<Socket> {
        let (token, _) = self.first()?.holder(room, if writes { "write" } else { "read" })?;
        let node = self.0.iter().cycle().nth(self.1.fetch_add(1, Ordering::Relaxed)).context("no gateway")?;
        let mut socket = connect(format!("ws://{}/sync", node.process.address)).await?;
        socket.send(join_request(room, &token, &[])?).await?;
        while let Some(message) = socket.next().await {
            if let Message::Binary(frame) = message? {
                let answer = decode(&frame).map_err(Error::msg)?;
                ensure!(matches!(answer, ProtocolMessage::JoinResponseOk { .. }), "the join got {answer:?}");
                break;
            }
        }
        Ok(socket)
    }

    fn updates(keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>> {
        let doc = LoroDoc::new();
        let update = |keystroke: &Keystroke| {
            let before = doc.oplog_vv();
            for (position, deleted, inserted) in &keystroke.patches {
                doc.get_text("text").splice(*position, *deleted, inserted)?;
            }
            Ok(doc.export(ExportMode::updates(&before))?)
        };
        keystrokes.iter().map(update).collect()
    }

    fn frame(room: u32, number: u64, update: &[u8]) -> Result<Vec<u8>> {
        let (room_id, updates, batch_id) = (room_id(room), vec![update.to_vec()], BatchId(number.to_be_bytes()));
        encode(&ProtocolMessage::DocUpdate { crdt: CrdtType::Loro, room_id, updates, batch_id }).map_err(Error::msg)
    }

    fn is_edit(frame: &[u8]) -> Result<bool> {
        // As with the other servers, an update is decoded only after the run.
        if frame_type(frame).map_err(Error::msg)? == MessageType::DocUpdate as u8 {
            return Ok(true);
        }
        match decode(frame).map_err(Error::msg)? {
            ProtocolMessage::Ack { status: UpdateStatusCode::Ok, .. } => Ok(true),
            other => bail!("the gateway sent {other:?}"),
        }
    }

    fn text(frames: &[Bytes]) -> Result<String> {
        let doc = LoroDoc::new();
        for frame in frames {
            if let ProtocolMessage::DocUpdate { updates, .. } = decode(frame).map_err(Error::msg)? {
                updates.iter().try_for_each(|update| doc.import(update).map(drop))?;
            }
        }
        Ok(doc.get_text("text").to_string())
    }
}

/// It follows the frame's CRDT and room.
fn frame_type(frame: &[u8]) -> Result<u8, String> {
    let mut reader = BytesReader::new(frame);
    reader.read_bytes(4)?;
    reader.read_var_bytes()?;
    reader.read_byte()
}
