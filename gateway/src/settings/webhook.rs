//! The tables `[[webhooks]]`.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use super::Oidc;

const MIN_KEY_BYTES: usize = 24;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawWebhook {
    url: Url,
    secret: Option<String>,
    secret_env: Option<String>,
}

/// One address to post events to, and the key that signs them.
#[derive(Debug, Deserialize)]
#[serde(try_from = "RawWebhook")]
pub struct Webhook {
    pub url: Url,
    pub key: Vec<u8>,
}

impl TryFrom<RawWebhook> for Webhook {
    type Error = String;

    fn try_from(RawWebhook { url, secret, secret_env }: RawWebhook) -> Result<Self, String> {
        let secret = match (secret, secret_env) {
            _ if !Oidc::is_safe(&url) => return Err("a webhook's `url` must be https, or on this machine".into()),
            (Some(secret), None) => secret,
            (None, Some(name)) => std::env::var(&name).map_err(|_| format!("the variable {name} is not set"))?,
            _ => return Err("a webhook needs one of `secret` and `secret_env`".into()),
        };
        let key =
            STANDARD.decode(secret.trim().trim_start_matches("whsec_")).ok().filter(|key| key.len() >= MIN_KEY_BYTES);
        let key =
            key.ok_or("a webhook's secret is 24 bytes or more in base64, such as `openssl rand -base64 32` prints")?;
        Ok(Self { url, key })
    }
}

impl Webhook {
    /// An address may hold a secret, so the database and the metrics have this instead.
    pub fn name(&self) -> String {
        hex::encode(Sha256::digest(self.url.as_str())).chars().take(16).collect()
    }
}
