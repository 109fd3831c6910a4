//! A few ops that stand for the whole history before a base.
//!
//! Real ops must find their counters and Lamport times as they are in the full history. Each placeholder is one long
//! delete, in a text that does not exist.

use std::collections::HashMap;

use loro::{
    ContainerID, ContainerType, Counter, ID, JsonChange, JsonOp, JsonOpContent, JsonSchema, JsonTextOp, LoroDoc,
    PeerID, VersionVector,
};

/// An op with its Lamport time. It sorts after all that it depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp {
    lamport: u32,
    pub peer: PeerID,
    pub counter: Counter,
}

impl Stamp {
    pub fn of(history: &LoroDoc, op: ID) -> Option<Self> {
        let change = history.get_change(op)?;
        let lamport = change.lamport + op.counter.abs_diff(change.id.counter);
        Some(Self { lamport, peer: op.peer, counter: op.counter })
    }

    pub fn latest_first(history: &LoroDoc, ops: impl Iterator<Item = ID>) -> Option<Vec<Self>> {
        let mut stamps = ops.map(|op| Self::of(history, op)).collect::<Option<Vec<_>>>()?;
        stamps.sort_unstable_by(|one, other| other.cmp(one));
        Some(stamps)
    }

    pub fn id(self) -> ID {
        ID::new(self.peer, self.counter)
    }
}

/// A detached document that ends in `heads`, the latest first, and has `counts` ops of each peer.
pub(super) fn document(heads: &[Stamp], counts: &HashMap<PeerID, Counter>, taken: &VersionVector) -> Option<LoroDoc> {
    // Its ops do nothing but let time pass.
    let clock = (1 << 62..).find(|peer| !taken.contains_key(peer))?;
    let mut changes = Vec::new();
    let mut add = |id: ID, length: Counter, lamport: u32, deps: Vec<ID>| {
        let content = JsonOpContent::Text(JsonTextOp::Delete { pos: 0, len: length, start_id: ID::new(clock, 0) });
        let container = ContainerID::new_normal(ID::new(clock, 0), ContainerType::Text);
        let ops = vec![JsonOp { content, container, counter: id.counter }];
        changes.extend((length > 0).then_some(JsonChange { id, timestamp: 0, deps, lamport, msg: None, ops }));
    };
    add(ID::new(clock, 0), heads.first()?.lamport.try_into().ok()?, 0, Vec::new());

    let mut others = counts.clone();
    for head in heads {
        others.remove(&head.peer);
        add(ID::new(head.peer, 0), head.counter, 0, Vec::new());
    }
    others.iter().for_each(|(peer, count)| add(ID::new(*peer, 0), *count, 0, Vec::new()));
    for head in heads {
        // The first head follows all peers that have no head of their own.
        let ends = others.drain().chain([(head.peer, head.counter), (clock, head.lamport as Counter)]);
        let deps = ends.filter(|(_, end)| *end > 0).map(|(peer, end)| ID::new(peer, end - 1)).collect();
        add(head.id(), 1, head.lamport, deps);
    }

    let doc = LoroDoc::new();
    doc.detach();
    doc.import_json_updates(JsonSchema { schema_version: 1, start_version: Default::default(), peers: None, changes })
        .ok()?;
    heads.iter().all(|head| Stamp::of(&doc, head.id()) == Some(*head)).then_some(doc)
}
