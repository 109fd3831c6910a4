//! A batch that needs its user's confirmation is refused, and held as an intent.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tiergate_authorizer::Caller;
use tiergate_policies::{AccessRequest, Reason};
use tiergate_rooms::RoomKind;
use tiergate_store::DecisionId;
use tiergate_sync_core::Part;

use super::{
    edit::{EditCall, Outcome},
    wire::Refusal,
};

/// Decides a batch again, as a call that can wait, and records that decision.
pub trait BatchHolder: Send + Sync {
    /// A batch that is held is refused too, with its intent. It is accepted only if it needs no confirmation any more.
    fn hold<'a>(
        &'a self,
        caller: Caller,
        request: AccessRequest,
        part: &'a Part,
        updates: &'a [Vec<u8>],
    ) -> BoxFuture<'a, Result<(), (Refusal, Option<DecisionId>)>>;
}

impl EditCall {
    /// `None` if the batch is refused whatever the user says.
    pub(super) fn to_hold(&self) -> Option<(&Part, &[Vec<u8>])> {
        let Some(RoomKind::Stored(part)) = self.room.kind.as_ref().filter(|_| self.joined.is_some()) else {
            return None;
        };
        Some((part, self.updates.as_deref().ok()?))
    }

    /// For a batch that the gate has neither recorded nor answered.
    pub(super) async fn hold(self: Arc<Self>, request: AccessRequest) -> Outcome {
        let held = match self.to_hold() {
            Some((part, updates)) => self.services.batches.hold(self.caller.clone(), request, part, updates).await,
            None => Err((Refusal::new(Reason::NotJoined, "join the room first"), None)),
        };
        let Err((refusal, decision)) = held else {
            self.reply.accept();
            return Outcome::Accepted;
        };
        self.reply.tell(&refusal, decision);
        match refusal.reason {
            // What follows a held batch builds on it, and is turned away before the room is touched.
            Reason::MissingDependencies => Outcome::Refused(refusal.reason),
            reason => Outcome::RefusedAfterImport(reason),
        }
    }
}
