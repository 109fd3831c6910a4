//! Budgets and penalty scores. They live in memory, and the gate's `RateLimit` layer enforces them.

mod accounts;
mod bucket;
mod penalty;

pub use accounts::{Account, Accounts, Payer, Spend, Spending};
pub use bucket::{Bucket, HOUR, MINUTE, Meter, Pace};
pub use penalty::{Conduct, Sanction};
