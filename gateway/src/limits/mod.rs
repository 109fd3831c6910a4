//! Budgets and penalty scores. They live in memory, and the gate's `RateLimit` layer enforces them.

mod accounts;
mod config;
mod meter;
mod penalty;

pub use self::{
    accounts::{Account, Accounts, Payer, Spend, Spending},
    config::{GivenRate, Limits, Rate},
    meter::Meter,
    penalty::{Conduct, Sanction},
};
