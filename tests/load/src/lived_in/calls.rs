//! What else may cost more in an old document: a load, a join, a tool's edit and blame.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use loro_protocol::{ProtocolMessage, UpdateStatusCode};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;

use crate::{
    table::{Figures, quantile},
    tiergate::{Client, Nodes, Tiergate, doc_id, next_message},
    typing::Server,
};

const TRIES: usize = 5;
/// The gateway unloads idle rooms once a second.
const UNLOADING: Duration = Duration::from_millis(2100);
/// How many updates are unanswered while a document is stored.
const WINDOW: usize = 32;

/// Makes a document of `updates`, and returns the token of their writer.
pub fn store<'a>(server: &Tiergate, room: u32, updates: impl Iterator<Item = &'a Vec<u8>>) -> Result<String> {
    server.share(room, std::iter::empty())?;
    let (token, _) = server.holder(room, "write")?;
    let mut client = server.client(room, &token)?;
    for window in updates.collect::<Vec<_>>().chunks(WINDOW) {
        for update in window {
            client.send(Message::binary(Nodes::frame(room, 0, update)?))?;
        }
        window.iter().try_for_each(|_| expect_ack(&mut client))?;
    }
    Ok(token)
}

fn expect_ack(client: &mut Client) -> Result<()> {
    let answer = next_message(client)?;
    ensure!(matches!(answer, ProtocolMessage::Ack { status: UpdateStatusCode::Ok, .. }), "an update got {answer:?}");
    Ok(())
}

/// `version` is that of the document, encoded. The times are those that a caller waits.
pub fn measure(server: &Tiergate, room: u32, token: &str, version: &[u8]) -> Result<Figures> {
    let call = |method, path: &str, body: &Value| {
        server.process.call(method, &format!("/api/v1/documents/{}{path}", doc_id(room)), token, body)
    };
    let load = median_ms(UNLOADING, || server.client_at(room, token, version).map(drop))?;
    // This client keeps the room in memory.
    let _present = server.client_at(room, token, version)?;
    let join = median_ms(Duration::ZERO, || server.client(room, token).map(drop))?;
    let edit = median_ms(Duration::ZERO, || {
        let answer = call("POST", "/tools/text.insert", &json!({ "text": "A line from a tool." }))?;
        ensure!(answer.get("status").is_some_and(|status| status == "done"), "the tool answered {answer}");
        Ok(())
    })?;
    let blame = median_ms(Duration::ZERO, || {
        let answer = call("GET", "/tiers/public/blame", &Value::Null)?;
        answer.pointer("/items/0/author").map(drop).context("blame names no author")
    })?;
    Ok(vec![
        ("A load, ms", load),
        ("A join with an empty copy, ms", join),
        ("A tool's edit, ms", edit),
        ("A page of blame, ms", blame),
    ])
}

fn median_ms(pause: Duration, work: impl Fn() -> Result<()>) -> Result<f64> {
    let timed = |_| {
        sleep(pause);
        let start = Instant::now();
        work().map(|()| start.elapsed().as_secs_f64() * 1e3)
    };
    Ok(quantile(&mut (0..TRIES).map(timed).collect::<Result<Vec<_>>>()?, 0.5))
}
