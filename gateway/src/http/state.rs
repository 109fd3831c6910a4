//! What the routes are given. A handler takes the one part that it needs, as `State<Arc<Part>>`.

use std::sync::Arc;

use axum::extract::FromRef;
use tiergate_console::Backend;

use super::{Health, Login, OAuthServer, RestApi};
use crate::socket::SocketServices;

#[derive(Clone)]
pub struct HttpState {
    pub api: Arc<RestApi>,
    pub login: Arc<Login>,
    pub oauth: Arc<OAuthServer>,
    pub sockets: Arc<SocketServices>,
    pub health: Arc<Health>,
    pub console: Arc<dyn Backend>,
}

macro_rules! parts {
    ($($field:ident: $part:ty),+) => {$(
        impl FromRef<HttpState> for Arc<$part> {
            fn from_ref(state: &HttpState) -> Self {
                Arc::clone(&state.$field)
            }
        }
    )+};
}

parts!(api: RestApi, login: Login, oauth: OAuthServer, sockets: SocketServices, health: Health, console: dyn Backend);
