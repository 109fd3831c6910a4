//! The ways in over HTTP: REST, MCP, login, the console, and the request that opens a socket.

mod answers;
mod console;
mod health;
mod invitations;
pub mod listener;
pub mod login;
mod mcp;
mod oauth;
mod public;
mod rest;
pub mod router;
pub mod scim;
mod state;
mod upgrade;

pub use self::{
    console::ConsoleBackend,
    health::Health,
    listener::Tls,
    login::{Issuers, Login},
    oauth::OAuthServer,
    rest::RestApi,
    state::HttpState,
};
