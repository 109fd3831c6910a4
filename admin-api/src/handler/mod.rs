//! What every handler works with: the call, its request, the gateway around it, and the reply.

mod attributes;
mod call;
mod directory;
mod effect;
mod host;
mod impact_jobs;
mod incoming;
mod names;
mod paging;
mod planned_tier;
mod refusal;
mod reply;
mod request;
mod rules;
mod sharing_limits;
pub(crate) mod tier;

pub(crate) use self::{
    attributes::check_patch,
    call::{Handler, may_read_whole_log},
    names::{Named, Names},
    paging::{Items, Page, Paging},
    request::{future, nullable, text},
    rules::end,
    tier::ServerEdit,
};
pub use self::{
    call::{BoxFuture, Call, ConfirmedCall},
    directory::{DirectoryRole, DirectorySettings},
    host::{Activity, ConnectedCaller, Connection, Host, HypotheticalCaller, KeptWork},
    impact_jobs::{ImpactStatus, Impacts},
    incoming::IncomingCall,
    reply::{ApiResponse, ApiResult, Download, Reply},
    request::Request,
    rules::{HandlerSettings, Lifetimes},
    sharing_limits::SharingLimits,
    tier::OpenTier,
};
