//! What the jobs that send things out of the gateway share: the HTTP client, the retries, and a record of how it goes.

mod client;
mod receiver;
mod status;

pub use self::{
    client::Message,
    receiver::{Progress, Receiver},
    status::StatusCell,
};
