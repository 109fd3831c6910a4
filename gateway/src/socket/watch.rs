//! Tells a socket which tiers of a document it may read, and announces each tier that becomes readable.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tiergate_authorizer::{Caller, LimitStatus, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Author, DocId, Reason, Target, TierTag, Timestamp};
use tiergate_store::{CommitFailed, DecisionId, ReadSet};

use super::{Session, close::Close, recheck::RecordOnlyCall, wire, wire::Refusal};

const OPERATION: &str = "announce";
const MAX_WATCHES: usize = 1024;

/// A document as the client names it, and for whom it is watched. A socket can carry the tokens of several subjects.
pub(super) type WatchKey = (DocId, Author);

/// One socket's interest in the tiers of one document.
pub(super) struct Watch {
    pub caller: Caller,
    /// What the name stood for when the watch began. A later document of that name is another one.
    doc: DocId,
    /// Those that the client knows, or could have known, to be readable.
    readable: Vec<TierTag>,
    pub read_set: ReadSet,
    /// Whether the client sent `watch`. Otherwise a join began it, and it ends when the client leaves the document.
    pub was_asked_for: bool,
}

/// The `read` decisions on all tiers of a document.
struct Survey {
    readable: Vec<TierTag>,
    read_set: ReadSet,
    has_bad_token: bool,
}

impl Session {
    /// Answers the frame `watch`.
    pub(super) async fn watch(&mut self, name: DocId, token: Option<String>) {
        self.services.gate.store.log().catch_up().await;
        let presented = match (token.filter(|token| !token.is_empty()), &self.token) {
            (Some(token), _) => match self.services.tokens.resolve(PresentedToken::token(token.as_bytes())).await {
                Ok(presented) => presented,
                Err(_) => return self.outbox.close(Close::UNAVAILABLE),
            },
            (None, Some((own, _))) => Arc::clone(own),
            (None, None) => PresentedToken::nothing(),
        };
        let limit_status = self.admit(&presented, Duration::ZERO).await.err().unwrap_or_default();
        let caller = self.caller(&presented);
        self.last_presented = presented;
        if caller.presented.text().is_none() {
            self.charge_anonymous_frame();
        }
        match self.answer_watch(name, caller, limit_status).await {
            Ok(tiers) if tiers.is_empty() => self.penalise(Reason::SubdocForbidden, false).await,
            Ok(_) => {}
            Err(CommitFailed) => self.end(Close::UNAVAILABLE),
        }
        self.refresh_read_set();
    }

    /// Returns the tiers that the client is told of.
    async fn answer_watch(
        &mut self,
        name: DocId,
        caller: Caller,
        limit_status: LimitStatus,
    ) -> Result<Vec<TierTag>, CommitFailed> {
        let key = self.watch_key(&name, &caller);
        self.watches.remove(&key);
        let doc = self.document_meant(&name, &caller);
        let Survey { readable: candidates, read_set, has_bad_token } = self.survey(&doc, &caller);
        if has_bad_token || limit_status.exceeds().is_some() {
            return self.refuse_watch(&name, caller, limit_status).await.map(|()| Vec::new());
        }
        if !self.has_room_for_a_watch() {
            let refusal =
                Refusal::new(Reason::TooManyRooms, format!("a socket watches at most {MAX_WATCHES} documents"));
            self.outbox.send([refusal.error_about(&name, None)]);
            return Ok(Vec::new());
        }
        let mut readable = Vec::new();
        for tag in candidates {
            readable.extend(self.record_read(&doc, &tag, &caller).await?.map(|_| tag));
        }
        self.outbox.send([wire::text(json!({ "type": "tiers", "document": name, "tiers": readable }))]);
        self.watches
            .insert(key, Box::new(Watch { caller, doc, readable: readable.clone(), read_set, was_asked_for: true }));
        Ok(readable)
    }

    pub(super) fn unwatch(&mut self, name: &DocId) {
        self.watches.retain(|(watched, _), _| watched != name);
        self.refresh_read_set();
    }

    /// Watches a document that `caller` has joined or opened the socket for. It announces no tier that is readable
    /// already, unless an earlier token of the same subject could not read it.
    pub(super) async fn watch_unasked(&mut self, name: DocId, caller: Caller) {
        let key = self.watch_key(&name, &caller);
        let doc = self.document_meant(&name, &caller);
        match self.watches.remove(&key).filter(|earlier| earlier.doc == doc) {
            // The client chose that token itself, and it may reach more tiers than this one.
            Some(earlier) if earlier.was_asked_for => {
                self.watches.insert(key, earlier);
            }
            Some(earlier) => {
                if let Err(CommitFailed) = self.announce(key, Watch { caller, ..*earlier }).await {
                    self.end(Close::UNAVAILABLE);
                }
            }
            None if self.has_room_for_a_watch() => {
                let Survey { readable, read_set, .. } = self.survey(&doc, &caller);
                self.watches.insert(key, Box::new(Watch { caller, doc, readable, read_set, was_asked_for: false }));
            }
            None => {}
        }
    }

    /// On `/ws/{docId}`, the socket's own token is enough to hear of that document's tiers.
    pub(super) async fn watch_own_document(&mut self) {
        if let Some((name, (token, _))) = self.only_doc.clone().zip(self.token.clone()) {
            self.watch_unasked(name, self.caller(&token)).await;
            self.refresh_read_set();
        }
    }

    /// For a client that has left `room`.
    pub(super) fn unwatch_if_left(&mut self, room: &str) {
        let Some(name) = document_of(room).filter(|name| !self.has_joined(name)) else { return };
        let is_own = self.only_doc.is_some() && self.token.is_some();
        self.watches.retain(|(watched, _), watch| *watched != name || watch.was_asked_for || is_own);
    }

    /// Decides again for each watch whose decisions have ended.
    pub(super) async fn recheck_watches(&mut self) -> Result<(), CommitFailed> {
        let index = Arc::clone(&self.services.gate.authorizer.index);
        let now = Timestamp::now();
        let stale: Vec<_> = self.watches.extract_if(|_, watch| !index.still_holds(&watch.read_set, now)).collect();
        for (key, watch) in stale {
            self.announce(key, *watch).await?;
        }
        Ok(())
    }

    /// Announces what has become readable, and keeps the watch for as long as its token is good.
    async fn announce(&mut self, key: WatchKey, watch: Watch) -> Result<(), CommitFailed> {
        let (name, _) = &key;
        let Survey { readable: candidates, read_set, has_bad_token } = self.survey(&watch.doc, &watch.caller);
        if has_bad_token && watch.was_asked_for {
            self.refuse_watch(name, watch.caller.clone(), LimitStatus::default()).await?;
        }
        if has_bad_token {
            // It waits for a join with a fresh token, which is told what was granted meanwhile.
            let mut read_set = self.services.gate.authorizer.index.read_set(Timestamp::now());
            read_set.rests_on(watch.doc.as_str());
            self.watches.insert(key, Box::new(Watch { read_set, was_asked_for: false, ..watch }));
            return Ok(());
        }
        let mut readable = Vec::new();
        for tag in candidates {
            let room = format!("{name}/{tag}");
            if watch.readable.contains(&tag) || self.subscriptions.contains_key(room.as_str()) {
                readable.push(tag);
            } else if let Some(id) = self.record_read(&watch.doc, &tag, &watch.caller).await? {
                self.outbox.send([wire::text(json!({
                    "type": "tier-readable", "document": name, "tier": tag, "room": room,
                    "decisionId": id,
                }))]);
                readable.push(tag);
            }
        }
        self.watches.insert(key, Box::new(Watch { readable, read_set, ..watch }));
        Ok(())
    }

    /// A document that does not exist is surveyed like one with no readable tier.
    fn survey(&self, doc: &DocId, caller: &Caller) -> Survey {
        let authorizer = &self.services.gate.authorizer;
        let now = Timestamp::now();
        let mut read_set = authorizer.index.read_set(now);
        read_set.rests_on(doc.as_str());
        let tiers = authorizer.index.read().documents().get(doc).map(|doc| doc.tiers.clone());
        let mut survey = Survey { readable: Vec::new(), read_set, has_bad_token: false };
        for tag in tiers.unwrap_or_else(|| vec![TierTag::public()]) {
            let read = authorizer.probe(caller, self.read_of(doc, &tag), now);
            survey.read_set.include(&read.read_set);
            match read.decision.denial() {
                Some(denial) => survey.has_bad_token |= denial.reason.is_about_the_token(),
                None => survey.readable.push(tag),
            }
        }
        survey
    }

    /// On a socket for one document, the others do not exist.
    fn read_of(&self, doc: &DocId, tag: &TierTag) -> AccessRequest {
        let is_served = self.only_doc.as_ref().is_none_or(|only| {
            let access = self.services.gate.authorizer.index.read();
            access.documents().get(doc).is_some_and(|doc| doc.id == *only || doc.name() == only)
        });
        AccessRequest::new(
            Action::Read,
            if is_served { Target::Tier(doc.clone(), tag.clone()) } else { Target::Unknown },
        )
    }

    /// Takes the read through the gate. `None` if it is denied after all.
    async fn record_read(
        &self,
        doc: &DocId,
        tag: &TierTag,
        caller: &Caller,
    ) -> Result<Option<DecisionId>, CommitFailed> {
        let call = RecordOnlyCall(OPERATION, LimitStatus::default());
        let (read, id) = self.services.gate.pass(caller.clone(), self.read_of(doc, tag), call).await?;
        Ok(read.decision.is_allow().then_some(id))
    }

    /// For a bad token or a limit. The refusal is decided on no resource, so it tells nothing of the document.
    async fn refuse_watch(&self, name: &DocId, caller: Caller, limit_status: LimitStatus) -> Result<(), CommitFailed> {
        let request = AccessRequest::new(Action::Read, Target::Unknown);
        let (denied, id) = self.services.gate.pass(caller, request, RecordOnlyCall(OPERATION, limit_status)).await?;
        self.outbox.send([Refusal::of_read(denied.decision.denial(), limit_status).error_about(name, Some(id))]);
        Ok(())
    }

    /// At the limit, it first drops the watches that are left over from rooms which the client was evicted from.
    fn has_room_for_a_watch(&mut self) -> bool {
        if self.watches.len() >= MAX_WATCHES {
            let mut watches = std::mem::take(&mut self.watches);
            let joined: Vec<_> =
                self.subscriptions.values().filter_map(|joined| document_of(&joined.room.name)).collect();
            watches.retain(|(name, _), watch| watch.was_asked_for || joined.contains(name));
            self.watches = watches;
        }
        self.watches.len() < MAX_WATCHES
    }

    fn has_joined(&self, name: &DocId) -> bool {
        self.subscriptions.values().any(|joined| joined.room.name.split('/').next() == Some(name.as_str()))
    }

    fn watch_key(&self, name: &DocId, caller: &Caller) -> WatchKey {
        (name.clone(), Author::of(caller.presented.credential(&self.services.gate.authorizer)))
    }

    fn document_meant(&self, name: &DocId, caller: &Caller) -> DocId {
        match caller.presented.resolve_target(&self.services.gate.authorizer, Target::Doc(name.clone())) {
            Target::Doc(id) => id,
            _ => name.clone(),
        }
    }
}

/// The document in a room's ID, as the client names it.
pub(super) fn document_of(room: &str) -> Option<DocId> {
    room.split('/').next()?.parse().ok()
}
