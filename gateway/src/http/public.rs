//! The routes outside the gate. None of them reaches a document but by a call through it.

use std::sync::Arc;

use axum::{
    Json,
    extract::{Path, State},
    handler::Handler,
    http::{HeaderMap, Method, header},
    response::{IntoResponse, Response},
    routing::{MethodRouter, get, post},
};
use schemars::JsonSchema;
use serde_json::{Value, json};
use tiergate_admin_api::{
    ApiError, LoggedIn, OAuthTokens, Object, RouteDoc,
    media_type::{FORM, HTML, TEXT},
    openapi,
};
use tiergate_policies::{Timestamp, session};
use tiergate_store::SigningKey;

use super::{
    HttpState, RestApi,
    answers::{AuthzenConfiguration, BiscuitKey, HealthStatus, KeySet, SessionKey},
    health, login, mcp, oauth, rest, upgrade,
};
use crate::socket::FRAME_EFFECTS;

pub struct PublicRoute {
    pub path: &'static str,
    pub handler: MethodRouter<HttpState>,
    method: Method,
    about: RouteDoc,
}

pub fn routes() -> Vec<PublicRoute> {
    fn get_route<T: 'static>(path: &'static str, handler: impl Handler<T, HttpState>, about: RouteDoc) -> PublicRoute {
        PublicRoute { path, handler: get(handler), method: Method::GET, about }
    }
    fn login_route<Body: JsonSchema, T: 'static>(
        path: &'static str,
        handler: impl Handler<T, HttpState>,
        summary: &'static str,
    ) -> PublicRoute {
        PublicRoute {
            path,
            handler: post(handler),
            method: Method::POST,
            about: RouteDoc::new::<Body, LoggedIn>(summary, 200),
        }
    }
    fn post_route<T: 'static>(path: &'static str, handler: impl Handler<T, HttpState>, about: RouteDoc) -> PublicRoute {
        PublicRoute { path, handler: post(handler), method: Method::POST, about }
    }
    fn json<Answer: JsonSchema>(summary: &'static str) -> RouteDoc {
        RouteDoc::new::<(), Answer>(summary, 200)
    }
    let text = |summary| RouteDoc::new::<(), String>(summary, 200).giving(&[TEXT]);
    vec![
        get_route("/healthz", Json(json!({ "status": "ok" })), json::<HealthStatus>("Say that the process runs")),
        get_route("/readyz", health::readiness, json::<HealthStatus>("Say whether it can serve").or_status(503)),
        get_route("/metrics", health::scrape, text("Get the metrics, for Prometheus")),
        get_route("/api/v1/openapi.json", description, json::<Object>("Describe the API")),
        get_route(
            "/.well-known/jwks.json",
            session_keys,
            json::<KeySet<SessionKey>>("List the keys of session tokens"),
        ),
        get_route("/.well-known/biscuit-keys", biscuit_keys, json::<KeySet<BiscuitKey>>("List the keys of Biscuits")),
        get_route("/.well-known/checkpoint-key", checkpoint_key, text("Get the key of checkpoints")),
        get_route(
            "/.well-known/authzen-configuration",
            authzen_metadata,
            json::<AuthzenConfiguration>("Locate the AuthZEN routes"),
        ),
        get_route(
            "/.well-known/authzen-configuration/{namespace}",
            authzen_metadata,
            json::<AuthzenConfiguration>("Locate a namespace's routes"),
        ),
        // A login ends in a call through the gate, whether it succeeds or not.
        get_route(
            "/api/v1/auth/login",
            login::start,
            RouteDoc::new::<login::Start, String>("Start a login in a popup", 200).giving(&[HTML]).or_empty(303),
        ),
        get_route(
            login::CALLBACK_PATH,
            login::callback,
            RouteDoc::new::<login::Callback, String>("Finish a login in a popup", 200).giving(&[HTML]),
        ),
        get_route(
            login::NAMED_CALLBACK_PATH,
            login::callback,
            RouteDoc::new::<login::Callback, String>("Finish a login at a named provider", 200).giving(&[HTML]),
        ),
        PublicRoute {
            path: "/api/v1/auth/backchannel-logout",
            handler: post(login::back_channel_logout),
            method: Method::POST,
            about: RouteDoc::new::<login::LogoutForm, ()>("Take a provider's logout, as a form", 200).taking(&[FORM]),
        },
        login_route::<login::Exchange, _>("/api/v1/auth/exchange", login::exchange, "Trade an ID token for a session"),
        login_route::<login::Code, _>("/api/v1/auth/token", login::redeem, "Trade an authorization code for a session"),
        get_route(
            oauth::RESOURCE_METADATA_PATH,
            oauth::resource_metadata,
            json::<oauth::ResourceMetadata>("Locate the OAuth server"),
        ),
        get_route(
            oauth::MCP_METADATA_PATH,
            oauth::resource_metadata,
            json::<oauth::ResourceMetadata>("Locate the OAuth server of `/mcp`"),
        ),
        get_route(
            oauth::SERVER_METADATA_PATH,
            oauth::server_metadata,
            json::<oauth::ServerMetadata>("Locate the OAuth routes"),
        ),
        post_route(
            oauth::REGISTER_PATH,
            oauth::register,
            RouteDoc::new::<oauth::ClientMetadata, oauth::RegisteredClient>("Register an MCP client", 201),
        ),
        // A consent and each of its tokens are calls through the gate.
        get_route(
            oauth::AUTHORIZE_PATH,
            oauth::authorize,
            RouteDoc::new::<oauth::AuthorizeQuery, ()>("Ask a user to connect an MCP client", 303),
        ),
        post_route(
            oauth::TOKEN_PATH,
            oauth::token,
            RouteDoc::new::<oauth::TokenForm, OAuthTokens>("Get an MCP client's tokens, by a form", 200)
                .taking(&[FORM]),
        ),
        post_route(
            oauth::REVOKE_PATH,
            oauth::revoke,
            RouteDoc::new::<oauth::RevocationForm, ()>("Give up an MCP client's consent, by a form", 200)
                .taking(&[FORM]),
        ),
        // A socket is only a pipe: each frame in it passes the gate.
        get_route("/sync", upgrade::upgrade, RouteDoc::new::<(), ()>("Open a WebSocket", 101)),
        get_route("/ws/{docId}", upgrade::upgrade, RouteDoc::new::<(), ()>("Open a WebSocket for one document", 101)),
        // And so does each list and call of a tool.
        PublicRoute {
            path: "/mcp",
            handler: post(mcp::handle),
            method: Method::POST,
            about: RouteDoc::new::<Object, Object>("Speak MCP", 200).or_empty(202),
        },
    ]
}

async fn description(State(api): State<Arc<RestApi>>) -> Json<Value> {
    let mut description =
        openapi(&api.rules.base_url, routes().iter().map(|route| (&route.method, route.path, route.about)));
    let frames = FRAME_EFFECTS.iter().map(|(frame, effects)| (*frame, json!({ "x-effects": effects }))).collect();
    description.as_object_mut().map(|fields| fields.insert("x-frames".into(), frames));
    Json(description)
}

async fn session_keys(State(api): State<Arc<RestApi>>) -> Response {
    key_set(&api, |key| session::public_key(&api.gate.authorizer.keys, key.id))
}

async fn biscuit_keys(State(api): State<Arc<RestApi>>) -> Response {
    key_set(&api, |key| {
        let public_key = api.gate.authorizer.keys.biscuit_public_key(key.id)?;
        Some(json!({
            "id": key.id, "algorithm": "ed25519", "publicKey": public_key, "signs": key.retires_at.is_none(),
            "retiresAt": key.retires_at,
        }))
    })
}

async fn checkpoint_key(State(api): State<Arc<RestApi>>) -> String {
    format!("{}\n", api.rules.signer.public)
}

fn key_set(api: &RestApi, show: impl Fn(&SigningKey) -> Option<Value>) -> Response {
    let access = api.gate.store.index().read();
    let now = Timestamp::now();
    let keys: Vec<_> = access.keys().values().rev().filter(|key| !key.is_retired(now)).filter_map(show).collect();
    ([(header::CACHE_CONTROL, "no-cache")], Json(json!({ "keys": keys }))).into_response()
}

async fn authzen_metadata(
    State(api): State<Arc<RestApi>>,
    namespace: Option<Path<String>>,
    headers: HeaderMap,
) -> impl IntoResponse {
    let request_id = headers.get("x-request-id").map(|id| [("x-request-id", id.clone())]);
    (request_id, authzen_endpoints(&api, namespace.map(|Path(namespace)| namespace)))
}

/// The addresses come from the settings. A request's Host header is the caller's to choose.
fn authzen_endpoints(api: &RestApi, namespace: Option<String>) -> Response {
    let mut base = api.settings.base_url();
    if let Some(namespace) = namespace {
        if !api.gate.store.index().read().engine().applications().is_some_and(|all| all.has_namespace(&namespace)) {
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
