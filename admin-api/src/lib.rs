//! The REST handlers, in one folder for each topic. `routes/table.rs` lists them all.
//!
//! A handler runs only with a permit, and changes nothing itself: it reads, and returns its answer
//! with the changes that the answer stands for. The gate commits those with the audit row, and runs
//! the handler again if access changed in the meantime. This crate knows nothing of sockets,
//! layers or how a decision is made.

mod agents;
mod authzen;
mod collaboration;
mod compat;
mod documents;
mod effects;
mod error;
mod evidence;
mod handler;
mod history;
mod identity;
mod json;
mod log_query;
pub mod media_type;
mod monitoring;
mod policy;
mod routes;
mod scim;
mod sharing;
mod toolbox;
mod transport;

pub use self::{
    compat::*,
    documents::content::batch::batch_request,
    error::ApiError,
    handler::{
        Activity, ApiResponse, ApiResult, BoxFuture, Call, ConfirmedCall, ConnectedCaller, Connection, DirectoryRole,
        DirectorySettings, Download, HandlerSettings, Host, HypotheticalCaller, ImpactStatus, Impacts, IncomingCall,
        KeptWork, Lifetimes, OpenTier, Reply, Request, SharingLimits,
    },
    identity::{
        consents::{
            creation::NewConsent,
            token_grant::{OAuthTokens, TokenGrant, TokenRequest},
        },
        sessions::{LoggedIn, login_request, refresh_token_in},
    },
    json::Object,
    log_query::{ExtraFields, LogPosition, RowClass, RowFormat, RowQuery, list_rows},
    routes::{Api, CONSENT, CONSOLE_LOGIN, HELD_BATCH, LOGIN, OAUTH_TOKEN, Route, RouteDoc, openapi, routes},
    scim::protocol::answer::scim_response,
    sharing::members::check_nesting,
    toolbox::{ToolSettings, Toolbox, UnderscoreNames},
    transport::{download_response, read_request},
};

/// The route table names the handlers that query the log, so they cannot import it. They get its operations from here.
impl log_query::Operations {
    fn known() -> &'static Self {
        static KNOWN: std::sync::LazyLock<log_query::Operations> = std::sync::LazyLock::new(|| {
            let summary = |route: &Route| log_query::RouteSummary {
                operation: route.operation,
                action: route.action,
                reveals_content: route.effects.contains(&tiergate_policies::CallEffect::RevealsContent),
            };
            log_query::Operations { routes: routes().map(summary).collect() }
        });
        &KNOWN
    }
}
