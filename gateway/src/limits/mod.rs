//! Budgets and penalty scores. They live in memory, and the gate's `RateLimit` layer enforces them.

mod accounts;
mod meter;
mod penalty;

pub use self::{
    accounts::{Account, Accounts, Payer, Spend, Spending},
    meter::Meter,
    penalty::{Conduct, Sanction},
};
