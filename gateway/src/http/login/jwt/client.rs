//! The HTTP client for calls to an identity provider, for an issuer's keys, or for a client's metadata document.

use std::{io, path::Path, time::Duration};

use axum::http::{Request, Response, header};
use tokio::{sync::Semaphore, task::spawn_blocking, time::timeout};
use ureq::{
    Agent,
    tls::{PemItem, RootCerts, TlsConfig, parse_pem},
};
use url::Url;

use crate::{
    failure::{Context, Failure},
    settings::Oidc,
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_BODY_BYTES: u64 = 1 << 20;
/// Each call holds a thread, which a provider that hangs must not take from the documents.
const MAX_CALLS: usize = 32;

/// Calls one provider, over https or on loopback.
pub struct ProviderClient {
    agent: Agent,
    calls: Semaphore,
    max_body_bytes: u64,
}

impl ProviderClient {
    pub fn new(address: &str, ca_file: Option<&Path>) -> Result<Self, Failure> {
        let mut tls = TlsConfig::builder();
        if let Some(file) = ca_file {
            let pem = std::fs::read(file).context(|| format!("cannot read {}", file.display()))?;
            let certificate = |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None };
            let authorities: Vec<_> = parse_pem(&pem).filter_map(certificate).collect();
            if authorities.is_empty() {
                return Err(Failure::new(format!("{} has no PEM certificate", file.display())));
            }
            tls = tls.root_certs(RootCerts::new_with_certs(&authorities));
        }
        // A redirect could lead the client secret anywhere.
        let mut config =
            Agent::config_builder().max_redirects(0).http_status_as_error(false).timeout_global(Some(TIMEOUT));
        if address.starts_with("http:") {
            config = config.proxy(None);
        }
        Ok(Self {
            agent: config.tls_config(tls.build()).build().into(),
            calls: Semaphore::new(MAX_CALLS),
            max_body_bytes: MAX_BODY_BYTES,
        })
    }

    pub fn reading_at_most(self, max_body_bytes: u64) -> Self {
        Self { max_body_bytes, ..self }
    }

    pub async fn get(&self, url: &str, access_token: Option<&str>) -> io::Result<Response<Vec<u8>>> {
        let mut request = Request::get(url).header(header::ACCEPT, "application/json");
        if let Some(token) = access_token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        self.send(request.body(Vec::new()).map_err(io::Error::other)?).await
    }

    pub async fn send(&self, request: Request<Vec<u8>>) -> io::Result<Response<Vec<u8>>> {
        let url = request.uri().to_string();
        if !Url::parse(&url).is_ok_and(|url| Oidc::is_safe(&url)) {
            return Err(io::Error::other(format!("{url} is not an https address")));
        }
        let _call = timeout(TIMEOUT, self.calls.acquire()).await?;
        let agent = self.agent.clone();
        let max_body_bytes = self.max_body_bytes;
        let response = spawn_blocking(move || {
            let (head, body) = request.into_parts();
            let has_body = !body.is_empty();
            let request = Request::from_parts(head, body);
            let (head, mut body) =
                if has_body { agent.run(request) } else { agent.run(request.map(drop)) }?.into_parts();
            Ok(Response::from_parts(head, body.with_config().limit(max_body_bytes).read_to_vec()?))
        });
        match response.await?.map_err(|error: ureq::Error| io::Error::other(format!("{url}: {error}")))? {
            failed if failed.status().is_server_error() => {
                Err(io::Error::other(format!("{url} answers {}", failed.status())))
            }
            response => Ok(response),
        }
    }
}
