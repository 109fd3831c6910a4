//! An update of a stored room, as a call through the gate.
//!
//! The socket does not wait for the commit. The ack and the relay are queued in the log's order,
//! once the edit and its record are stored.

use std::sync::Arc;

use loro_protocol::UpdateStatusCode;
use tiergate_authorizer::{Authorization, Caller, LimitStatus};
use tiergate_policies::{AccessRequest, Action, Reason, Timestamp};
use tiergate_rooms::{Draft, LiveTier, RoomKind, Staged, attribution, comment_request};
use tiergate_store::{Entry, Record, Turn};
use tiergate_sync_core::{
    OpKinds, RoomError, Sender,
    comments::{CommentOperation, TouchedComment},
};
use tokio::task::block_in_place;

use super::{SocketServices, rights::RoomRights, room::RoomAddress, update::BatchReply, wire, wire::Refusal};
use crate::gate::{CallKind, Permitted};

/// A larger batch is imported with the thread's other tasks moved off it.
const MAX_INLINE_BYTES: u64 = 4 << 10;

pub(super) enum Outcome {
    Accepted,
    /// It held nothing new.
    Known,
    Refused(Reason),
    /// It was refused only after its import, so the room has to be loaded again.
    RefusedAfterImport(Reason),
}

pub(super) struct Joined {
    pub tier: Arc<LiveTier>,
    pub subscription: u64,
    pub author: Arc<str>,
    pub rights: Arc<RoomRights>,
    pub sender: Sender,
}

pub(super) struct EditCall {
    pub reply: BatchReply,
    pub services: Arc<SocketServices>,
    pub caller: Caller,
    pub room: RoomAddress,
    pub limit_status: Option<LimitStatus>,
    pub updates: Result<Vec<Vec<u8>>, Refusal>,
    pub joined: Option<Joined>,
}

/// A tier that has taken the batch. It stays locked until the edit is queued.
pub(super) struct Imported {
    draft: Draft,
    /// What the new ops are, if there were any.
    news: Option<(OpKinds, Vec<TouchedComment>)>,
}

/// A further decision that denied, and what the sender is told of it.
type Denied = Box<(Refusal, Record)>;

impl EditCall {
    fn decide(&self, request: AccessRequest, now: Timestamp) -> Record {
        self.services.gate.authorizer.probe(&self.caller, request, now).record("update", now)
    }

    /// One decision for each comment that the batch touches.
    fn decide_touches(&self, touches: Vec<TouchedComment>, now: Timestamp) -> Result<Vec<Record>, Denied> {
        let decide = |touch: TouchedComment| {
            let reason =
                if touch.deed == CommentOperation::Create { Reason::ForgedAuthor } else { Reason::ForeignComment };
            let hint = touch.hint();
            let record = self.decide(comment_request(&self.room.target, touch, None), now);
            match record.decision.denial() {
                Some(denial) => Err(Box::new((Refusal::new(reason, format!("{}{hint}", denial.message)), record))),
                None => Ok(record),
            }
        };
        touches.into_iter().map(decide).collect()
    }

    /// A decision for each tool that these kinds of op need. What no tool covers needs `write`.
    fn decide_tools(&self, rights: &RoomRights, kinds: OpKinds, now: Timestamp) -> Result<Vec<Record>, Denied> {
        let (mut uncovered, mut records): (Vec<_>, _) = (kinds.names().collect(), Vec::new());
        for (name, tool) in
            rights.tools.iter().filter_map(|name| self.services.gate.authorizer.tools.0.get_key_value(name))
        {
            let is_needed = uncovered.iter().any(|kind| tool.may_produce(kind));
            let record =
                is_needed.then(|| self.decide(AccessRequest::new(Action::Tool(*name), self.room.target.clone()), now));
            if let Some(record) = record.filter(|record| record.decision.is_allow()) {
                uncovered.retain(|kind| !tool.may_produce(kind));
                records.push(record);
            }
        }
        if uncovered.is_empty() {
            return Ok(records);
        }
        let write = self.decide(self.room.to_write(), now);
        let refusal =
            Refusal::new(Reason::BeyondTools, format!("none of the agent's tools may send {}", uncovered.join(", ")));
        if write.decision.is_allow() { Ok(vec![write]) } else { Err(Box::new((refusal, write))) }
    }

    /// The rows of an edit, of which the last is the one that it stands under.
    fn rows(&self, own: Record, (kinds, touches): (OpKinds, Vec<TouchedComment>)) -> Result<Entry, Denied> {
        let (mut records, time) = (self.decide_touches(touches, own.time)?, own.time);
        let by_tools = self.joined.as_ref().filter(|joined| !joined.rights.tools.is_empty());
        let mut tools = by_tools.map_or(Ok(Vec::new()), |joined| self.decide_tools(&joined.rights, kinds, time))?;
        let last = tools.pop().unwrap_or(own);
        records.append(&mut tools);
        Ok(Entry::new(last).after(records))
    }

    fn denial(&self, denied: &Authorization) -> Refusal {
        match (denied.decision.denial(), self.limit_status, &self.joined) {
            (Some(denial), Some(LimitStatus { bytes, max_bytes, .. }), _) if denial.reason == Reason::TooLarge => {
                Refusal::new(denial.reason, format!("the batch has {bytes} bytes, and the limit is {max_bytes}"))
            }
            (Some(denial), _, Some(joined))
                if !denial.reason.is_about_the_token() && !denial.reason.is_about_a_limit() =>
            {
                Refusal::new(joined.rights.reason_not_to_write(&self.room), &denial.message)
            }
            (denial, ..) => Refusal::of_read(denial, self.limit_status.unwrap_or_default()),
        }
    }
}

impl CallKind for Arc<EditCall> {
    /// A refusal says whether it spoiled the room.
    type Plan = Result<Imported, (Refusal, bool)>;
    type Response = Outcome;

    fn operation(&self) -> &'static str {
        "update"
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        self.limit_status
    }

    fn waits_for_the_log(&self) -> bool {
        false
    }

    fn enters_room(&self) -> bool {
        true
    }

    async fn prepare(&self, Permitted { permit, .. }: &Permitted) -> Self::Plan {
        let (Joined { tier, subscription, author, sender, rights }, part, updates) =
            match (&self.joined, &self.room.kind, &self.updates) {
                (Some(joined), Some(RoomKind::Stored(part)), Ok(updates)) => (joined, part, updates),
                (Some(_), _, Err(refusal)) => return Err((refusal.clone(), false)),
                _ => return Err((Refusal::new(Reason::NotJoined, "join the room first"), false)),
            };
        let allowance =
            self.services.settings.limits.user.of(&self.services.gate.authorizer.index.read(), &tier.usage.owner);
        let draft = Draft::open(tier, permit, part, allowance, Some(*subscription)).await;
        let mut draft = draft.map_err(|error| (Refusal::new(Reason::Unavailable, error), false))?;
        // A large batch may be mostly known ops, so only its import shows what it adds.
        let bytes = self.limit_status.map_or(0, |limit_status| limit_status.bytes);
        draft.fits(bytes.min(MAX_INLINE_BYTES)).map_err(|quota| (Refusal::over(quota), false))?;
        let mut apply = || match rights.tools.is_empty() {
            true => draft.tier().apply(part, author, updates, *sender),
            false => draft.tier().apply_narrowly(author, updates, *sender),
        };
        let edit = if bytes > MAX_INLINE_BYTES { block_in_place(apply) } else { apply() };
        let Some(mut edit) = edit.map_err(|error| (room_refusal(error), !draft.tier().has(part)))? else {
            return Ok(Imported { draft, news: None });
        };
        let (news, caller) = (Some((edit.kinds, std::mem::take(&mut edit.touches))), permit.decision().credential());
        let is_a_new_agent =
            !edit.new_peers.is_empty() && caller.capability().is_some_and(|token| token.claims.is_an_agents());
        let by = is_a_new_agent.then(|| attribution(caller, None));
        let staged = Staged::Edit { part: part.clone(), author: author.to_string(), edit, by };
        draft.stage(staged, None).map_err(|quota| (Refusal::over(quota), true))?;
        Ok(Imported { draft, news })
    }

    async fn commit(
        self,
        Permitted { permit, .. }: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> Outcome {
        let Imported { mut draft, news } = match plan {
            Ok(imported) => imported,
            Err((refusal, true)) => return Outcome::RefusedAfterImport(self.reply.refuse(refusal, record, turn)),
            Err((refusal, false)) => return Outcome::Refused(self.reply.refuse(refusal, record, turn)),
        };
        let outcome = if news.is_some() { Outcome::Accepted } else { Outcome::Known };
        let entry = match self.rows(record, news.unwrap_or_default()) {
            Ok(entry) => entry,
            Err(denied) => return Outcome::RefusedAfterImport(self.reply.refuse(denied.0, denied.1, turn)),
        };
        // A batch of known ops rests on the room too: the edit that it repeats may not be stored yet.
        let (entry, announce) = draft.seal().add_to(entry, &permit);
        // The batch itself need not wait in the queue.
        let reply = self.reply.clone();
        turn.stream(entry, move |stored| match stored {
            Ok(_) => {
                announce(true);
                reply.outbox.answer([wire::ack(reply.crdt, &reply.room, reply.id, UpdateStatusCode::Ok)]);
            }
            Err(error) => {
                reply.tell(&Refusal::new(Reason::Unavailable, error), None);
                announce(false);
            }
        });
        outcome
    }

    async fn refuse(self, denied: Arc<Authorization>, record: Record, turn: Turn) -> Outcome {
        Outcome::Refused(self.reply.refuse(self.denial(&denied), record, turn))
    }
}

fn room_refusal(error: RoomError) -> Refusal {
    let reason = match error {
        RoomError::MissingDependencies => Reason::MissingDependencies,
        RoomError::ForeignPeer(_) => Reason::ForeignPeer,
        RoomError::ForgedOrigin => Reason::ForgedOrigin,
        RoomError::OutsideComments => Reason::ModeComment,
        RoomError::TooManyPeers => Reason::TooManyPeers,
        RoomError::RolledBack => Reason::RolledBack,
        RoomError::Broken(_) => Reason::Unavailable,
        RoomError::InvalidUpdate(_)
        | RoomError::InvalidVersion
        | RoomError::TooDeep
        | RoomError::Misfit(_)
        | RoomError::NotFound(_) => Reason::InvalidUpdate,
    };
    Refusal::new(reason, error)
}
