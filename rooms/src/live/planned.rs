//! A tier whose first edit commits with its document. It enters the registry only once that commit has succeeded.

use std::sync::Arc;

use tiergate_audit::EditSummary;
use tiergate_policies::{DocId, DocKind, Permit, Target, TierTag};
use tiergate_store::{Effect, Lineage, Record};
use tiergate_sync_core::{Edit, Part, RoomData, RoomError, Tier};

use super::{RoomChange, Rooms};
use crate::edit::{Sealed, Staged, op_span};

/// A tier of a document that does not exist yet. Dropping it leaves no trace.
pub struct PlannedTier {
    rooms: Arc<Rooms>,
    doc: DocId,
    tag: TierTag,
    tier: Tier,
    staged: Vec<(Staged, Option<Record>)>,
}

impl PlannedTier {
    pub fn new(rooms: &Arc<Rooms>, _: &Permit, doc: &DocId, tag: &TierTag) -> Result<Self, RoomError> {
        let tier = Tier::load(RoomData::default())?;
        Ok(Self { rooms: Arc::clone(rooms), doc: doc.clone(), tag: tag.clone(), tier, staged: Vec::new() })
    }

    /// It starts empty.
    pub fn tier(&mut self) -> &mut Tier {
        &mut self.tier
    }

    /// Notes an edit that any empty tier has taken. `under` must be on this tier's chain.
    pub fn stage(&mut self, staged: Staged, under: Option<Record>) {
        self.staged.push((staged, under));
    }

    pub fn staged(&self) -> &[(Staged, Option<Record>)] {
        &self.staged
    }

    pub fn target(&self) -> Target {
        Target::Tier(self.doc.clone(), self.tag.clone())
    }

    /// The result must be committed together with the document.
    pub fn seal(&mut self) -> Sealed {
        let is_ephemeral = self.doc.kind() == DocKind::Ephemeral && !self.rooms.store.is_shared();
        let mut effects = Vec::new();
        let mut changes = Vec::new();
        for (staged, under) in std::mem::take(&mut self.staged) {
            let size = staged.size();
            // A new tier has no suggestion to end, and no history to rewrite.
            let Staged::Edit { part, author, edit, .. } = staged else { continue };
            let Edit { update, kinds, spans, new_peers, peers, .. } = edit;
            let summary = EditSummary::new(&update, kinds.names(), &spans.iter().map(op_span).collect::<Vec<_>>());
            let bind = RoomChange::Bind { part: part.clone(), peers: new_peers, author };
            let own = if is_ephemeral {
                vec![size, Effect::Relay(summary)]
            } else {
                let stored = Effect::Update { part: part.suffix(), data: update.clone(), summary };
                [size, stored].into_iter().chain(bind.effect()).collect()
            };
            effects.push((under, own));
            changes.extend([bind, RoomChange::Relay { part, update, peers, notice: None }]);
        }
        let rooms = Arc::clone(&self.rooms);
        let doc = self.doc.clone();
        let tag = self.tag.clone();
        let announce = move |is_stored: bool| {
            if is_stored {
                rooms.take_first_edits(&doc, &tag, changes);
            }
        };
        Sealed { effects, lineage: Lineage::default(), announce: Box::new(announce) }
    }
}

impl Rooms {
    fn take_first_edits(&self, doc: &DocId, tag: &TierTag, changes: Vec<RoomChange>) {
        let Some(tier) = self.entry(doc, tag) else { return };
        let size = |change: &RoomChange| if let RoomChange::Relay { update, .. } = change { update.len() } else { 0 };
        let bytes: usize = changes.iter().map(size).sum();
        tier.usage.set(&tier.id, bytes as u64);
        // Other nodes find the content in the store. They only need its size, for the owner's quota.
        let stored = RoomChange::Compacted { part: Part::Content, bytes };
        self.store.log().send_to_peers(tier.changes_message(vec![stored]));
        changes.into_iter().for_each(|change| change.announce(&tier, None));
        if tier.is_ephemeral() {
            // The document came into the access index a moment ago, and a caller may have loaded it empty since.
            tier.inbox.lock().lose();
        }
    }
}
