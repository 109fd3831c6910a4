//! One commit as bytes: its format number, and then its rows in postcard's encoding.
//!
//! The rows keep the hashes that they were committed with. Decoding computes none, so it cannot make a forged row fit.

use std::{borrow::Cow, collections::BTreeMap};

use serde::{Deserialize, Serialize};

use super::LogRows;
use crate::tables::{audit_inputs, audit_rows, audit_verdicts, chains, peers, run_rows, updates};

/// A new column in any of these tables needs a new format. The next release may find this one after a crash.
const FORMAT: u8 = 1;

#[derive(Serialize, Deserialize)]
struct Commit<'a> {
    inputs: Cow<'a, [audit_inputs::Model]>,
    verdicts: Cow<'a, [audit_verdicts::Model]>,
    audit: Cow<'a, [audit_rows::Model]>,
    heads: Vec<Head<'a>>,
    updates: Cow<'a, [updates::Model]>,
    peers: Cow<'a, [peers::Model]>,
    run_rows: Cow<'a, [run_rows::Model]>,
}

/// What the last audit row of a chain does not say of its head.
#[derive(Serialize, Deserialize)]
struct Head<'a> {
    chain_id: i64,
    /// Empty unless this commit starts the chain.
    name: Cow<'a, str>,
    edit_seq: i64,
    edited_at: Option<i64>,
}

pub(super) fn encode(rows: &LogRows) -> postcard::Result<Vec<u8>> {
    let started: Vec<_> = rows.audit.iter().filter(|row| row.seq == 1).map(|row| row.chain_id).collect();
    let heads = rows.heads.values().map(|head| Head {
        chain_id: head.id,
        name: Cow::Borrowed(if started.contains(&head.id) { &head.name } else { "" }),
        edit_seq: head.edit_seq,
        edited_at: head.edited_at,
    });
    let commit = Commit {
        inputs: Cow::Borrowed(&rows.inputs),
        verdicts: Cow::Borrowed(&rows.verdicts),
        audit: Cow::Borrowed(&rows.audit),
        heads: heads.collect(),
        updates: Cow::Borrowed(&rows.updates),
        peers: Cow::Borrowed(&rows.peers),
        run_rows: Cow::Borrowed(&rows.run_rows),
    };
    let mut bytes = Vec::with_capacity(rows.payload_bytes() + 160 * rows.audit.len());
    bytes.push(FORMAT);
    postcard::to_extend(&commit, bytes)
}

/// The rows of all the commits in `bytes`, or what is wrong with one.
pub(super) fn decode(mut bytes: &[u8]) -> Result<LogRows, String> {
    let mut rows = LogRows::default();
    while let Some((&format, encoded)) = bytes.split_first() {
        if format != FORMAT {
            return Err(format!("a commit has the unknown format {format}"));
        }
        let (commit, rest) = postcard::take_from_bytes::<Commit<'_>>(encoded)
            .map_err(|error| format!("a commit cannot be decoded: {error}"))?;
        rows.extend(commit.into_rows().ok_or("a commit moves a chain to which it adds no row")?);
        bytes = rest;
    }
    Ok(rows)
}

impl Commit<'_> {
    fn into_rows(self) -> Option<LogRows> {
        let mut heads = BTreeMap::new();
        for Head { chain_id: id, name, edit_seq, edited_at } in self.heads {
            let last = self.audit.iter().rfind(|row| row.chain_id == id)?;
            let name = name.into_owned();
            heads.insert(id, chains::Model { id, name, seq: last.seq, hash: last.hash.clone(), edit_seq, edited_at });
        }
        Some(LogRows {
            inputs: self.inputs.into_owned(),
            verdicts: self.verdicts.into_owned(),
            audit: self.audit.into_owned(),
            heads,
            updates: self.updates.into_owned(),
            peers: self.peers.into_owned(),
            run_rows: self.run_rows.into_owned(),
        })
    }
}
