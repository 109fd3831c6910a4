//! What a fresh decision and a join cost beside ten times the grants, documents and logged edits.

use std::cell::Cell;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::{
    Options,
    process::in_parallel,
    table::{Figures, compare},
    tiergate::{Nodes, room_id, service},
    typing::{self, Shape, TYPING},
};

const GRANTS_ON_EACH: usize = 1000;
const SHARED_FROM: u32 = 1000;
const DECISIONS: usize = 5000;
const JOINS: usize = 1000;

struct Installation {
    nodes: Nodes,
    shared_documents: usize,
    /// With the grants and documents alone, and then right after the edits, while all of their rooms are in memory.
    resident_mib: [f64; 2],
    /// So that no round meets a decision that an earlier one has left in memory.
    round: Cell<usize>,
}

pub fn run(options: &Options) -> Result<()> {
    let (large, small) = (Installation::new(options, 10)?, Installation::new(options, 1)?);
    let title = "Growth: 1× is 100,000 grants, 1,000 documents and 100,000 logged edits";
    compare(title, options.rounds, &[("10×", &|| large.measure()), ("1×", &|| small.measure())])
}

impl Installation {
    fn new(options: &Options, scale: usize) -> Result<Self> {
        let (nodes, shared_documents) = (Nodes::one(options)?, 100 * scale);
        for number in 0..900 * scale {
            let readers = if number < shared_documents { GRANTS_ON_EACH } else { 0 };
            nodes.first()?.share(SHARED_FROM + number as u32, 0..readers)?;
        }
        let before_edits = nodes.first()?.process.resident_mib()?;
        typing::saturate(&nodes, options, Shape { rooms: 100 * scale as u32, readers: 0, ..TYPING }, 1000)?;
        let resident_mib = [before_edits, nodes.first()?.process.resident_mib()?];
        Ok(Self { nodes, shared_documents, resident_mib, round: Cell::new(0) })
    }

    fn measure(&self) -> Result<Figures> {
        let (server, round, shared) =
            (self.nodes.first()?, self.round.replace(self.round.get() + 1), self.shared_documents);
        let token = server.token("service:asker")?;
        let ask = |number: usize| {
            let number = round * DECISIONS + number;
            let body = json!({
                "subject": { "type": "service", "id": service(number / 100 % GRANTS_ON_EACH) },
                "action": { "name": "read" },
                "resource": { "type": "tier", "id": room_id(SHARED_FROM + (number * 37 % shared) as u32) },
            });
            let answer = server.process.call("POST", "/access/v1/evaluation", &token, &body)?;
            ensure!(answer.get("decision") == Some(&Value::Bool(true)), "a reader got {answer}");
            Ok(())
        };
        let decision = server.process.cost(DECISIONS, || in_parallel(DECISIONS, ask).map(drop))?;

        // These rooms each hold the same 1,000 edits.
        let room = |number: usize| (number % 100) as u32;
        let holders = in_parallel(JOINS, |number| server.holder(room(number), "read"))?;
        let join = |number| server.client(room(number), holders.get(number).map_or("", |(token, _)| token));
        let join = server.process.cost(JOINS, || in_parallel(JOINS, join).map(drop))?;
        let [before_edits, with_rooms] = self.resident_mib;
        Ok(vec![
            ("CPU for a fresh decision over AuthZEN, µs", decision),
            ("CPU for a connection and a join with a new token, µs", join),
            ("Resident memory, MiB", with_rooms),
            ("… before any room was loaded", before_edits),
        ])
    }
}
