//! A locked tier, and what it has taken that is not yet in the log. Frames and handlers both edit through this.

use std::sync::{Arc, atomic::Ordering};

use serde_json::Value;
use tiergate_audit::EditSummary;
use tiergate_policies::{Permit, Target};
use tiergate_store::{Effect, Record};
use tiergate_sync_core::{Edit, Part, Tier};

use super::{LiveTier, LoadFailed, LockedTier, OpenedRooms, RoomChange, inbox::WriteSet, notes};
use crate::{
    edit::{Replacement, Sealed, Staged, op_span},
    quota::{Allowance, Quota},
};

/// A locked tier. What it has taken but not sealed when it is dropped is undone.
pub struct Draft {
    live: Arc<LiveTier>,
    loaded: LockedTier,
    permit: Permit,
    /// That of the document's owner.
    allowance: Allowance,
    /// The subscription that sent the edit, and needs no copy.
    sender: Option<u64>,
    staged: Vec<(Staged, Option<Record>)>,
    is_whole: bool,
    opened: Option<Arc<OpenedRooms>>,
    /// For the row of the first thing that it has taken.
    note: Option<Value>,
}

impl Draft {
    pub async fn open(
        live: &Arc<LiveTier>,
        permit: &Permit,
        part: &Part,
        allowance: Allowance,
        sender: Option<u64>,
    ) -> Result<Self, LoadFailed> {
        let mut loaded = live.lock(permit, part).await?;
        loaded.tier.set_last_restore(live.last_restore);
        Ok(Self {
            live: Arc::clone(live),
            loaded,
            permit: permit.clone(),
            allowance,
            sender,
            staged: Vec::new(),
            is_whole: false,
            opened: None,
            note: None,
        })
    }

    /// The content, and each room that is loaded from now on.
    pub fn opened_rooms(&mut self) -> Arc<OpenedRooms> {
        Arc::clone(self.opened.get_or_insert_with(|| Arc::new(OpenedRooms::new(&self.live))))
    }

    pub fn fits(&self, bytes: u64) -> Result<(), Quota> {
        self.allowance.fits(&self.live.usage, bytes).map_err(|quota| {
            self.live.is_over_quota.store(true, Ordering::Relaxed);
            quota.told_to_owner(self.permit.decision().credential().subject() == self.live.usage.current_owner())
        })
    }

    fn edit(
        &mut self,
        part: Part,
        author: &str,
        edit: Edit,
        by: Option<Value>,
        changes: &mut Vec<RoomChange>,
    ) -> Effect {
        let Edit { update, kinds, spans, new_peers, peers, .. } = edit;
        self.live.grow(&mut self.loaded, &part, update.len());
        let summary = EditSummary::new(&update, kinds.names(), &spans.iter().map(op_span).collect::<Vec<_>>());
        let effect = match self.live.is_ephemeral() {
            true => Effect::Relay(summary),
            false => Effect::Update { part: part.suffix(), data: update.clone(), summary },
        };
        if !new_peers.is_empty() {
            let (part, author) = part.binding(author);
            changes.push(RoomChange::Bind { part, peers: new_peers, author });
        }
        let notice = by.map(|mut notice| {
            let peers = peers.iter().map(ToString::to_string).collect();
            if let Some(fields) = notice.as_object_mut() {
                fields.extend([("type".into(), "attribution".into()), ("peers".into(), peers)]);
            }
            notice.to_string()
        });
        changes.push(RoomChange::Relay { part, update, peers, notice });
        effect
    }

    fn replace(&mut self, replacement: Replacement, changes: &mut Vec<RoomChange>) -> Effect {
        let Replacement { part, snapshot, retired, lost_forks, reason, detail } = replacement;
        self.live.reset(&mut self.loaded, &part, snapshot.len());
        // The other nodes count the room's size even where it is not in memory.
        changes.push(RoomChange::Compacted { part: part.clone(), bytes: snapshot.len() });
        let effect = if self.live.is_ephemeral() {
            changes.push(RoomChange::Keep { part: part.clone(), snapshot });
            Effect::Note(detail)
        } else {
            Effect::Replace { part: part.suffix(), data: snapshot, detail: Some(detail) }
        };
        changes.push(RoomChange::Reload { part: part.clone(), reason: reason.to_owned(), evicts: !retired.is_empty() });
        changes.extend(retired.into_iter().map(|(peer, author)| RoomChange::Bind {
            part: part.clone(),
            peers: vec![peer],
            author,
        }));
        changes.extend(lost_forks.into_iter().map(|author| self.close_fork(author, false)));
        effect
    }

    fn close_fork(&mut self, author: String, was_accepted: bool) -> RoomChange {
        let fork = Part::Fork(author);
        self.live.reset(&mut self.loaded, &fork, 0);
        RoomChange::CloseFork { fork, was_accepted }
    }

    /// Loads a further room of the tier, unless it is in memory.
    pub async fn load(&mut self, part: &Part) -> Result<(), LoadFailed> {
        self.opened.iter().for_each(|opened| opened.add(part));
        if !self.loaded.tier.has(part) {
            self.live.load_part(&self.permit, &mut self.loaded, part).await?;
        }
        Ok(())
    }

    /// The authors of the forks that hold anything, in order.
    pub async fn forks(&mut self) -> Result<Vec<String>, LoadFailed> {
        let suffixes = self.live.parts(&self.permit).await?;
        let parts = suffixes.into_iter().filter_map(|suffix| Part::from_suffix(&suffix));
        Ok(parts.filter_map(|part| if let Part::Fork(author) = part { Some(author) } else { None }).collect())
    }

    pub fn tier(&mut self) -> &mut Tier {
        &mut self.loaded.tier
    }

    /// Notes what the tier has taken, to be recorded `under` a further decision or else the call's own.
    pub fn stage(&mut self, staged: Staged, under: Option<Record>) -> Result<(), Quota> {
        let added = if let Staged::Edit { edit, .. } = &staged { Some(edit.update.len() as u64) } else { None };
        self.staged.push((staged, under));
        added.map_or(Ok(()), |bytes| self.fits(bytes))
    }

    /// What it has taken so far, each with the further decision that it is to be recorded under.
    pub fn staged(&self) -> &[(Staged, Option<Record>)] {
        &self.staged
    }

    /// Puts `record` in the place of the call's own decision, for all that it has taken. `note` goes into that row.
    pub fn record_under(&mut self, record: &Record, note: Option<Value>) {
        for (_, under) in &mut self.staged {
            under.get_or_insert_with(|| record.clone());
        }
        self.note = note;
    }

    pub fn target(&self) -> Target {
        Target::Tier(self.live.doc.clone(), self.live.tag.clone())
    }

    /// Makes the commit fail if another node edits any room of the tier first.
    pub fn claim_whole(&mut self) {
        self.is_whole = true;
    }

    /// The result must be queued before the draft is dropped.
    pub fn seal(&mut self) -> Sealed {
        let mut effects = Vec::new();
        let mut changes = Vec::new();
        for (staged, under) in std::mem::take(&mut self.staged) {
            // Most have their size and one more effect.
            let mut own = Vec::with_capacity(2);
            own.push(staged.size());
            let first = changes.len();
            let notes = notes::of(&self.live, &mut self.loaded, &staged);
            match staged {
                Staged::Edit { part, author, edit, by } => own.push(self.edit(part, &author, edit, by, &mut changes)),
                Staged::Accept { fork, edit, by } => {
                    own.push(self.edit(Part::Content, "", edit, Some(by), &mut changes));
                    changes.push(self.close_fork(fork, true));
                }
                Staged::Reject { fork, peers } => {
                    changes.push(RoomChange::Bind { part: Part::Content, peers, author: Part::rejected(&fork) });
                    changes.push(self.close_fork(fork, false));
                }
                Staged::Replace(replacement) => own.push(self.replace(replacement, &mut changes)),
            }
            own.extend(changes.iter().skip(first).filter(|_| !self.live.is_ephemeral()).filter_map(RoomChange::effect));
            // A relayed edit needs the note of its room before it.
            let place = if self.live.is_ephemeral() { 0 } else { own.len() };
            own.splice(place..place, notes.into_iter().map(Effect::Note));
            own.extend(self.note.take().map(Effect::Note));
            effects.push((under, own));
        }
        self.live.writers.note_changes(&changes);
        let live = Arc::clone(&self.live);
        let sender = self.sender;
        let write_set =
            live.store.is_shared().then(|| live.inbox.lock().register(WriteSet::of(&changes, self.is_whole)));
        if let Some((_, last)) = effects.last_mut().filter(|_| write_set.is_some()) {
            last.push(Effect::Message(live.changes_message(changes.clone())));
        }
        let announce = move |is_stored: bool| match is_stored {
            true => changes.into_iter().for_each(|change| change.announce(&live, sender)),
            // A commit can fail and yet be stored. A node among several then hears of it as of any other's.
            // Otherwise everyone rejoins, and gets what is there.
            false if !changes.is_empty() && write_set.is_none() => live.audience.lock().disconnect_all(),
            false => {}
        };
        Sealed { effects, lineage: self.loaded.lineage.clone(), announce: Box::new(announce) }
    }
}

impl Drop for Draft {
    /// Loro cannot take an edit back, so the room is loaded again.
    fn drop(&mut self) {
        for (staged, _) in &self.staged {
            self.loaded.tier.spoil(if let Staged::Edit { part, .. } = staged { part } else { &Part::Content });
        }
    }
}
