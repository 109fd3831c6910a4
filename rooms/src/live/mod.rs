//! The tiers in memory.

mod audience;
mod crowd;
mod draft;
mod inbox;
mod registry;
mod remote;
mod step;
mod sweep;
mod tier;

pub use self::{
    audience::Listening,
    draft::Draft,
    registry::{RoomSettings, Rooms},
    remote::RoomMessage,
    step::Step,
    tier::{LiveTier, LoadFailed, Locked},
};
