//! Restores and reverts, on documents that several replicas have edited.
#![cfg(test)]

mod cases;
mod random;
mod shapes;

use std::collections::HashSet;

use loro::{ExportMode, IdSpan, LoroDoc, PeerID};
use serde_json::json;
use tiergate_sync_core::{
    RoomError,
    history::{self, Rewriting, SkipReason, Skipped, Version},
};

/// Whose edits are reverted.
const SUBJECT: PeerID = 1;
const GATEWAY: PeerID = 9;

fn replica(peer: PeerID) -> LoroDoc {
    let doc = LoroDoc::new();
    doc.set_peer_id(peer).unwrap();
    doc
}

fn send(from: &LoroDoc, to: &LoroDoc) {
    to.import(&from.export(ExportMode::updates(&to.oplog_vv())).unwrap()).unwrap();
}

fn ops_of(doc: &LoroDoc, peer: PeerID) -> IdSpan {
    doc.commit();
    IdSpan::new(peer, 0, doc.oplog_vv().get(&peer).copied().unwrap_or(0))
}

/// What a restore or a revert did.
struct Done {
    ops: IdSpan,
    skipped: Vec<SkipReason>,
}

impl Done {
    fn is_nothing(&self) -> bool {
        self.ops.counter.start == self.ops.counter.end
    }
}

/// Edits a copy under the gateway's peer ID and imports the result, as a room does.
fn on_server(
    doc: &LoroDoc,
    erased: &[PeerID],
    edit: impl FnOnce(&LoroDoc, &Rewriting) -> Result<Skipped, RoomError>,
) -> Done {
    let start = ops_of(doc, GATEWAY).counter.end;
    let copy = doc.fork();
    copy.set_peer_id(GATEWAY).unwrap();
    let how =
        Rewriting { note: json!({ "subject": "user:admin" }), erased: HashSet::from_iter(erased.iter().copied()) };
    let skipped = edit(&copy, &how).unwrap().counts().map(|(reason, _)| reason).collect();
    send(&copy, doc);
    Done { ops: IdSpan::new(GATEWAY, start, ops_of(doc, GATEWAY).counter.end), skipped }
}

fn revert(doc: &LoroDoc, ops: IdSpan) -> Done {
    on_server(doc, &[], |doc, how| history::revert(doc, &[ops], how))
}

fn restore(doc: &LoroDoc, version: &Version) -> Done {
    on_server(doc, &[], |doc, how| history::restore(doc, version, how))
}

fn now(doc: &LoroDoc) -> Version {
    doc.commit();
    Version::before(doc, &[])
}
