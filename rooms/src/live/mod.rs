//! The tiers in memory.

mod audience;
mod change;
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
    change::RoomChange,
    draft::Draft,
    pacer::DeferredEdit,
    planned::PlannedTier,
    registry::{RoomSettings, Rooms},
    remote::RoomMessage,
    tier::{LiveTier, LoadFailed, LockedTier},
    writers::{OpenedRooms, Writers},
};
