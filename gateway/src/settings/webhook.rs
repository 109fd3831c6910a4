//! The tables `[[webhooks]]`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    time::Duration,
};

use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use super::endpoint::{Endpoint, RawEndpoint};
use crate::failure::Failure;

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
    events: Option<Vec<String>>,
    debounce_seconds: Option<u32>,
}

/// With the second between two rounds, this leaves a receiver 4 s of the promised 10.
const DEFAULT_DEBOUNCE_SECONDS: u32 = 5;
const MAX_DEBOUNCE_SECONDS: u32 = 3600;

/// What a webhook without `events` gets. No event is ever added here, so no receiver gets more than it was written for.
const DEFAULT_EVENTS: [&str; 10] = [
    "member.added",
    "member.removed",
    "grant.added",
    "grant.removed",
    "workspace.created",
    "workspace.updated",
    "workspace.deleted",
    "document.created",
    "document.updated",
    "document.deleted",
];

/// What a webhook gets only if `events` names it.
const FURTHER_EVENTS: [&str; 20] = [
    "invitation.created",
    "invitation.ended",
    "access_request.created",
    "access_request.declined",
    "access_request.ended",
    "document.edited",
    "comment.created",
    "comment.replied",
    "comment.edited",
    "comment.resolved",
    "comment.reopened",
    "comment.deleted",
    "suggestion.created",
    "suggestion.updated",
    "suggestion.accepted",
    "suggestion.rejected",
    "intent.created",
    "intent.confirmed",
    "intent.declined",
    "intent.expired",
];

/// The types of event that `patterns` name. `grant.*` stands for all that start with `grant.`.
fn events_named(patterns: &[String]) -> Result<BTreeSet<&'static str>, String> {
    let known = || DEFAULT_EVENTS.into_iter().chain(FURTHER_EVENTS);
    let mut named = BTreeSet::new();
    for pattern in patterns {
        let group = pattern.strip_suffix('*').filter(|start| start.ends_with('.'));
        let matching: Vec<_> =
            known().filter(|event| event == pattern || group.is_some_and(|start| event.starts_with(start))).collect();
        if matching.is_empty() {
            let known = known().collect::<Vec<_>>().join(", ");
            return Err(format!(
                "a webhook has no event {pattern:?}; use a group such as `grant.*`, or one of: {known}"
            ));
        }
        named.extend(matching);
    }
    if named.is_empty() {
        return Err("a webhook's `events` is empty; name some, or leave it out".into());
    }
    Ok(named)
}

/// One address to post events to.
#[derive(Debug, Deserialize)]
#[serde(try_from = "RawWebhook")]
pub struct Webhook {
    pub endpoint: Endpoint,
    /// The types of event that it gets.
    pub events: BTreeSet<&'static str>,
    /// For how long edits are gathered into one event.
    pub debounce: Duration,
}

impl TryFrom<RawWebhook> for Webhook {
    type Error = String;

    fn try_from(
        RawWebhook { url, secret, secret_env, ca_file, headers, headers_env, events, debounce_seconds }: RawWebhook,
    ) -> Result<Self, String> {
        let endpoint = RawEndpoint { url, secret, secret_env, ca_file, headers, headers_env }.checked("webhook")?;
        if endpoint.key.is_none() {
            return Err("a webhook needs one of `secret` and `secret_env`".into());
        }
        let events = events.map_or_else(|| Ok(DEFAULT_EVENTS.into()), |patterns| events_named(&patterns))?;
        let seconds = debounce_seconds.unwrap_or(DEFAULT_DEBOUNCE_SECONDS);
        if seconds > MAX_DEBOUNCE_SECONDS {
            return Err(format!("a webhook's `debounce_seconds` must be from 0 to {MAX_DEBOUNCE_SECONDS}"));
        }
        Ok(Self { endpoint, events, debounce: Duration::from_secs(seconds.into()) })
    }
}

/// Two webhooks with one URL would share a cursor, and each would skip the other's events.
pub fn with_one_list_per_url(hooks: Vec<Webhook>) -> Result<Vec<Webhook>, Failure> {
    let differ = |one: &Webhook, other: &Webhook| {
        one.name() == other.name() && (one.events != other.events || one.debounce != other.debounce)
    };
    if hooks.iter().any(|one| hooks.iter().any(|other| differ(one, other))) {
        return Err(Failure::new(
            "two webhooks have one `url` and different `events`, or a different `debounce_seconds`; make them one",
        ));
    }
    Ok(hooks)
}

impl Webhook {
    /// An address may hold a secret, so the database and the metrics have this instead.
    pub fn name(&self) -> String {
        hex::encode(Sha256::digest(self.endpoint.url.as_str())).chars().take(16).collect()
    }
}
