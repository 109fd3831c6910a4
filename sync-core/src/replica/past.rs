//! Earlier versions of a document, in time that does not grow with the square of its peers.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{Arc, mpsc},
};

use loro::{
    ChangeMeta, Counter, ExportMode, Frontiers, ID, LoroDoc, PeerID, VersionVector,
    event::{Diff, DiffBatch, MapDelta},
};

use super::documents::Documents;
use crate::{error::RoomError, import::batch};

/// With up to this many peers, Loro's own ways are quicker.
const FEW_PEERS: usize = if cfg!(test) { 20 } else { 250 };

/// The last ops of `version`, which must have all that its ops depend on.
pub(crate) fn frontiers(doc: &LoroDoc, version: &VersionVector) -> Frontiers {
    if version.len() <= FEW_PEERS {
        return doc.vv_to_frontiers(version);
    } else if *version == doc.oplog_vv() {
        return doc.oplog_frontiers();
    }
    let mut heads: HashMap<_, _> =
        version.iter().filter(|(_, end)| **end > 0).map(|(peer, end)| (*peer, end - 1)).collect();
    for change in version.iter().flat_map(|(peer, end)| changes(doc, *peer, 0, *end)) {
        for dependency in change.deps.iter() {
            if heads.get(&dependency.peer) == Some(&dependency.counter) {
                heads.remove(&dependency.peer);
            }
        }
    }
    heads.into_iter().map(|(peer, counter)| ID::new(peer, counter)).collect()
}

/// A document with the ops of `doc` up to `heads`, and no others.
///
/// To go back, Loro replays the whole history for each text that has changed since. So a long history is replayed
/// once instead, forwards.
pub(crate) fn copy_at(doc: &LoroDoc, heads: &Frontiers) -> Result<LoroDoc, RoomError> {
    if !has_many_peers(doc) {
        return doc.fork_at(heads).map_err(RoomError::broken);
    } else if *heads == doc.oplog_frontiers() && !doc.is_detached() {
        return Ok(doc.fork());
    }
    replayed(doc, &version(doc, heads))?.copy()
}

fn replayed(doc: &LoroDoc, version: &VersionVector) -> Result<Documents, RoomError> {
    let ops = doc.export(ExportMode::updates_till(version)).map_err(RoomError::broken)?;
    let mut replayed = Documents::new(LoroDoc::new());
    replayed.import(&[ops], &mut |_, _| Ok(())).map_err(RoomError::broken)?;
    Ok(replayed)
}

/// Shows one version of a document after another.
pub(crate) struct Rewinder<'a> {
    doc: &'a LoroDoc,
    shown: Option<LoroDoc>,
}

impl<'a> Rewinder<'a> {
    pub fn of(doc: &'a LoroDoc) -> Self {
        Self { doc, shown: None }
    }

    /// A document whose state is at `heads`. It may have later ops too.
    pub fn at(&mut self, heads: &Frontiers) -> Result<&LoroDoc, RoomError> {
        if has_many_peers(self.doc) {
            return Ok(self.shown.insert(copy_at(self.doc, heads)?));
        }
        let shown = self.shown.get_or_insert_with(|| self.doc.fork());
        shown.checkout(heads).map_err(RoomError::broken)?;
        Ok(shown)
    }
}

/// What changes between `from` and `to`, which must include it. It may check `doc` out.
pub(crate) fn diff(doc: &LoroDoc, from: &Frontiers, to: &Frontiers) -> Result<DiffBatch, RoomError> {
    if !has_many_peers(doc) {
        return doc.diff(from, to).map_err(RoomError::broken);
    }
    let earlier = version(doc, from);
    let later: Vec<_> = version(doc, to).sub_iter(&earlier).collect();
    let update = [doc.export(ExportMode::updates_in_range(later)).map_err(RoomError::broken)?];
    let watched = replayed(doc, &earlier)?.ready_for(&update)?;

    let (sender, diffs) = mpsc::channel();
    let _subscription = watched.subscribe_root(Arc::new(move |event| {
        event.events.into_iter().for_each(|each| drop(sender.send((each.target.clone(), owned(each.diff)))));
    }));
    batch::import(&watched, &update, &mut |_| Ok(())).map_err(RoomError::broken)?;
    let mut all = DiffBatch::default();
    for (container, diff) in diffs.try_iter() {
        all.push(container, diff).map_err(|_| RoomError::broken("one import changed a container twice"))?;
    }
    Ok(all)
}

fn owned(diff: Diff) -> Diff<'static> {
    match diff {
        Diff::List(items) => Diff::List(items),
        Diff::Text(delta) => Diff::Text(delta),
        Diff::Map(MapDelta { updated }) => {
            let updated = updated.into_iter().map(|(key, value)| (Cow::Owned(key.into_owned()), value)).collect();
            Diff::Map(MapDelta { updated })
        }
        Diff::Tree(tree) => Diff::Tree(Cow::Owned(tree.into_owned())),
        Diff::Counter(step) => Diff::Counter(step),
        Diff::Unknown => Diff::Unknown,
    }
}

fn has_many_peers(doc: &LoroDoc) -> bool {
    doc.with_oplog(|oplog| oplog.dag().vv().len()) > FEW_PEERS
}

/// [`copy_at`] the [`frontiers`] of `version`.
pub(crate) fn copy_of(doc: &LoroDoc, version: &VersionVector) -> Result<LoroDoc, RoomError> {
    copy_at(doc, &frontiers(doc, version))
}

/// `heads` with all that they depend on. Loro's own way copies a version vector for each merge in the history.
pub(crate) fn version(doc: &LoroDoc, heads: &Frontiers) -> VersionVector {
    let mut version = VersionVector::new();
    extend(doc, &mut version, heads.to_vec());
    version
}

/// Adds the ops in `open` to `version`, with all that they depend on.
pub(crate) fn extend(doc: &LoroDoc, version: &mut VersionVector, mut open: Vec<ID>) {
    while let Some(op) = open.pop() {
        let reached = version.get(&op.peer).copied().unwrap_or(0);
        open.extend(changes(doc, op.peer, reached, op.counter + 1).flat_map(|change| change.deps.to_vec()));
        version.extend_to_include_last_id(op);
    }
}

/// Those of `peer` that have an op from `start` up to `end`.
fn changes(doc: &LoroDoc, peer: PeerID, start: Counter, end: Counter) -> impl Iterator<Item = ChangeMeta> {
    let change_at = move |counter| (counter < end).then(|| doc.get_change(ID::new(peer, counter))).flatten();
    std::iter::successors(change_at(start), move |change| change_at(change.id.counter + change.len as Counter))
}
