//! What a socket does while its client's edits wait for other authors: it stores the client's own ops as they become
//! ready, and asks the client to rejoin once the wait is over.

use std::{sync::Arc, time::Duration};

use loro_protocol::CrdtType;
use tiergate_policies::Reason;
use tiergate_rooms::{Claim, RoomKind};
use tokio::time::Instant;

use super::{
    Session,
    reply::BatchIds,
    resend::{KeptBatch, MAX_CLAIMS, Wait},
    session::Subscription,
    update::{Batch, Passage},
    wire::Refusal,
};

/// Time for an author who has turned up to finish sending, so that one rejoin is enough.
const SETTLING_TIME: Duration = Duration::from_secs(1);

/// What a waiting subscription does next.
enum Next {
    /// Nothing before this instant, or without one before it is woken.
    Wait(Option<Instant>),
    Store(Vec<Vec<u8>>),
    Rejoin(Instant),
    GiveUp(Reason),
}

impl Session {
    /// Does what has become possible, and returns when next to call.
    pub(super) async fn follow_waits(&mut self) -> Option<Instant> {
        let is_waiting = |joined: &Subscription| joined.resend.as_ref().is_some_and(|resend| resend.wait.is_some());
        let waiting = self.subscriptions.iter().filter(|(_, joined)| is_waiting(joined));
        let rooms: Vec<_> = waiting.map(|(room, _)| Arc::clone(room)).collect();
        self.has_waits = !rooms.is_empty();

        let mut deadlines = Vec::new();
        for room in rooms {
            let now = Instant::now();
            match self.next_step(&room, now) {
                Next::Wait(until) => deadlines.extend(until),
                Next::Store(updates) => {
                    let no_ids = BatchIds::Several(Arc::default());
                    self.pass_batch(CrdtType::Loro, &room, no_ids, Batch::Whole(updates), Passage::TakenBack).await;
                    deadlines.push(now);
                }
                Next::Rejoin(at) => self.end_wait(&room, None, at),
                Next::GiveUp(reason) => self.end_wait(&room, Some(reason), now),
            }
        }
        deadlines.into_iter().min()
    }

    fn next_step(&mut self, room: &str, now: Instant) -> Next {
        let limits = self.services.settings.limits.document;
        let Some(Subscription { resend: Some(resend), listening, room, author, .. }) =
            self.subscriptions.get_mut(room).map(Box::as_mut)
        else {
            return Next::Wait(None);
        };
        let Some(RoomKind::Stored(part)) = &room.kind else { return Next::Wait(None) };
        let kept: &mut KeptBatch = match &mut resend.wait {
            Some(Wait::Authors(kept)) => kept,
            Some(Wait::Dependencies(awaited)) if awaited.have_all_arrived() => {
                return Next::Rejoin(now + SETTLING_TIME);
            }
            Some(Wait::LateAuthors(awaited, _)) => {
                let news = awaited.take_news();
                return if news.has_new_ops || news.has_new_claims { Next::Rejoin(now) } else { Next::Wait(None) };
            }
            Some(Wait::Dependencies(_)) | None => return Next::Wait(None),
        };

        // The steps are not counted against the socket, which has paid for the batch. But the document's cap holds.
        if let Some(wait) = listening.tier.pace.lock().wait(limits.pace(), now) {
            return Next::Wait(Some(now + wait));
        }
        let news = kept.awaited.take_news();
        if kept.awaited.have_all_arrived() {
            return Next::Rejoin(now);
        }
        let claim_deadlines = [kept.deadlines.lost, kept.deadlines.imported];
        let checked_at = kept.checked_at.replace(now);
        let has_passed = |deadline: &Instant| *deadline <= now && checked_at.is_none_or(|at| at < *deadline);
        let may_own_more = news.has_new_claims || claim_deadlines.iter().any(has_passed);
        if may_own_more {
            let claims = listening.tier.claims.lock();
            kept.own_peers = claims.own_peers(part, &kept.batch, &part.binding(author).1, kept.deadlines, now);
        }
        if news.has_new_ops {
            kept.last_progress = now;
        }
        if may_own_more || news.has_new_ops || checked_at.is_none() {
            let updates = kept.batch.take_ready(&kept.own_peers, kept.awaited.stored());
            if !updates.is_empty() {
                kept.last_progress = now;
                return Next::Store(updates);
            }
        }

        let gives_up_at = kept.last_progress + limits.author_patience();
        if gives_up_at <= now {
            return Next::GiveUp(Reason::ForeignPeer);
        }
        Next::Wait(claim_deadlines.into_iter().chain([gives_up_at]).filter(|deadline| *deadline > now).min())
    }

    /// The stock client hears of the outcome only by sending its edits again.
    pub(super) fn end_wait(&mut self, room: &str, gave_up: Option<Reason>, rejoin_at: Instant) {
        let Some(Subscription { resend: Some(resend), rejoin, .. }) = self.subscriptions.get_mut(room).map(Box::as_mut)
        else {
            return;
        };
        resend.wait = None;
        resend.gave_up = gave_up;
        rejoin.plan(rejoin_at, self.updates_sent);
        self.has_pending_rejoins = true;
    }

    /// For the frame `peers`, in which a client names its own peer IDs.
    pub(super) fn claim_peers(&self, room: &str, peers: &[String]) -> Result<(), Refusal> {
        let peers = peers.iter().map(|peer| peer.parse().ok()).collect::<Option<Vec<u64>>>();
        let Some(peers) = peers.filter(|peers| peers.len() <= MAX_CLAIMS) else {
            let message = format!("`peers` lists at most {MAX_CLAIMS} peer IDs, each as a string of digits");
            return Err(Refusal::new(Reason::MalformedFrame, message));
        };
        let not_joined = || Refusal::new(Reason::NotJoined, "join the room first");
        let joined = self.subscription(CrdtType::Loro, room).ok_or_else(not_joined)?;
        let Some(RoomKind::Stored(part)) = &joined.room.kind else { return Err(not_joined()) };
        if !joined.rights.may_send() {
            return Err(Refusal::new(joined.rights.reason_not_to_write(&joined.room), "only a writer has peer IDs"));
        }
        joined.listening.tier.claim(part, Claim::Owns { name: part.binding(&joined.author).1, peers });
        Ok(())
    }
}
