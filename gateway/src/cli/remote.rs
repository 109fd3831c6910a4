//! A running gateway, as the command line calls it.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::{
    Agent,
    http::{Request, StatusCode},
};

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

/// Why a call gave no answer, for a command that can try again.
pub enum CallError {
    /// The gateway is down, or busy.
    Temporary(Failure),
    /// The same call would fail again.
    Permanent(Failure),
}

impl From<CallError> for Failure {
    fn from((CallError::Temporary(failure) | CallError::Permanent(failure)): CallError) -> Self {
        failure
    }
}

/// What came back, whatever its status.
struct Answer {
    url: String,
    status: StatusCode,
    text: String,
}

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
        self.send(method, path, body)?.read()
    }

    /// Like [`Self::require`], but says whether trying again may help.
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, CallError> {
        let answer = self.send("GET", path, &Value::Null)?;
        let is_temporary = answer.status.is_server_error() || matches!(answer.status.as_u16(), 408 | 429);
        let outcome = answer.read().and_then(|read| read.map_err(|Refused(message)| Failure::new(message)));
        outcome.map_err(if is_temporary { CallError::Temporary } else { CallError::Permanent })
    }

    fn send(&self, method: &str, path: &str, body: &Value) -> Result<Answer, CallError> {
        let url = format!("{}/api/v1{path}", self.url().map_err(CallError::Permanent)?);
        let request = Request::builder()
            .method(method)
            .uri(&url)
            .header("authorization", format!("Bearer {}", self.token.trim()))
            .header("content-type", "application/json")
            .body(if body.is_null() { String::new() } else { body.to_string() });
        let request = request.context(|| "the token is not usable").map_err(CallError::Permanent)?;
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_global(Some(Duration::from_secs(600)));
        let response = config.build().new_agent().run(request);
        let mut response = response.context(|| format!("cannot reach {url}")).map_err(CallError::Temporary)?;
        let text = response.body_mut().with_config().limit(64 << 20).read_to_string();
        let text = text.context(|| format!("cannot read from {url}")).map_err(CallError::Temporary)?;
        Ok(Answer { url, status: response.status(), text })
    }
}

impl Answer {
    fn read<T: DeserializeOwned>(self) -> Result<Result<T, Refused>, Failure> {
        let Self { url, status, text } = self;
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
