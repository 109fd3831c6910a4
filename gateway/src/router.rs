//! Every path that the gateway answers on.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::{MethodFilter, get, on},
};
use serde_json::json;
use tiergate_admin_api::{ApiError, routes};

use crate::{app::App, rest, socket};

pub fn build(app: Arc<App>) -> Router {
    router().with_state(app)
}

fn router() -> Router<Arc<App>> {
    let mut router = Router::new()
        .route("/healthz", get(Json(json!({ "status": "ok" }))))
        .route("/readyz", get(readiness))
        .route("/.well-known/authzen-configuration", get(authzen_metadata))
        .route("/.well-known/authzen-configuration/{namespace}", get(authzen_metadata))
        // A socket is only a pipe: each frame in it passes the gate.
        .route("/sync", get(socket::upgrade))
        .route("/ws/{docId}", get(socket::upgrade));
    for route in routes() {
        if let Ok(method) = MethodFilter::try_from(route.method.clone()) {
            let handler = move |State(app), request| rest::handle(app, route, request);
            router = router.route(&route.full_path(), on(method, handler));
        }
    }
    router.fallback(no_such_route).method_not_allowed_fallback(no_such_method)
}

async fn readiness(State(app): State<Arc<App>>) -> Response {
    let (status, word) = match (app.sockets.is_closing(), app.gate.store.log().is_failing()) {
        (true, _) => (StatusCode::SERVICE_UNAVAILABLE, "shutting-down"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "store-failing"),
        _ => (StatusCode::OK, "ready"),
    };
    (status, Json(json!({ "status": word }))).into_response()
}

/// The addresses come from the settings. A request's Host header is the caller's to choose.
async fn authzen_metadata(State(app): State<Arc<App>>, namespace: Option<Path<String>>) -> Response {
    let mut base = app.settings.base_url();
    if let Some(Path(namespace)) = namespace {
        if !app.gate.store.index().read().engine().applications().is_some_and(|all| all.has_namespace(&namespace)) {
            return rest::error_response(ApiError::missing("the active policies have no such namespace"));
        }
        base = format!("{base}/{namespace}");
    }
    Json(json!({
        "policy_decision_point": base,
        "access_evaluation_endpoint": format!("{base}/access/v1/evaluation"),
        "access_evaluations_endpoint": format!("{base}/access/v1/evaluations"),
        "search_subject_endpoint": format!("{base}/access/v1/search/subject"),
        "search_resource_endpoint": format!("{base}/access/v1/search/resource"),
        "search_action_endpoint": format!("{base}/access/v1/search/action"),
    }))
    .into_response()
}

async fn no_such_route() -> Response {
    rest::error_response(ApiError::missing("there is no such route; the API is under /api/v1"))
}

async fn no_such_method() -> Response {
    rest::error_response(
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
        let metadata = ["", "/{namespace}"].map(|rest| format!("/.well-known/authzen-configuration{rest}"));
        let public = ["/healthz", "/readyz", "/sync", "/ws/{docId}"].map(String::from).into_iter().chain(metadata);
        let expected: BTreeSet<_> = routes().map(|route| route.full_path()).chain(public).collect();
        assert_eq!(served.map(String::from).collect::<BTreeSet<_>>(), expected);
    }
}
