//! An MCP client's request for a user's consent, once the gateway has checked it.

use std::{num::NonZeroU32, time::Duration};

use tiergate_admin_api::Toolbox;
use url::{Host, Url};

/// Where the consent page is. Its query is the client's request.
pub const CONSENT_PATH: &str = "/console/authorize";

/// What a client asks for, and what the user can choose from.
pub struct AuthorizationRequest {
    /// The request as a query, with only the parameters that the gateway reads.
    pub query: String,
    pub client_id: String,
    /// The client chose it, and nobody has checked it.
    pub client_name: Option<String>,
    /// The host that the client's metadata document came from. A client that registered itself has none.
    pub document_host: Option<String>,
    /// As the client registered it.
    pub redirect_uri: String,
    pub callback: Callback,
    pub code_challenge: String,
    pub code_seconds: NonZeroU32,
    pub max_duration: Duration,
    pub tools: Toolbox,
}

/// Where the answer to a request goes: an address that is known to be the client's.
#[derive(Clone)]
pub struct Callback {
    pub address: Url,
    pub state: Option<String>,
    /// Tells the client which gateway answers, as RFC 9207 has it.
    pub issuer: String,
}

impl Callback {
    /// The address that takes `answer` to the client.
    pub fn with(&self, answer: &[(&str, &str)]) -> Url {
        let mut address = self.address.clone();
        let state = self.state.as_ref().map(|state| ("state", state));
        address.query_pairs_mut().extend_pairs(answer).extend_pairs(state).append_pair("iss", &self.issuer);
        address
    }

    /// Whether it is a web address on the user's own computer.
    pub fn is_loopback(&self) -> bool {
        is_web(&self.address)
            && match self.address.host() {
                Some(Host::Domain(name)) => name == "localhost",
                Some(Host::Ipv4(address)) => address.is_loopback(),
                Some(Host::Ipv6(address)) => address.is_loopback(),
                None => false,
            }
    }
}

pub(crate) fn is_web(address: &Url) -> bool {
    matches!(address.scheme(), "http" | "https")
}

/// Who receives what is sent to `address`: its host and port, or else its scheme, which alone chooses the app.
pub(crate) fn receiver(address: &Url) -> String {
    if is_web(address) { address.authority().to_owned() } else { format!("{}:", address.scheme()) }
}
