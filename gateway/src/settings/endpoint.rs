//! What webhooks and sinks have in common: a URL, and how the two sides know each other.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use base64::{Engine, engine::general_purpose::STANDARD};
use url::Url;

use super::{Oidc, cluster::variable};

const MIN_KEY_BYTES: usize = 24;
/// The gateway sets these itself.
const OWN_HEADERS: [&str; 7] = [
    "host",
    "connection",
    "content-length",
    "transfer-encoding",
    "webhook-id",
    "webhook-timestamp",
    "webhook-signature",
];

/// The keys of an endpoint, before they are checked.
pub(super) struct RawEndpoint {
    pub url: Url,
    pub secret: Option<String>,
    pub secret_env: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub headers: BTreeMap<String, String>,
    pub headers_env: BTreeMap<String, String>,
}

/// An address to post to.
#[derive(Debug, Clone)]
pub struct Endpoint {
    pub url: Url,
    /// Signs each request.
    pub key: Option<Vec<u8>>,
    /// The authorities to trust for it, in place of the public ones.
    pub ca_file: Option<PathBuf>,
    pub headers: HeaderMap,
}

impl RawEndpoint {
    /// `what` is `webhook` or `sink`. No message repeats a secret.
    pub fn checked(self, what: &str) -> Result<Endpoint, String> {
        let Self { url, secret, secret_env, ca_file, headers, headers_env } = self;
        if !Oidc::is_safe(&url) {
            return Err(format!("a {what}'s `url` must be https, or on this machine"));
        }
        if ca_file.is_some() && url.scheme() != "https" {
            return Err(format!("a {what} has a `ca_file`, so its `url` must be https"));
        }
        let secret = match (secret, secret_env) {
            (Some(_), Some(_)) => return Err(format!("a {what} needs one of `secret` and `secret_env`, and not both")),
            (None, Some(name)) => Some(required_variable(&name)?),
            (secret, None) => secret,
        };
        let key = secret.map(|secret| signing_key(&secret, what)).transpose()?;

        let mut all_headers = HeaderMap::new();
        for (name, value) in &headers {
            add_header(&mut all_headers, name, value)?;
        }
        for (name, variable) in &headers_env {
            add_header(&mut all_headers, name, &required_variable(variable)?)?;
        }
        Ok(Endpoint { url, key, ca_file, headers: all_headers })
    }
}

impl Endpoint {
    /// Makes its file's path relative to `base`.
    pub fn beside(self, base: &Path) -> Self {
        Self { ca_file: self.ca_file.map(|file| base.join(file)), ..self }
    }

    /// The scheme, host and port. The rest of a URL may hold a secret.
    pub fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }
}

fn required_variable(name: &str) -> Result<String, String> {
    variable(name).ok_or_else(|| format!("the variable {name} is not set"))
}

fn signing_key(secret: &str, what: &str) -> Result<Vec<u8>, String> {
    let key = STANDARD.decode(secret.trim().trim_start_matches("whsec_")).ok();
    key.filter(|key| key.len() >= MIN_KEY_BYTES).ok_or_else(|| {
        format!("a {what}'s secret is 24 bytes or more in base64, such as `openssl rand -base64 32` prints")
    })
}

fn add_header(headers: &mut HeaderMap, name: &str, value: &str) -> Result<(), String> {
    let name = HeaderName::try_from(name).map_err(|_| format!("{name:?} is not the name of a header"))?;
    if OWN_HEADERS.contains(&name.as_str()) {
        return Err(format!("the gateway sets the header {name} itself"));
    }
    let value = HeaderValue::try_from(value.trim()).ok().filter(|value| value.to_str().is_ok());
    let mut value = value.ok_or_else(|| format!("the value of the header {name} must be one line of ASCII"))?;
    value.set_sensitive(true);
    match headers.insert(&name, value) {
        Some(_) => Err(format!("the header {name} is given twice")),
        None => Ok(()),
    }
}
