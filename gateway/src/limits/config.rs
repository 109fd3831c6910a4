//! The `[rate]` and `[limits]` tables of the settings.

use std::{
    num::{NonZeroU32, NonZeroU64},
    time::Duration,
};

use serde::Deserialize;
use tiergate_admin_api::SharingLimits;
use tiergate_authorizer::bucket::{MINUTE, Pace};
use tiergate_policies::capability::RateClass;
use tiergate_rooms::Allowance;
use tiergate_sync_core::presence::PresenceLimits;

use crate::failure::Failure;

fn some(amount: u64) -> NonZeroU64 {
    NonZeroU64::new(amount).unwrap_or(NonZeroU64::MIN)
}

/// A `[rate.CLASS]` table, before defaults are filled in.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RawRate {
    updates_per_second: Option<NonZeroU64>,
    bytes_per_second: Option<NonZeroU64>,
    max_update_bytes: Option<NonZeroU64>,
    burst_seconds: Option<NonZeroU32>,
}

/// What one socket may send.
#[derive(Debug, Clone, Copy)]
pub struct Rate {
    pub updates: Pace,
    pub bytes: Pace,
    pub max_update_bytes: u64,
}

impl Rate {
    pub fn of(class: RateClass, given: RawRate) -> Self {
        let (updates, bytes, max_update_bytes) = match class {
            RateClass::Standard => (30, 256 << 10, 64 << 10),
            RateClass::Agent => (60, 512 << 10, 128 << 10),
            RateClass::Trusted => (100, 1 << 20, 256 << 10),
            RateClass::Service => (500, 5 << 20, 1 << 20),
        };
        let burst = Duration::from_secs(given.burst_seconds.map_or(5, NonZeroU32::get).into());
        Self {
            updates: Pace::per_second(given.updates_per_second.unwrap_or(some(updates)), burst),
            bytes: Pace::per_second(given.bytes_per_second.unwrap_or(some(bytes)), burst),
            max_update_bytes: given.max_update_bytes.map_or(max_update_bytes, NonZeroU64::get),
        }
    }
}

/// The `[limits]` table.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    pub user: Allowance,
    pub anonymous: Anonymous,
    pub document: DocumentSettings,
    pub presence: PresenceSettings,
    pub penalty: Penalties,
    pub sharing: SharingLimits,
}

impl Limits {
    pub fn checked(self) -> Result<Self, Failure> {
        let Penalties { slow_at, close_at, ban_at, .. } = self.penalty;
        let rises = [1, slow_at, close_at, ban_at].is_sorted();
        rises
            .then_some(self)
            .ok_or_else(|| Failure::new("in limits.penalty, 1 <= slow_at <= close_at <= ban_at must hold"))
    }
}

/// The `[limits.anonymous]` table: what callers with no token may use.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Anonymous {
    pub create_ephemeral: bool,
    pub connections_per_minute: NonZeroU64,
    pub documents_per_hour: NonZeroU64,
    pub requests_per_minute: NonZeroU64,
    pub registrations_per_hour: NonZeroU64,
    messages_per_minute: NonZeroU64,
    pub bytes_per_minute: NonZeroU64,
}

impl Default for Anonymous {
    fn default() -> Self {
        Self {
            create_ephemeral: false,
            connections_per_minute: some(5),
            documents_per_hour: some(10),
            requests_per_minute: some(600),
            registrations_per_hour: some(60),
            messages_per_minute: some(100),
            bytes_per_minute: some(1 << 20),
        }
    }
}

impl Anonymous {
    pub fn rate(&self, standard: Rate) -> Rate {
        Rate {
            updates: Pace::per(MINUTE, self.messages_per_minute),
            bytes: Pace::per(MINUTE, self.bytes_per_minute),
            ..standard
        }
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DocumentSettings {
    updates_per_second: NonZeroU64,
    author_wait_seconds: u16,
}

impl Default for DocumentSettings {
    fn default() -> Self {
        Self { updates_per_second: some(5000), author_wait_seconds: 20 }
    }
}

impl DocumentSettings {
    /// How long the author of a peer ID has to connect. The stock client tries at least every 19 s.
    pub fn author_wait(&self) -> Duration {
        Duration::from_secs(self.author_wait_seconds.into())
    }

    /// How long edits wait for another author's with no progress, before they are refused for good.
    pub fn author_patience(&self) -> Duration {
        self.author_wait() * 3 / 2
    }

    pub fn pace(&self) -> Pace {
        Pace::per_second(self.updates_per_second, Duration::from_secs(5))
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct PresenceSettings {
    updates_per_second: NonZeroU64,
    max_entry_bytes: usize,
    max_keys: u16,
}

impl Default for PresenceSettings {
    fn default() -> Self {
        Self { updates_per_second: some(60), max_entry_bytes: 4 << 10, max_keys: 16 }
    }
}

impl PresenceSettings {
    pub fn pace(&self) -> Pace {
        Pace::per_second(self.updates_per_second, Duration::from_secs(5))
    }

    pub fn entry_limits(&self) -> PresenceLimits {
        PresenceLimits { entry_bytes: self.max_entry_bytes, keys_each: self.max_keys.into() }
    }
}

/// The `[limits.penalty]` table: what refused frames cost.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Penalties {
    pub slow_at: u32,
    pub close_at: u32,
    pub ban_at: u32,
    pub decay_per_second: u32,
    pub slow_seconds: u32,
    pub ban_seconds: u32,
    /// For a frame that no working client sends.
    pub invalid_frame_points: u32,
    /// How long a client has to rejoin once it has heard that it should.
    pub grace_seconds: u32,
    /// How many updates in a row may be refused before each counts.
    pub free_refusals: u32,
}

impl Default for Penalties {
    fn default() -> Self {
        Self {
            slow_at: 100,
            close_at: 500,
            ban_at: 1000,
            decay_per_second: 1,
            slow_seconds: 60,
            ban_seconds: 300,
            invalid_frame_points: 10,
            grace_seconds: 5,
            free_refusals: 20_000,
        }
    }
}
