//! Typing beside clients that misbehave, and beside large documents that come and go.

use std::{
    io::Write,
    net::TcpStream,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use loro::{ExportMode, LoroDoc};
use loro_protocol::{BatchId, CrdtType, ProtocolMessage, UpdateStatusCode};
use tokio_tungstenite::tungstenite::Message;

use crate::{
    Options,
    table::{Figures, compare},
    tiergate::{Client, Nodes, Tiergate, binary, next_message, room_id},
    trace,
    typing::{self, Server, Shape, TYPING},
};

const TYPISTS: Shape = Shape { first_room: 1000, rooms: 20, ..TYPING };
const LARGE_DOCUMENTS: u32 = 10;

pub fn run(options: &Options) -> Result<()> {
    compare(
        &format!("Neighbours of {TYPISTS}"),
        options.rounds,
        &[
            ("None", &|| measure(options, |_| Ok(()), |_, (), _| Ok(()))),
            ("Misbehaving", &|| measure(options, |server| server.share(0, 0..0), misbehave)),
            ("Large documents", &|| measure(options, |server| store_large(server, options), load_large)),
        ],
    )
}

fn measure<T: Send>(
    options: &Options,
    prepare: impl FnOnce(&Tiergate) -> Result<T>,
    beside: fn(&Tiergate, T, Instant) -> Result<()>,
) -> Result<Figures> {
    let nodes = Nodes::new(vec![Tiergate::start_with(options, &[("TIERGATE_ROOM_IDLE_SECONDS", "0")])?]);
    let server = nodes.first()?;
    let prepared = prepare(server)?;
    let (mut figures, ()) = typing::steady_beside(&nodes, options, TYPISTS, |until| beside(server, prepared, until))?;
    sleep(Duration::from_secs(15));
    figures.push(("Resident memory 15 s after all have left, MiB", server.process.resident_mib()?));
    Ok(figures.split_off(1))
}

fn send(client: &mut Client, room: u32, update: &[u8]) -> Result<()> {
    client.send(Message::binary(Nodes::frame(room, 0, update)?))?;
    let answer = next_message(client)?;
    ensure!(matches!(answer, ProtocolMessage::Ack { status: UpdateStatusCode::Ok, .. }), "an update got {answer:?}");
    Ok(())
}

/// 50 readers who never read a room that is written at 500 KB/s, 50 batches of 10 MB that stop half way,
/// 1,000 requests that never finish their headers, and 100 connections and joins a second.
fn misbehave(server: &Tiergate, (): (), until: Instant) -> Result<()> {
    let (token, _) = server.holder(0, "write")?;
    let (mut held, mut slow, crdt, batch_id) = (Vec::new(), Vec::new(), CrdtType::Loro, BatchId([1; 8]));
    server.share(1, 0..0)?;
    let (churner, _) = server.holder(1, "write")?;
    let (mut writer, doc) = (server.client(0, &token)?, LoroDoc::new());
    for round in (0..).take_while(|_| Instant::now() < until) {
        let next = Instant::now() + Duration::from_millis(10);
        if round < 50 {
            held.push(server.client(0, &token)?);
        } else if round < 100 {
            let (mut client, room_id) = (server.client(1, &churner)?, || room_id(1));
            let (fragment_count, total_size_bytes) = (50, 10_000_000);
            let header = ProtocolMessage::DocUpdateFragmentHeader {
                crdt,
                room_id: room_id(),
                batch_id,
                fragment_count,
                total_size_bytes,
            };
            client.send(binary(&header)?)?;
            for index in 0..25 {
                let fragment = vec![0; 200_000];
                client.send(binary(&ProtocolMessage::DocUpdateFragment {
                    crdt,
                    room_id: room_id(),
                    batch_id,
                    index,
                    fragment,
                })?)?;
            }
            held.push(client);
        }
        for _ in 0..if slow.len() < 1000 { 5 } else { 0 } {
            let mut stream = TcpStream::connect(server.process.address)?;
            stream.write_all(format!("GET /sync HTTP/1.1\r\nx-slow: {}", "a".repeat(8000)).as_bytes())?;
            slow.push(stream);
        }
        drop(server.client(1, &churner)?);
        let before = doc.oplog_vv();
        doc.get_map("map").insert("key", format!("{round:5000}"))?;
        send(&mut writer, 0, &doc.export(ExportMode::updates(&before))?)?;
        sleep(next.saturating_duration_since(Instant::now()));
    }
    Ok(())
}

/// Each gets the whole trace, and is unloaded before the typing starts.
fn store_large(server: &Tiergate, options: &Options) -> Result<Vec<String>> {
    let (doc, mut updates) = (LoroDoc::new(), Vec::new());
    for keystrokes in trace::read(&options.trace, 130_000)?.chunks(2000) {
        let before = doc.oplog_vv();
        for (position, deleted, inserted) in keystrokes.iter().flat_map(|keystroke| &keystroke.patches) {
            doc.get_text("text").splice(*position, *deleted, inserted)?;
        }
        updates.push(doc.export(ExportMode::updates(&before))?);
    }
    let store = |room| {
        let (token, _) = server.share(room, 0..0).and_then(|()| server.holder(room, "write"))?;
        let mut client = server.client(room, &token)?;
        updates.iter().try_for_each(|update| send(&mut client, room, update)).map(|()| token)
    };
    (0..LARGE_DOCUMENTS).map(store).collect()
}

fn load_large(server: &Tiergate, tokens: Vec<String>, until: Instant) -> Result<()> {
    let (pause, mut held) = (until.saturating_duration_since(Instant::now()) / (2 * LARGE_DOCUMENTS), Vec::new());
    for (room, token) in (0..).zip(tokens) {
        held.push(server.client(room, &token)?);
        sleep(pause);
    }
    Ok(())
}
