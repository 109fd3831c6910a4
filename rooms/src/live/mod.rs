//! The tiers in memory.

mod audience;
mod awaited;
mod change;
mod claims;
mod compaction;
mod draft;
mod inbox;
mod notes;
mod pacer;
mod planned;
mod registry;
mod remote;
mod sweep;
mod tier;
mod writers;

pub use self::{
    audience::ListenerHandle,
    awaited::{AwaitedNews, AwaitedOps},
    change::RoomChange,
    claims::{Claim, ClaimDeadlines, Claims},
    draft::Draft,
    pacer::{DeferredEdit, Rounds},
    planned::PlannedTier,
    registry::{RoomSettings, Rooms},
    remote::RoomMessage,
    tier::{LiveTier, LoadFailed, LockedTier},
    writers::{OpenedRooms, Writers},
};
