//! The tables `[[webhooks]]`.

use std::{collections::BTreeMap, path::PathBuf};

use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use super::endpoint::{Endpoint, RawEndpoint};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawWebhook {
    url: Url,
    secret: Option<String>,
    secret_env: Option<String>,
    ca_file: Option<PathBuf>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    headers_env: BTreeMap<String, String>,
}

/// One address to post changes of access to.
#[derive(Debug, Deserialize)]
#[serde(try_from = "RawWebhook")]
pub struct Webhook {
    pub endpoint: Endpoint,
}

impl TryFrom<RawWebhook> for Webhook {
    type Error = String;

    fn try_from(
        RawWebhook { url, secret, secret_env, ca_file, headers, headers_env }: RawWebhook,
    ) -> Result<Self, String> {
        let endpoint = RawEndpoint { url, secret, secret_env, ca_file, headers, headers_env }.checked("webhook")?;
        if endpoint.key.is_none() {
            return Err("a webhook needs one of `secret` and `secret_env`".into());
        }
        Ok(Self { endpoint })
    }
}

impl Webhook {
    /// An address may hold a secret, so the database and the metrics have this instead.
    pub fn name(&self) -> String {
        hex::encode(Sha256::digest(self.endpoint.url.as_str())).chars().take(16).collect()
    }
}
