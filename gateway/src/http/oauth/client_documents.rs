//! Clients whose ID is the address of a metadata document. That is the only address from a client that is ever fetched.

use std::time::Duration;

use axum::http::StatusCode;
use quick_cache::sync::Cache;
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use super::{
    client::{Client, ClientMetadata, NO_SECRET},
    error::OAuthError,
};
use crate::{failure::Failure, http::login::ProviderClient, settings::OAuth};

const MAX_ADDRESS_BYTES: usize = 512;
const MAX_DOCUMENT_BYTES: u64 = 16 << 10;
const MAX_CACHED: usize = 256;
/// Long enough for one user's way through the consent page.
const CACHE_TIME: Duration = Duration::from_secs(300);

/// Fetches metadata documents, and keeps the good ones for a while.
pub struct ClientDocuments {
    http: ProviderClient,
    cached: Cache<String, (Instant, Client)>,
}

/// The ID of a registered client has no colon.
pub fn is_address(client_id: &str) -> bool {
    client_id.contains(':')
}

/// The address must be in its normal form, so that the host which was checked is the host which is called.
pub fn allowed_address(settings: &OAuth, client_id: &str) -> Result<Url, OAuthError> {
    let is_plain = |url: &Url| {
        let has_extras = url.fragment().is_some() || !url.username().is_empty() || url.password().is_some();
        url.scheme() == "https" && url.as_str() == client_id && url.path() != "/" && !has_extras
    };
    let Some(url) = Url::parse(client_id).ok().filter(is_plain).filter(|_| client_id.len() <= MAX_ADDRESS_BYTES) else {
        return Err(OAuthError::invalid_client(
            "an address as `client_id` must be https, with a path, in its normal form",
        ));
    };
    if !settings.may_fetch(&url) {
        return Err(OAuthError::invalid_client(
            "the host of the `client_id` is not among the gateway's oauth.client_metadata_hosts",
        ));
    }
    Ok(url)
}

impl ClientDocuments {
    pub fn new(settings: &OAuth) -> Result<Self, Failure> {
        let http = ProviderClient::new("https:", settings.ca_file.as_deref())?.reading_at_most(MAX_DOCUMENT_BYTES);
        Ok(Self { http, cached: Cache::new(MAX_CACHED) })
    }

    pub async fn client(&self, settings: &OAuth, client_id: &str) -> Result<Client, OAuthError> {
        let url = allowed_address(settings, client_id)?;
        if let Some((_, client)) = self.cached.get(client_id).filter(|(fetched, _)| fetched.elapsed() < CACHE_TIME) {
            return Ok(client);
        }
        let client = self.fetch(&url).await.map_err(|cause| {
            OAuthError::invalid_client(format!("the client's metadata document cannot be used: {cause}"))
        })?;
        self.cached.insert(client_id.to_owned(), (Instant::now(), client.clone()));
        Ok(client)
    }

    /// A redirect is an answer like any other that is not 200, and is not followed.
    async fn fetch(&self, url: &Url) -> Result<Client, String> {
        let answer = self.http.get(url.as_str(), None).await.map_err(|error| error.to_string())?;
        if answer.status() != StatusCode::OK {
            return Err(format!("its address answers {}", answer.status()));
        }
        let document: Value = serde_json::from_slice(answer.body()).map_err(|_| "it is not JSON")?;
        if document.get("client_id").and_then(Value::as_str) != Some(url.as_str()) {
            return Err("its `client_id` is not its own address".into());
        }
        let metadata: ClientMetadata = serde_json::from_value(document).map_err(|error| error.to_string())?;
        if metadata.token_endpoint_auth_method.as_ref().is_some_and(|method| method != NO_SECRET) {
            return Err("its `token_endpoint_auth_method` must be none".into());
        }
        metadata.checked().map_err(|error| error.description)
    }
}
