//! Posts one message to a webhook or a sink, signed as Standard Webhooks says.

use std::{path::Path, time::Duration};

use axum::http::{HeaderValue, Request, header::CONTENT_TYPE};
use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use tiergate_policies::Timestamp;
use tokio::task::spawn_blocking;
use ureq::{
    Agent,
    tls::{PemItem, RootCerts, TlsConfig, parse_pem},
};

use crate::{
    failure::{Context, Failure},
    settings::Endpoint,
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// The body of one POST.
pub struct Message {
    /// The same for the same body, and for no other.
    pub id: String,
    pub content_type: &'static str,
    pub body: Vec<u8>,
}

/// The HTTP client of one endpoint.
pub(super) struct Client {
    agent: Agent,
    endpoint: Endpoint,
}

impl Client {
    pub fn new(endpoint: &Endpoint) -> Result<Self, Failure> {
        let roots = endpoint.ca_file.as_deref().map_or(Ok(RootCerts::WebPki), read_authorities)?;
        let config = Agent::config_builder()
            // A redirect would lead to an address that is not in the settings.
            .max_redirects(0)
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT))
            .tls_config(TlsConfig::builder().root_certs(roots).build());
        Ok(Self { agent: config.build().into(), endpoint: endpoint.clone() })
    }

    pub async fn post(&self, message: Message) -> Result<(), Failure> {
        let request = self.request(message)?;
        let agent = self.agent.clone();
        let exchange = move || {
            let mut response = agent.run(request)?;
            // The connection is used again only if the answer was read to its end.
            response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec().ok();
            Ok::<_, ureq::Error>(response.status())
        };
        let status = spawn_blocking(exchange).await.map_err(Failure::new)?.context(|| "it cannot be reached")?;
        if status.is_success() { Ok(()) } else { Err(Failure::new(format!("it answers {status}"))) }
    }

    fn request(&self, Message { id, content_type, body }: Message) -> Result<Request<Vec<u8>>, Failure> {
        let now = Timestamp::now().seconds();
        let mut request = Request::post(self.endpoint.url.as_str())
            .header(CONTENT_TYPE, HeaderValue::from_static(content_type))
            .header("webhook-id", &id)
            .header("webhook-timestamp", now);
        if let Some(key) = &self.endpoint.key {
            let mac = Hmac::<Sha256>::new_from_slice(key).map_err(Failure::new)?;
            let signature = mac.chain_update(format!("{id}.{now}.")).chain_update(&body).finalize().into_bytes();
            request = request.header("webhook-signature", format!("v1,{}", STANDARD.encode(signature)));
        }
        let mut request = request.body(body).context(|| "the request cannot be made")?;
        request.headers_mut().extend(self.endpoint.headers.clone());
        Ok(request)
    }
}

fn read_authorities(file: &Path) -> Result<RootCerts, Failure> {
    let pem = std::fs::read(file).context(|| format!("cannot read {}", file.display()))?;
    let certificate = |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None };
    let authorities: Vec<_> = parse_pem(&pem).filter_map(certificate).collect();
    if authorities.is_empty() {
        return Err(Failure::new(format!("{} has no PEM certificate", file.display())));
    }
    Ok(RootCerts::new_with_certs(&authorities))
}
