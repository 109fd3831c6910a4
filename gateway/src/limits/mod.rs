//! Budgets and penalty scores. They live in memory, and the gate's `RateLimit` layer enforces them.

mod accounts;
mod config;
mod meter;
mod penalty;

pub use self::{
    accounts::{Account, AccountKey, Accounts, Budget, UsageReport},
    config::{Limits, Rate, RawRate},
    meter::SocketMeter,
    penalty::{Penalty, PenaltyState},
};
