//! The `[oidc]` table.

use std::{collections::BTreeMap, path::PathBuf};

use openidconnect::ClientSecret;
use serde::{Deserialize, Deserializer, de::Error};
use tiergate_policies::{Subject, WorkspaceId};
use url::{Host, Url};

use crate::failure::Failure;

const SECRET_VARIABLE: &str = "TIERGATE_OIDC_CLIENT_SECRET";

/// The `[oidc]` table.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Oidc {
    pub issuer: String,
    pub client_id: String,
    pub client_secret: Option<ClientSecret>,
    /// Asked for besides `openid`.
    #[serde(default = "usual_scopes")]
    pub scopes: Vec<String>,
    /// The authorities to trust for the provider, in place of the public ones.
    pub ca_file: Option<PathBuf>,
    /// Each is a `sub` of the provider, or an address that it has verified.
    #[serde(default)]
    pub operators: Vec<String>,
    #[serde(default = "usual_groups_claim")]
    pub groups_claim: String,
    #[serde(default)]
    pub groups: Vec<GroupRole>,
    /// For each Cedar tag, the claim that fills it.
    #[serde(default)]
    pub tags: BTreeMap<String, String>,
    /// For each attribute of a user, the claim that fills it.
    #[serde(default)]
    pub attributes: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GroupRole {
    pub group: String,
    pub workspace: WorkspaceId,
    #[serde(deserialize_with = "role")]
    pub role: Subject,
}

fn usual_scopes() -> Vec<String> {
    vec!["email".into(), "profile".into()]
}

fn usual_groups_claim() -> String {
    "groups".into()
}

fn role<'de, D: Deserializer<'de>>(from: D) -> Result<Subject, D::Error> {
    Subject::with_prefix("role:", &String::deserialize(from)?).map_err(D::Error::custom)
}

impl Oidc {
    pub(super) fn checked(self) -> Result<Self, Failure> {
        if !Url::parse(&self.issuer).is_ok_and(|url| Self::is_safe(&url) && url.query().or(url.fragment()).is_none()) {
            let issuer = &self.issuer;
            return Err(Failure::new(format!(
                "oidc.issuer is {issuer:?}; give an https address, or an http one on loopback"
            )));
        }
        if self.client_id.trim().is_empty() {
            return Err(Failure::new("oidc.client_id is empty"));
        }
        let from_variable = std::env::var(SECRET_VARIABLE).ok().filter(|secret| !secret.is_empty());
        Ok(Self { client_secret: from_variable.map(ClientSecret::new).or(self.client_secret), ..self })
    }

    /// Whether keys and secrets can travel to and from `url`.
    pub fn is_safe(url: &Url) -> bool {
        let is_loopback = match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        url.scheme() == "https" || (url.scheme() == "http" && is_loopback)
    }

    /// Providers and people differ on a trailing slash, so users are keyed without it.
    pub fn issuer_key(&self) -> &str {
        self.issuer.trim_end_matches('/')
    }

    /// The claims on which someone's rights can depend.
    pub fn deciding_claims(&self) -> impl Iterator<Item = &str> {
        let groups = (!self.groups.is_empty()).then_some(&self.groups_claim);
        self.tags.values().chain(self.attributes.values()).chain(groups).map(String::as_str)
    }
}
