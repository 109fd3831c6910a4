//! Several gateways on one database.

mod message;
pub mod node;

pub use self::{
    message::Message,
    node::{Node, Peers, is_stale},
};
