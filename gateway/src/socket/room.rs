//! What a room's ID names, and what it takes to read and write there.

use std::{borrow::Cow, sync::Arc};

use loro_protocol::CrdtType;
use tiergate_authorizer::{Authorizer, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Author, DocId, Piece, Target};
use tiergate_rooms::RoomKind;
use tiergate_sync_core::Part;

/// A room's ID, and what it names.
#[derive(Clone)]
pub(super) struct RoomAddress {
    pub crdt: CrdtType,
    /// As the client wrote it.
    pub name: Arc<str>,
    /// Its tier, or for a fork that piece of it.
    pub target: Target,
    /// `None` if the gateway serves no such room.
    pub kind: Option<RoomKind>,
}

/// A tier's presence has the same ID as its content.
pub(super) fn key(crdt: CrdtType, name: &str) -> Cow<'_, str> {
    if crdt == CrdtType::Loro { name.into() } else { format!("{crdt:?} {name}").into() }
}

impl RoomAddress {
    /// On a socket for one document, the others do not exist.
    pub fn parse(
        authorizer: &Authorizer,
        presented: &PresentedToken,
        only_doc: Option<&DocId>,
        crdt: CrdtType,
        name: &str,
    ) -> Self {
        let mut parts = name.splitn(3, '/');
        let tier = match (parts.next().map(str::parse), parts.next().map(str::parse)) {
            (Some(Ok(doc)), Some(Ok(tier))) if only_doc.is_none_or(|only| *only == doc) => {
                presented.resolve_target(authorizer, Target::Tier(doc, tier))
            }
            _ => Target::Unknown,
        };
        let fork = |rest: &str| {
            Some(
                rest.strip_prefix("suggestions/")?
                    .parse::<Author>()
                    .ok()?
                    .as_meant_by(&presented.principal(authorizer)),
            )
        };
        let (target, kind) = match (crdt, parts.next()) {
            (CrdtType::Loro, None) => (tier, Some(RoomKind::Stored(Part::Content))),
            (CrdtType::Loro, Some("comments")) => (tier, Some(RoomKind::Stored(Part::Comments))),
            (CrdtType::Loro, Some(rest)) if let Some(author) = fork(rest) => {
                (tier.piece(Piece::Suggestion(author.clone())), Some(RoomKind::Stored(Part::Fork(author.to_string()))))
            }
            (CrdtType::LoroEphemeralStore, None) => (tier, Some(RoomKind::Presence)),
            _ => (tier, None),
        };
        Self { crdt, name: name.into(), target, kind }
    }

    pub fn to_read(&self) -> AccessRequest {
        let action = if matches!(self.target, Target::Piece(..)) { Action::SuggestionRead } else { Action::Read };
        AccessRequest::new(action, self.target.clone())
    }

    pub fn to_write(&self) -> AccessRequest {
        let action = match self.kind {
            Some(RoomKind::Stored(Part::Comments)) => Action::Comment,
            Some(RoomKind::Stored(Part::Fork(_))) => Action::SuggestionEdit,
            Some(RoomKind::Presence) => Action::PresenceShow,
            Some(RoomKind::Stored(Part::Content)) | None => Action::Write,
        };
        AccessRequest::new(action, self.target.clone())
    }
}
