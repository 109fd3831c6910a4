//! A running gateway, as the command line calls it.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::{Agent, http::Request};

use crate::{
    failure::{Context, Failure},
    settings::base_url,
};

#[derive(clap::Args)]
pub struct Remote {
    /// The gateway's address, such as http://127.0.0.1:8787
    #[arg(long, env = "TIERGATE_URL")]
    url: String,
    /// A token that may make this call
    #[arg(long, env = "TIERGATE_TOKEN", hide_env_values = true)]
    token: String,
}

/// The gateway understood, and said no: a policy denies it, or it conflicts with what is there.
pub struct Refused(pub String);

impl Remote {
    pub fn new(url: String, token: String) -> Self {
        Self { url, token }
    }

    pub fn url(&self) -> Result<String, Failure> {
        base_url(&self.url)
    }

    /// A call whose refusal leaves nothing to report.
    pub fn require<T: DeserializeOwned>(&self, method: &str, path: &str, body: &Value) -> Result<T, Failure> {
        self.call(method, path, body)?.map_err(|Refused(message)| Failure::new(message))
    }

    pub fn call<T: DeserializeOwned>(
        &self,
        method: &str,
        path: &str,
        body: &Value,
    ) -> Result<Result<T, Refused>, Failure> {
        let url = format!("{}/api/v1{path}", self.url()?);
        let request = Request::builder()
            .method(method)
            .uri(&url)
            .header("authorization", format!("Bearer {}", self.token.trim()));
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let request =
            request.header("content-type", "application/json").body(body).context(|| "the token is not usable")?;
        let config = Agent::config_builder().http_status_as_error(false).max_redirects(0);
        let config =
            config.timeout_connect(Some(Duration::from_secs(10))).timeout_global(Some(Duration::from_secs(600)));
        let mut response = config.build().new_agent().run(request).context(|| format!("cannot reach {url}"))?;

        let status = response.status();
        let text = response
            .body_mut()
            .with_config()
            .limit(64 << 20)
            .read_to_string()
            .context(|| format!("cannot read from {url}"))?;
        let answer = if text.is_empty() && status.is_success() { Ok(Value::Null) } else { text.parse::<Value>() };
        let answer =
            answer.map_err(|_| Failure::new(format!("{url} answered {status}, and does not seem to be a gateway")))?;
        if status.is_success() {
            return serde_json::from_value(answer).map(Ok).context(|| format!("cannot understand {url}"));
        }
        let message = format!(
            "the gateway answered {status}: {}",
            answer.get("message").and_then(Value::as_str).unwrap_or_default()
        );
        if matches!(status.as_u16(), 403 | 409) { Ok(Err(Refused(message))) } else { Err(Failure::new(message)) }
    }
}
