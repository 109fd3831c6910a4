//! Keeps an agent's run up to date with the frames that its socket is about to be sent.
//!
//! The join has stored what the room held then. Since then a label may have been added, a link may have ended, or an
//! outsider may have written.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use loro_protocol::RoomErrorCode;
use tiergate_policies::{Author, Credential, Reason, Timestamp, capability::Capability, capability::Requirement};
use tiergate_rooms::{LiveTier, RoomKind};
use tiergate_store::{ReadSet, Reading, Store};
use tiergate_sync_core::presence::split_visitor;

use super::{
    Session, close::Close, outbox::OutboxContents, room::RoomAddress, session::Subscription, wire, wire::Refusal,
};
use crate::gate::{Disclosure, agent_of};

/// What an agent's subscription has been shown, as far as its socket must remember.
pub(super) struct ShownState {
    agent: Arc<Capability>,
    /// Those whose presence it has been sent.
    present: BTreeSet<Author>,
    /// The stored run covers the room while this holds, and the room has this many authors.
    covered: Option<(ReadSet, usize)>,
}

impl ShownState {
    /// `None` unless the caller is an agent.
    pub fn of(caller: &Credential) -> Option<Box<Self>> {
        agent_of(caller)
            .map(|agent| Box::new(Self { agent: Arc::clone(agent), present: BTreeSet::new(), covered: None }))
    }
}

/// What a listener of `room` is shown.
pub(super) fn disclosure(
    agent: &Arc<Capability>,
    room: &RoomAddress,
    tier: &LiveTier,
    present: &BTreeSet<Author>,
) -> Disclosure {
    let authors = match &room.kind {
        Some(RoomKind::Stored(part)) => tier.writers.of(part),
        _ => present.clone(),
    };
    let reading =
        room.target.tier().map(|(doc, tag)| Reading::Tier { document: doc.clone(), tier: tag.clone(), authors });
    Disclosure { agent: Arc::clone(agent), readings: Vec::from_iter(reading) }
}

/// How a subscription's frames stand against its run.
enum Coverage {
    /// Nothing has changed since the run was last found to cover the room.
    Unchanged,
    /// The run still covers it, though something has changed.
    Confirmed,
    Lacking(Disclosure),
}

impl Subscription {
    fn coverage(&mut self, store: &Store) -> Coverage {
        let Some(shown) = &mut self.shown else { return Coverage::Unchanged };
        let tier = &self.listening.tier;
        let now = Timestamp::now();
        let authors = tier.writers.count() + shown.present.len();
        let holds =
            |(read_set, count): &(ReadSet, usize)| *count == authors && store.index().still_holds(read_set, now);
        if shown.covered.as_ref().is_some_and(holds) {
            return Coverage::Unchanged;
        }
        let mut read_set = store.index().read_set(now);
        let disclosure = disclosure(&shown.agent, &self.room, tier, &shown.present);
        if !disclosure.is_stored(store, &mut read_set) {
            return Coverage::Lacking(disclosure);
        }
        shown.covered = Some((read_set, authors));
        Coverage::Confirmed
    }
}

impl Session {
    /// On return, each subscription with a frame in `contents` has ended, or has a run that covers the frame.
    pub(super) async fn store_shown(&mut self, contents: &OutboxContents) {
        self.note_present(&contents.present);
        let receiving: HashSet<_> = contents.frames.iter().filter_map(|frame| frame.subscription).collect();
        let is_receiving = |joined: &Subscription| receiving.contains(&joined.listening.subscription);
        let keys = self.subscriptions.iter().filter(|(_, joined)| is_receiving(joined)).map(|(key, _)| Arc::clone(key));
        let store = Arc::clone(&self.services.gate.store);
        for key in keys.collect::<Vec<_>>() {
            match self.subscriptions.get_mut(&key).map(|joined| joined.coverage(&store)) {
                None | Some(Coverage::Unchanged) => continue,
                Some(Coverage::Confirmed) => {}
                Some(Coverage::Lacking(disclosure)) => match disclosure.store(&store).await {
                    Ok(()) => {}
                    Err(Reason::RunLimit) => self.evict_for_full_run(&key),
                    Err(_) => return self.end(Close::UNAVAILABLE),
                },
            }
            // The tier may have been deleted meanwhile, or a policy may not let the run read on.
            self.recheck().await;
        }
    }

    fn note_present(&mut self, present: &[(u64, Arc<str>)]) {
        for (subscription, name) in present {
            let joined = self.subscriptions.values_mut().find(|joined| joined.listening.subscription == *subscription);
            let Some(shown) = joined.and_then(|joined| joined.shown.as_mut()) else { continue };
            let author = split_visitor(name).0.parse();
            shown.present.insert(author.unwrap_or_else(|_| Author::of(&Credential::Anonymous)));
        }
    }

    fn evict_for_full_run(&mut self, key: &str) {
        let Some(room) = self.subscriptions.remove(key).map(|joined| joined.room) else { return };
        let reason = Reason::RunLimit;
        self.outbox.send([
            Refusal::new(reason, Requirement::Broken { reason }.message()).error(Some(&room.name), None, None),
            wire::room_error(room.crdt, &room.name, RoomErrorCode::Evicted, reason.as_str()),
        ]);
        self.refresh_read_set();
    }
}
