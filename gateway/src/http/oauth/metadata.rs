//! How a client finds the OAuth routes: a challenge from `/mcp`, and the two documents that it leads to.

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    http::{HeaderValue, StatusCode, Uri, header, request::Parts},
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::Serialize;
use tiergate_admin_api::ApiError;

use super::{AUTHORIZE_PATH, MCP_METADATA_PATH, OAuthServer, REGISTER_PATH, REVOKE_PATH, TOKEN_PATH, client};
use crate::http::{RestApi, rest};

/// RFC 9728.
#[derive(Serialize, JsonSchema)]
pub struct ResourceMetadata {
    resource: String,
    resource_name: &'static str,
    authorization_servers: Vec<String>,
    bearer_methods_supported: Vec<&'static str>,
}

/// RFC 8414.
#[derive(Serialize, JsonSchema)]
pub struct ServerMetadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    revocation_endpoint: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    registration_endpoint: Option<String>,
    response_types_supported: Vec<&'static str>,
    response_modes_supported: Vec<&'static str>,
    grant_types_supported: Vec<&'static str>,
    code_challenge_methods_supported: Vec<&'static str>,
    token_endpoint_auth_methods_supported: Vec<&'static str>,
    revocation_endpoint_auth_methods_supported: Vec<&'static str>,
    authorization_response_iss_parameter_supported: bool,
    client_id_metadata_document_supported: bool,
}

/// RFC 9728 has a client check that `resource` is the very address that it called, with its query.
fn own_query(uri: &Uri) -> &'static str {
    if uri.query() == Some("names=underscore") { "?names=underscore" } else { "" }
}

/// The answer of `/mcp` to a request that it does not admit. A 401 says where to get a token.
pub fn challenge(api: &RestApi, request: &Parts, error: ApiError) -> Response {
    let mut response = rest::error_response(error);
    if response.status() == StatusCode::UNAUTHORIZED && api.settings.oauth.enabled {
        let had_token = request.headers.contains_key(header::AUTHORIZATION);
        let error = if had_token { "error=\"invalid_token\", " } else { "" };
        let address = format!("{}{MCP_METADATA_PATH}{}", api.rules.base_url, own_query(&request.uri));
        if let Ok(value) = HeaderValue::try_from(format!("Bearer {error}resource_metadata=\"{address}\"")) {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, value);
        }
    }
    response
}

pub async fn resource_metadata(State(server): State<Arc<OAuthServer>>, uri: Uri) -> Response {
    let document = ResourceMetadata {
        resource: format!("{}/mcp{}", server.issuer(), own_query(&uri)),
        resource_name: "Tiergate",
        authorization_servers: vec![server.issuer().to_owned()],
        bearer_methods_supported: vec!["header"],
    };
    publish(&server, document)
}

pub async fn server_metadata(State(server): State<Arc<OAuthServer>>) -> Response {
    let address = |path: &str| format!("{}{path}", server.issuer());
    let document = ServerMetadata {
        issuer: server.issuer().to_owned(),
        authorization_endpoint: address(AUTHORIZE_PATH),
        token_endpoint: address(TOKEN_PATH),
        revocation_endpoint: address(REVOKE_PATH),
        registration_endpoint: server.settings().dynamic_registration.then(|| address(REGISTER_PATH)),
        response_types_supported: vec!["code"],
        response_modes_supported: vec!["query"],
        grant_types_supported: client::GRANT_TYPES.into(),
        code_challenge_methods_supported: vec!["S256"],
        token_endpoint_auth_methods_supported: client::AUTH_METHODS.into(),
        revocation_endpoint_auth_methods_supported: client::AUTH_METHODS.into(),
        authorization_response_iss_parameter_supported: true,
        client_id_metadata_document_supported: server.settings().takes_metadata_documents(),
    };
    publish(&server, document)
}

fn publish(server: &OAuthServer, document: impl Serialize) -> Response {
    server.require_enabled().map_or_else(rest::error_response, |()| Json(document).into_response())
}
