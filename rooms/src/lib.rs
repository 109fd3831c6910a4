//! Live rooms: load a tier, stage an edit, commit it, and tell the listeners.
//!
//! Frames and REST handlers both edit through a [`Draft`]. A client is reached through a [`Connection`].
//! This crate knows no socket or HTTP type.

mod edit;
mod listener;
mod live;
mod quota;
mod region;
mod tool_ops;

pub use self::{
    edit::{
        Replacement, Sealed, Staged, attribution, comment_request, edit_arguments, op_span, peer_author, refusal_reason,
    },
    listener::{Connection, Frame, Listener, PresenceVisibility, RoomEvent, RoomKind},
    live::{
        AwaitedNews, AwaitedOps, Claim, ClaimDeadlines, Claims, DeferredEdit, Draft, ListenerHandle, LiveTier,
        LoadFailed, LockedTier, OpenedRooms, PlannedTier, RoomChange, RoomMessage, RoomSettings, Rooms, Rounds,
        Writers,
    },
    quota::{Allowance, Quota},
    region::WrongRegion,
    tool_ops::{ToolOpsDenied, decide_tool_ops, tools_for_ops, usable_tools_for_ops},
};
