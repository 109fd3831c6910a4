//! Dynamic client registration, RFC 7591.
//!
//! Anyone can register, so nothing is stored. A client's ID holds its name, its addresses and the hash of its secret,
//! under a MAC that every node can check.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::StatusCode,
    response::Response,
};
use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, Mac};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use sha2::Sha256;
use tiergate_admin_api::{ApiError, read_request};
use tiergate_policies::{Keyring, Timestamp};

use super::{
    OAuthServer,
    client::{AUTH_METHODS, Client, ClientMetadata, GRANT_TYPES, NO_SECRET, hash_of_secret, invalid_metadata},
    error::{OAuthError, uncached},
};
use crate::limits::Budget;

const MAX_BODY_BYTES: usize = 16 << 10;
/// The ID has to fit an authorization request, and that a cookie.
const MAX_CLIENT_BYTES: usize = 1500;
const MAC_BYTES: usize = 16;
/// What RFC 7591 takes a client to mean if it names no method.
const USUAL_AUTH_METHOD: &str = "client_secret_basic";

/// The answer to a registration.
#[derive(Serialize, JsonSchema)]
pub struct RegisteredClient {
    client_id: String,
    /// In seconds since 1970.
    client_id_issued_at: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    /// It is 0, for never.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret_expires_at: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_name: Option<String>,
    redirect_uris: Vec<String>,
    token_endpoint_auth_method: String,
    grant_types: Vec<&'static str>,
    response_types: Vec<&'static str>,
}

pub async fn register(State(server): State<Arc<OAuthServer>>, request: Request) -> Result<Response, OAuthError> {
    let (mut parts, body) = request.into_parts();
    server.require_enabled()?;
    if !server.settings().dynamic_registration {
        return Err(ApiError::missing("this gateway registers no clients; use a client ID metadata document").into());
    }
    server.charge(&parts, Budget::Registration, "registrations")?;
    let metadata = read_request(&mut parts, body, MAX_BODY_BYTES).await.json::<ClientMetadata>();
    let metadata = metadata.map_err(|error| invalid_metadata(error.message))?;
    let method = metadata.token_endpoint_auth_method.clone().unwrap_or_else(|| USUAL_AUTH_METHOD.to_owned());
    if !AUTH_METHODS.contains(&method.as_str()) {
        return Err(invalid_metadata(format!(
            "`token_endpoint_auth_method` must be one of {}",
            AUTH_METHODS.join(", ")
        )));
    }
    let secret = (method != NO_SECRET).then(random::<32>).transpose()?;
    let client = Client { secret_hash: secret.as_deref().map(hash_of_secret), ..metadata.checked()? };
    let registered = RegisteredClient {
        client_id: new_id(&server.api.gate.authorizer.keys, &client)?,
        client_id_issued_at: Timestamp::now().seconds(),
        client_secret_expires_at: secret.as_ref().map(|_| 0),
        client_secret: secret,
        client_name: client.name,
        redirect_uris: client.redirect_uris,
        token_endpoint_auth_method: method,
        grant_types: GRANT_TYPES.into(),
        response_types: vec!["code"],
    };
    Ok(uncached(StatusCode::CREATED, registered))
}

/// `KEY.NONCE.CLIENT.MAC`. The nonce keeps two installations of one program apart.
fn new_id(keys: &Keyring, client: &Client) -> Result<String, OAuthError> {
    let described = json!(client).to_string();
    if described.len() > MAX_CLIENT_BYTES {
        return Err(invalid_metadata(format!("the name and the addresses must fit {MAX_CLIENT_BYTES} bytes together")));
    }
    let key_id = keys.signing_id();
    let signed = format!("{key_id}.{}.{}", random::<9>()?, URL_SAFE_NO_PAD.encode(described));
    let mac = mac(keys, key_id, &signed).ok_or_else(|| ApiError::unavailable("there is no signing key"))?;
    let tag: Vec<_> = mac.finalize().into_bytes().into_iter().take(MAC_BYTES).collect();
    Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(tag)))
}

/// The client that was registered under `id`. A registration gives no right, so it outlasts its key's retirement.
pub fn client(server: &OAuthServer, id: &str) -> Result<Client, OAuthError> {
    let known = verified(&server.api.gate.authorizer.keys, id).filter(|_| server.settings().dynamic_registration);
    known.ok_or_else(|| {
        OAuthError::invalid_client("this gateway does not know the `client_id`; register the client again")
    })
}

fn verified(keys: &Keyring, id: &str) -> Option<Client> {
    let (signed, tag) = id.rsplit_once('.')?;
    let tag = URL_SAFE_NO_PAD.decode(tag).ok().filter(|tag| tag.len() == MAC_BYTES)?;
    let key_id = signed.split_once('.')?.0.parse().ok()?;
    mac(keys, key_id, signed)?.verify_truncated_left(&tag).ok()?;
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(signed.rsplit_once('.')?.1).ok()?).ok()
}

fn mac(keys: &Keyring, key_id: u32, text: &str) -> Option<Hmac<Sha256>> {
    let key = keys.derived_secret(key_id, "client registration")?;
    Some(Hmac::<Sha256>::new_from_slice(&key).ok()?.chain_update(text))
}

fn random<const BYTES: usize>() -> Result<String, ApiError> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|error| ApiError::unavailable(format!("no random bytes: {error}")))?;
    Ok(URL_SAFE_NO_PAD.encode(bytes))
}
