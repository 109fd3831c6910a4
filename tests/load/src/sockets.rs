//! Many idle sockets, each with a token of its own: their memory, and what a change of access costs among them.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use loro_protocol::ProtocolMessage;
use serde_json::json;

use crate::{
    Options,
    process::in_parallel,
    table::{Figures, compare, figure},
    tiergate::{Client, Nodes, next_message, service},
    typing::{self, P99, Shape, TYPING, WORST},
};

const IN_EACH_ROOM: usize = 100;
const REVOCATIONS: usize = 400;
const TYPISTS: Shape = Shape { first_room: 1000, rooms: 20, ..TYPING };
const NO_SERVICE_READS: &str =
    r#"@id("no-service-reads") forbid (principal is Service, action == Action::"read", resource);"#;

pub fn run(options: &Options) -> Result<()> {
    let title = format!("Idle sockets, beside {TYPISTS}");
    compare(&title, options.rounds, &[("10,000", &|| measure(options, 10_000)), ("1,000", &|| measure(options, 1000))])
}

fn await_eviction(client: &mut Client) -> Result<()> {
    let message = next_message(client)?;
    ensure!(matches!(message, ProtocolMessage::RoomError { .. }), "an idle socket got {message:?}");
    Ok(())
}

fn measure(options: &Options, count: usize) -> Result<Figures> {
    let nodes = Nodes::one(options)?;
    let (server, room) = (nodes.first()?, |number| (number / IN_EACH_ROOM) as u32);
    for first in (0..count).step_by(IN_EACH_ROOM) {
        server.share(room(first), first..first + IN_EACH_ROOM)?;
    }
    let tokens = in_parallel(count, |number| server.token(&service(number)))?;
    let before = server.process.resident_mib()?;
    let mut clients =
        in_parallel(count, |number| server.client(room(number), tokens.get(number).map_or("", String::as_str)))?;
    sleep(Duration::from_secs(3));
    let idle_cost = server.process.cost(5, || {
        sleep(Duration::from_secs(5));
        Ok(())
    })?;
    let each_kb = (server.process.resident_mib()? - before) * 1048.576 / count as f64;

    let mut clients = clients.iter_mut().enumerate();
    let mut revoke = |pause: Duration| {
        clients.by_ref().take(REVOCATIONS).try_for_each(|(number, client)| {
            sleep(pause);
            server.call("POST", "/revocations", &json!({ "subject": service(number) }))?;
            await_eviction(client)
        })
    };
    let revocation_cost = server.process.cost(REVOCATIONS, || revoke(Duration::ZERO))?;
    let typists = |phase: u32| Shape { first_room: TYPISTS.first_room + phase * TYPISTS.rooms, ..TYPISTS };
    let quiet = typing::steady(&nodes, options, typists(0))?;
    let (revoking, ()) = typing::steady_beside(&nodes, options, typists(1), |_| revoke(Duration::from_millis(10)))?;
    let (activating, took) = typing::steady_beside(&nodes, options, typists(2), |_| {
        server.activate([("none.cedar".into(), NO_SERVICE_READS.into())])?;
        let activated = Instant::now();
        clients.try_for_each(|(_, client)| await_eviction(client)).map(|()| activated.elapsed())
    })?;
    Ok(vec![
        ("Memory for each socket, KB", each_kb),
        ("CPU while all are idle, ms a second", idle_cost / 1e3),
        ("CPU for a revocation that ends one socket, µs", revocation_cost),
        ("Typing's p99, ms", figure(&quiet, P99)),
        ("… during 400 revocations", figure(&revoking, P99)),
        ("… during an activation that evicts every idle socket", figure(&activating, P99)),
        ("… and its worst", figure(&activating, WORST)),
        ("Until the last of them is told, ms", took.as_secs_f64() * 1e3),
    ])
}
