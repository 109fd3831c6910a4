//! The route table, and the OpenAPI document that is made from it.

mod acceptance;
mod answers;
mod held;
mod oauth;
mod openapi;
mod purpose;
mod resources;
mod route;
mod route_doc;
mod table;
mod unread_input;

pub use self::{
    held::HELD_BATCH,
    oauth::{CONSENT, OAUTH_TOKEN},
    openapi::openapi,
    route::{Api, Route},
    route_doc::RouteDoc,
    table::{CONSOLE_LOGIN, LOGIN, routes},
};
