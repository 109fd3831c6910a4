//! The table `[oauth]`: how MCP clients connect.

use std::{
    num::NonZeroU32,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use tiergate_policies::capability::AGENT_LIFETIME;
use url::Url;

use super::audit::CalendarSpan;
use crate::failure::Failure;

const USUAL_MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 3600);
/// The most that RFC 6749 recommends.
const MAX_CODE_SECONDS: u32 = 600;
const MAX_GRACE_SECONDS: u32 = 60;

/// The `[oauth]` table.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct OAuth {
    pub enabled: bool,
    pub dynamic_registration: bool,
    /// Each is a host, with its port unless that is 443.
    client_metadata_hosts: Vec<String>,
    /// The authorities to trust for those hosts, in place of the public ones.
    pub ca_file: Option<PathBuf>,
    max_duration: Option<CalendarSpan>,
    pub access_token_seconds: NonZeroU32,
    pub code_seconds: NonZeroU32,
    /// For how long after its use a refresh token is only refused, and does not end its consent.
    pub refresh_grace_seconds: u32,
}

impl Default for OAuth {
    fn default() -> Self {
        let seconds = |count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN);
        Self {
            enabled: true,
            dynamic_registration: true,
            client_metadata_hosts: Vec::new(),
            ca_file: None,
            max_duration: None,
            access_token_seconds: seconds(3600),
            code_seconds: seconds(120),
            refresh_grace_seconds: 0,
        }
    }
}

impl OAuth {
    pub(super) fn beside(self, folder: &Path) -> Self {
        Self { ca_file: self.ca_file.map(|file| folder.join(file)), ..self }
    }

    pub(super) fn checked(self) -> Result<Self, Failure> {
        if let Some(host) = self.client_metadata_hosts.iter().find(|host| origin_of(host).is_none()) {
            return Err(Failure::new(format!(
                "{host:?} in oauth.client_metadata_hosts is not a host such as client.example.com, \
                 with no scheme, path or wildcard"
            )));
        }
        if u64::from(self.access_token_seconds.get()) > AGENT_LIFETIME.as_secs() {
            return Err(Failure::new(
                "oauth.access_token_seconds is at most 3600, since an agent's token lasts an hour",
            ));
        }
        if self.code_seconds.get() > MAX_CODE_SECONDS {
            return Err(Failure::new(format!("oauth.code_seconds is at most {MAX_CODE_SECONDS}")));
        }
        if self.refresh_grace_seconds > MAX_GRACE_SECONDS {
            return Err(Failure::new(format!("oauth.refresh_grace_seconds is at most {MAX_GRACE_SECONDS}")));
        }
        Ok(self)
    }

    /// The longest that a user can let a client stay connected.
    pub fn max_duration(&self) -> Duration {
        self.max_duration.map_or(USUAL_MAX_DURATION, CalendarSpan::duration)
    }

    pub fn takes_metadata_documents(&self) -> bool {
        !self.client_metadata_hosts.is_empty()
    }

    /// Whether `url` is https, with a host and a port that are listed.
    pub fn may_fetch(&self, url: &Url) -> bool {
        self.client_metadata_hosts.iter().any(|host| origin_of(host) == Some(url.origin()))
    }
}

fn origin_of(host: &str) -> Option<url::Origin> {
    let url = Url::parse(&format!("https://{host}")).ok().filter(|_| !host.contains(['/', '\\', '?', '#', '@', '*']));
    url.map(|url| url.origin())
}
