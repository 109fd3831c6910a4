//! The settings of `serve`. A flag beats its `TIERGATE_*` variable, which beats the TOML file.

mod audit;
mod claims;
mod cluster;
mod endpoint;
mod issuer;
mod keys;
mod network;
mod oauth;
mod oidc;
mod raw;
mod row_filter;
mod shared_secret;
mod sink;
mod variables;
mod webhook;

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    num::NonZeroU32,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use axum::http::Uri;
use ipnet::IpNet;
use tiergate_admin_api::{DirectorySettings, HandlerSettings, Lifetimes, Toolbox};
use tiergate_audit::Signer;
use tiergate_policies::{Region, TimeZone, capability::RateClass};
use tiergate_rooms::{RoomMessage, RoomSettings};
use tiergate_store::{Cluster, RedisBus};
use tiergate_sync_core::integrity::Schema;

pub use self::{
    audit::Audit,
    claims::{ClaimMapping, WorkspaceMapping},
    cluster::RawCluster,
    endpoint::Endpoint,
    issuer::Issuer,
    keys::KeySchedule,
    network::{NULL_ORIGIN, is_null_origin, web_origin},
    oauth::OAuth,
    oidc::{Oidc, TENANT_PLACEHOLDER},
    raw::{LogFormat, RawSettings},
    row_filter::{RowFilter, word},
    shared_secret::SharedSecret,
    sink::{Sink, SinkStart},
    webhook::Webhook,
};
use self::{
    network::{Origins, Proxies},
    raw::{parse, with_paths_beside},
};
use crate::{
    failure::{Context, Failure},
    limits::{Limits, Rate, RawRate},
};

pub const DEFAULT_DATA_DIR: &str = "tiergate-data";

/// Loro warns of each deleted block that a diff comes across, which is no fault.
const DEFAULT_LOG_FILTER: &str = "warn,tiergate=info,loro_internal::state=error";

/// The checked settings of `serve`, with defaults filled in.
pub struct Settings {
    pub data_dir: PathBuf,
    pub listen: SocketAddr,
    base_url: Option<String>,
    pub policies: Option<PathBuf>,
    pub log_format: LogFormat,
    pub log_filter: String,
    pub commit_interval: Duration,
    pub room_idle: Duration,
    pub compact_after_bytes: usize,
    pub max_batch_bytes: u64,
    pub max_backlog_bytes: usize,
    pub origins: Origins,
    pub proxies: Proxies,
    /// The files of the certificate chain and of its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub auth_timeout: Duration,
    pub ephemeral_idle: Duration,
    pub limits: Limits,
    pub oidc: Vec<Oidc>,
    pub issuers: Vec<Issuer>,
    pub oauth: OAuth,
    pub audit: Audit,
    pub keys: Option<KeySchedule>,
    pub schemas: Arc<BTreeMap<String, Schema>>,
    pub sweep_interval: Duration,
    pub cluster: Option<Cluster>,
    pub bus: Option<RedisBus>,
    pub max_staleness: Duration,
    pub metrics_from: Vec<IpNet>,
    pub webhooks: Vec<Webhook>,
    pub sinks: Vec<Sink>,
    pub time_zone: TimeZone,
    region: Option<Region>,
    regions: BTreeMap<Region, String>,
    scim: DirectorySettings,
    lifetimes: Lifetimes,
    intent_lifetime: Duration,
    pub tools: Toolbox,
    rates: BTreeMap<RateClass, RawRate>,
}

impl Settings {
    pub fn resolve(flags: RawSettings, config: Option<&Path>) -> Result<Self, Failure> {
        let (file, variables) = parse(config)?;
        let file = with_paths_beside(config.unwrap_or(Path::new("")), file);
        Self::checked(flags, file).map_err(|failure| variables.explain(failure))
    }

    fn checked(flags: RawSettings, file: RawSettings) -> Result<Self, Failure> {
        let cluster =
            RawCluster { shared_dir: flags.shared_dir.or(file.shared_dir), ..RawCluster::from_env() }.resolve()?;
        let bus =
            cluster::variable("TIERGATE_REDIS_URL").map(|url| RedisBus::new(&url)).transpose().map_err(Failure::new)?;
        if bus.is_some() && cluster.is_none() {
            return Err(Failure::new("TIERGATE_REDIS_URL is for several nodes, and so needs TIERGATE_DATABASE_URL"));
        }
        let loopback = || ["127.0.0.0/8", "::1/128"].iter().flat_map(|network| network.parse()).collect();
        let listen = flags.listen.or(file.listen).as_deref().map(address).transpose()?;
        let tls = match (flags.tls_cert.or(file.tls_cert), flags.tls_key.or(file.tls_key)) {
            (Some(_), None) | (None, Some(_)) => return Err(Failure::new("TLS needs both --tls-cert and --tls-key")),
            (cert, key) => cert.zip(key),
        };
        for (name, schema) in &file.schemas {
            schema.check_itself().context(|| format!("in the schema for {name:?}"))?;
        }
        let oidc = file.oidc.checked()?;
        let seconds =
            |given: Option<NonZeroU32>, usual| Duration::from_secs(given.map_or(usual, NonZeroU32::get).into());
        Ok(Self {
            data_dir: flags.data_dir.or(file.data_dir).unwrap_or_else(|| DEFAULT_DATA_DIR.into()),
            listen: listen.unwrap_or((Ipv4Addr::LOCALHOST, 8787).into()),
            base_url: flags.base_url.or(file.base_url).as_deref().map(base_url).transpose()?,
            policies: flags.policies.or(file.policies),
            log_format: flags.log_format.or(file.log_format).unwrap_or(LogFormat::Text),
            log_filter: flags.log.or(file.log).unwrap_or_else(|| DEFAULT_LOG_FILTER.into()),
            commit_interval: Duration::from_millis(
                flags.commit_interval_ms.or(file.commit_interval_ms).unwrap_or(8).into(),
            ),
            room_idle: Duration::from_secs(flags.room_idle_seconds.or(file.room_idle_seconds).unwrap_or(60).into()),
            compact_after_bytes: flags.compact_after_bytes.or(file.compact_after_bytes).unwrap_or(256 << 10),
            max_batch_bytes: flags.max_batch_bytes.or(file.max_batch_bytes).unwrap_or(10 << 20).into(),
            max_backlog_bytes: flags.max_backlog_bytes.or(file.max_backlog_bytes).unwrap_or(16 << 20),
            origins: Origins::new(flags.allowed_origins.or(file.allowed_origins).unwrap_or_default())?,
            proxies: Proxies::new(flags.trusted_proxies.or(file.trusted_proxies).unwrap_or_default())?,
            tls,
            auth_timeout: seconds(flags.auth_timeout_seconds.or(file.auth_timeout_seconds), 10),
            ephemeral_idle: seconds(flags.ephemeral_idle_seconds.or(file.ephemeral_idle_seconds), 300),
            limits: file.limits.checked()?,
            issuers: issuer::checked_beside(&oidc, file.issuers)?,
            oidc,
            oauth: file.oauth.checked()?,
            scim: file.scim,
            audit: file.audit,
            keys: file.keys,
            schemas: Arc::new(Schema::built_in().into_iter().chain(file.schemas).collect()),
            sweep_interval: seconds(flags.sweep_seconds.or(file.sweep_seconds), 30),
            region: flags.region.or(file.region),
            regions: file
                .regions
                .into_iter()
                .map(|(region, url)| Ok((region, base_url(&url)?)))
                .collect::<Result<_, Failure>>()?,
            lifetimes: file.session,
            intent_lifetime: seconds(flags.intent_seconds.or(file.intent_seconds), 600),
            tools: Toolbox::new(file.tools).map_err(Failure::new)?,
            rates: file.rate,
            cluster,
            bus,
            max_staleness: seconds(flags.max_stale_seconds.or(file.max_stale_seconds), 5),
            metrics_from: flags.metrics_from.or(file.metrics_from).unwrap_or_else(loopback),
            webhooks: webhook::with_one_list_per_url(file.webhooks)?,
            sinks: sink::with_unique_names(file.sinks)?,
            time_zone: flags.time_zone.or(file.time_zone).unwrap_or_default(),
        })
    }

    pub fn base_url(&self) -> String {
        self.base_url.clone().unwrap_or_else(|| format!("{}://{}", self.scheme(), self.listen))
    }

    /// The provider that provisioned users log in with, without a trailing slash.
    pub fn directory_issuer(&self) -> Option<&str> {
        let named = self.scim.issuer.as_deref().map(|issuer| issuer.trim_end_matches('/'));
        named.or_else(|| oidc::only_issuer(&self.oidc))
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    pub fn rate(&self, class: RateClass) -> Rate {
        Rate::of(class, self.rates.get(&class).copied().unwrap_or_default())
    }

    pub fn rooms(&self, last_restore: Option<u64>, encode_message: fn(RoomMessage) -> Vec<u8>) -> RoomSettings {
        RoomSettings {
            idle_time: self.room_idle,
            compact_after_bytes: self.compact_after_bytes,
            allowance: self.limits.user,
            schemas: Arc::clone(&self.schemas),
            sweep_interval: self.sweep_interval,
            region: self.region.clone(),
            regions: self.regions.clone(),
            last_restore,
            encode_message,
        }
    }

    pub fn rules(&self, signer: Arc<Signer>) -> HandlerSettings {
        let allowance = self.limits.user;
        let anonymous_may_create = self.limits.anonymous.create_ephemeral;
        HandlerSettings {
            allowance,
            lifetimes: self.lifetimes,
            anonymous_may_create,
            tools: self.tools.clone(),
            intent_lifetime: self.intent_lifetime,
            base_url: self.base_url(),
            region: self.region.clone(),
            regions: self.regions.clone(),
            schemas: Arc::clone(&self.schemas),
            signer,
            time_zone: self.time_zone.clone(),
            sharing: self.limits.sharing,
            application_issuers: self.issuers.iter().map(|issuer| issuer.issuer_key().to_owned()).collect(),
            directory: DirectorySettings { issuer: self.directory_issuer().map(str::to_owned), ..self.scim.clone() },
        }
    }
}

/// An HTTP address to which paths can be appended.
pub fn base_url(text: &str) -> Result<String, Failure> {
    let is_usable = |url: Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some();
    if text.contains(['?', '#', '@']) || !text.parse().is_ok_and(is_usable) {
        return Err(Failure::new(format!(
            "{text:?} is not an address such as https://sync.example.com, with no query or user"
        )));
    }
    Ok(text.trim_end_matches('/').to_owned())
}

fn address(text: &str) -> Result<SocketAddr, Failure> {
    let found = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    found.ok_or_else(|| {
        Failure::new(format!("cannot listen on {text:?}; give a host and a port, such as 127.0.0.1:8787"))
    })
}
