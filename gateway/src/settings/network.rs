//! Where a request comes from: the caller's address behind proxies, and the web origin of its page.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use axum::{
    extract::ConnectInfo,
    http::{HeaderMap, HeaderName, Method, header, request::Parts},
};
use ipnet::IpNet;
use tiergate_admin_api::ApiError;
use tiergate_policies::{Channel, Origin};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use url::Url;

use crate::failure::Failure;

/// The networks whose `X-Forwarded-For` is believed.
pub struct Proxies(Vec<IpNet>);

impl Proxies {
    pub fn new(given: Vec<String>) -> Result<Self, Failure> {
        let parse = |text: &str| {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(|address| address.to_canonical().into()));
            network.map_err(|_| {
                Failure::new(format!("the trusted proxy {text:?} is not an address or a network such as 10.0.0.0/8"))
            })
        };
        entries(&given).map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// Each proxy appends the address that it saw, so the caller is the last one that is no proxy.
    /// What comes before that is the caller's own to write.
    pub fn origin(&self, request: &Parts, channel: Channel) -> Result<Origin, ApiError> {
        let peer = request.extensions.get::<ConnectInfo<SocketAddr>>();
        let mut ip = peer.map_or([0; 4].into(), |peer| peer.ip().to_canonical());
        let lines = request.headers.get_all("x-forwarded-for").into_iter();
        let mut hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
        while let Some(hop) = self.0.iter().any(|proxy| proxy.contains(&ip)).then(|| hops.next_back()).flatten() {
            let text = String::from_utf8_lossy(hop.trim_ascii());
            let address = text
                .trim_matches(['[', ']'])
                .parse()
                .or_else(|_| text.parse().map(|with_port: SocketAddr| with_port.ip()));
            // To fall back on the proxy's address would give the caller whatever policies give the inside.
            ip = address
                .map_err(|_| {
                    ApiError::invalid("a trusted proxy put something other than an address in X-Forwarded-For")
                })?
                .to_canonical();
        }
        Ok(Origin { ip, channel })
    }
}

fn entries(given: &[String]) -> impl Iterator<Item = &str> {
    given.iter().map(|text| text.trim()).filter(|text| !text.is_empty())
}

/// The web origins whose pages may call the gateway.
#[derive(Clone)]
pub struct Origins {
    listed: Vec<String>,
    allows_any: bool,
}

/// The origin of a page from a file, and of any sandboxed frame.
pub const NULL_ORIGIN: &str = "null";

/// Chrome writes a file's origin as `file://` in some places.
pub fn is_null_origin(origin: &str) -> bool {
    origin == NULL_ORIGIN || origin == "file://"
}

/// An MCP client in a browser calls these. They read no cookie, and take every credential in the request itself.
fn is_open_to_any_page(path: &str) -> bool {
    path.starts_with("/.well-known/oauth-") || ["/oauth/register", "/oauth/token", "/oauth/revoke"].contains(&path)
}

/// As a browser writes it.
pub fn web_origin(url: &str) -> Option<String> {
    Url::parse(url)
        .ok()
        .map(|url| url.origin())
        .filter(url::Origin::is_tuple)
        .map(|origin| origin.ascii_serialization())
}

impl Origins {
    pub fn new(given: Vec<String>) -> Result<Self, Failure> {
        let parse = |text: &str| {
            if text == NULL_ORIGIN {
                return Ok(text.to_owned());
            }
            let is_bare = Url::parse(text).is_ok_and(|url| url.path() == "/" && url.query().is_none())
                && !text.contains(['*', '@']);
            web_origin(text).filter(|_| is_bare).ok_or_else(|| {
                Failure::new(format!(
                    "the allowed origin {text:?} is not one such as https://app.example.com, with no path or wildcard; \
                     a page from a file has the origin \"null\""
                ))
            })
        };
        let listed = entries(&given).filter(|text| *text != "*").map(parse).collect::<Result<_, _>>()?;
        Ok(Self { listed, allows_any: entries(&given).any(|text| text == "*") })
    }

    pub fn allow(&mut self, origin: &str) {
        self.listed.push(origin.to_owned());
    }

    /// `*` does not count here: any page could then collect a visitor's session.
    pub fn may_receive_a_login(&self, origin: &str, base_url: &str) -> bool {
        self.listed.iter().chain(&web_origin(base_url)).any(|listed| listed == origin)
    }

    /// A request with no origin is not from a page. Some libraries give the server's own.
    pub fn allows(&self, headers: &HeaderMap, base_url: &str) -> bool {
        let Some(origin) = headers.get(header::ORIGIN).map(|origin| origin.to_str().unwrap_or_default()) else {
            return true;
        };
        let is_own = origin
            .split_once("://")
            .zip(headers.get(header::HOST))
            .is_some_and(|((_, authority), host)| host == authority);
        is_own || self.includes(origin) || self.may_receive_a_login(origin, base_url)
    }

    fn includes(&self, origin: &str) -> bool {
        let origin = if is_null_origin(origin) { NULL_ORIGIN } else { origin };
        self.allows_any || self.listed.iter().any(|listed| listed == origin)
    }

    pub fn cors(&self) -> CorsLayer {
        let origins = self.clone();
        CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, request| {
                let origin = origin.to_str().unwrap_or_default();
                let is_for_the_console = request.uri.path().starts_with("/console");
                is_open_to_any_page(request.uri.path())
                    || (origins.includes(origin) && !(is_for_the_console && is_null_origin(origin)))
            }))
            .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers([
                header::ETAG,
                header::RETRY_AFTER,
                header::WWW_AUTHENTICATE,
                HeaderName::from_static("tiergate-decision-id"),
                HeaderName::from_static("tiergate-next-cursor"),
                HeaderName::from_static("tiergate-warning"),
            ])
            .max_age(Duration::from_secs(600))
    }
}
