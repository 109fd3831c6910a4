//! Every path that the gateway answers on.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    http::{StatusCode, Uri},
    response::Response,
    routing::{MethodFilter, on},
};
use tiergate_admin_api::{ApiError, routes};

use super::{HttpState, health, public, rest, scim};

pub fn build(state: HttpState) -> Router {
    let mut router = router();
    if state.health.store.is_shared() {
        router = router.layer(axum::middleware::from_fn_with_state(Arc::clone(&state.health), health::catch_up));
    }
    router.layer(state.api.settings.origins.cors()).with_state(state)
}

fn router() -> Router<HttpState> {
    let mut router =
        public::routes().into_iter().fold(Router::new(), |router, route| router.route(route.path, route.handler));
    for route in routes() {
        if let Ok(method) = MethodFilter::try_from(route.method.clone()) {
            let handler = move |State(api), request| rest::handle(api, route, request);
            router = router.route(&route.full_path(), on(method, handler));
        }
    }
    router.merge(tiergate_console::routes()).fallback(no_such_route).method_not_allowed_fallback(no_such_method)
}

async fn no_such_route(uri: Uri) -> Response {
    scim::no_such_route(&uri)
        .unwrap_or_else(|| rest::error_response(ApiError::missing("there is no such route; the API is under /api/v1")))
}

async fn no_such_method(uri: Uri) -> Response {
    scim::error_response_for(
        &uri,
        ApiError::invalid("this route does not take that method").with_status(StatusCode::METHOD_NOT_ALLOWED),
    )
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// axum has no way to list routes but its `Debug` form, which quotes each path.
    #[test]
    fn every_path_is_gated_or_on_the_public_list() {
        let described = format!("{:?}", router());
        let served =
            described.split('"').filter(|text| text.starts_with('/') && *text != "/" && !text.contains("__private"));
        let metadata = [
            "authzen-configuration",
            "authzen-configuration/{namespace}",
            "biscuit-keys",
            "checkpoint-key",
            "jwks.json",
            "oauth-authorization-server",
            "oauth-protected-resource",
            "oauth-protected-resource/mcp",
        ];
        let login = ["login", "callback", "callback/{provider}", "backchannel-logout", "exchange", "token"];
        let public = ([
            "/healthz",
            "/readyz",
            "/metrics",
            "/sync",
            "/ws/{docId}",
            "/mcp",
            "/api/v1/openapi.json",
            "/console",
            "/console/",
            "/console/{*page}",
        ]
        .map(String::from)
        .into_iter())
        .chain(metadata.map(|name| format!("/.well-known/{name}")))
        .chain(["register", "authorize", "token", "revoke"].map(|name| format!("/oauth/{name}")))
        .chain(login.map(|name| format!("/api/v1/auth/{name}")));
        let expected: BTreeSet<_> = routes().map(|route| route.full_path()).chain(public).collect();
        assert_eq!(served.map(String::from).collect::<BTreeSet<_>>(), expected);
    }
}
