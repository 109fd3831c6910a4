//! The REST handlers, one module for each resource.
//!
//! A handler runs only with a permit, and changes nothing itself: it reads, and returns its answer
//! with the changes that the answer stands for. The gate commits those with the audit row, and runs
//! the handler again if access changed in the meantime. This crate knows nothing of sockets,
//! layers or how a decision is made.

mod acl;
mod activation;
mod agents;
mod allowance;
mod api_tokens;
mod audit;
mod authzen;
mod blame;
mod call;
mod comments;
mod compat;
mod connections;
mod console_sessions;
mod documents;
mod erasures;
mod error;
mod explanations;
mod grants;
mod impacts;
mod intents;
mod keys;
mod links;
mod members;
mod openapi;
mod paging;
mod policies;
mod quarantine;
mod reach;
mod readers;
mod references;
mod request;
mod revocations;
mod rollback;
mod rooms;
mod route;
mod routes;
mod sessions;
mod stats;
mod suggestions;
mod test_cases;
mod tiers;
mod tokens;
mod tools;
mod users;
mod workspaces;

pub use self::{
    call::{BoxFuture, Call, Download, Host, Reply, Rules, Supposed},
    compat::*,
    connections::{Connected, Connection},
    error::ApiError,
    impacts::{ImpactStatus, Impacts},
    members::check_nesting,
    openapi::{About, Object, openapi},
    request::Request,
    rooms::OpenTier,
    route::{Api, Route},
    routes::{CONSOLE_LOGIN, LOGIN, routes},
    sessions::{Lifetimes, LoggedIn, refresh_token_in},
    stats::Activity,
    tools::toolbox::{GivenTool, Toolbox},
};
