//! The settings as they are given: by flags, by variables or in the TOML file.

use std::{
    collections::BTreeMap,
    fs,
    num::NonZeroU32,
    path::{Path, PathBuf},
};

use ipnet::IpNet;
use serde::Deserialize;
use tiergate_admin_api::{DirectorySettings, Lifetimes, ToolSettings};
use tiergate_policies::{BundleError, Problem, Region, TimeZone, ToolName, capability::RateClass, text};
use tiergate_sync_core::integrity::Schema;

use super::{
    Audit, Issuer, KeySchedule, OAuth, Sink, Webhook,
    oidc::RawProviders,
    variables::{self, SettingsError, Variables},
};
use crate::{
    failure::{Context, Failure},
    limits::{Limits, RawRate},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// One source of settings.
#[derive(Debug, Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct RawSettings {
    /// Where the database and keys are kept [default: tiergate-data]
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR")]
    pub(super) data_dir: Option<PathBuf>,
    /// The address to listen on; port 0 takes a free one [default: 127.0.0.1:8787]
    #[arg(long, env = "TIERGATE_LISTEN", value_name = "ADDR")]
    pub(super) listen: Option<String>,
    /// The address under which clients reach the gateway [default: http:// and the listening address]
    #[arg(long, env = "TIERGATE_BASE_URL", value_name = "URL")]
    pub(super) base_url: Option<String>,
    /// Activate this policy bundle as a new version, if it differs from the active one
    #[arg(long, env = "TIERGATE_POLICIES", value_name = "DIR")]
    pub(super) policies: Option<PathBuf>,
    /// How to write logs to standard error [default: text]
    #[arg(long, env = "TIERGATE_LOG_FORMAT", value_name = "FORMAT")]
    pub(super) log_format: Option<LogFormat>,
    /// Which logs to write, such as `warn` or `warn,tiergate=debug` [default: warn,tiergate=info,loro_internal::state=error]
    #[arg(long, env = "TIERGATE_LOG", value_name = "FILTER")]
    pub(super) log: Option<String>,
    /// Under load, how long edits gather for one commit [default: 8]
    #[arg(long, env = "TIERGATE_COMMIT_INTERVAL_MS", value_name = "MS")]
    pub(super) commit_interval_ms: Option<u16>,
    /// How long a room with no client stays in memory [default: 60]
    #[arg(long, env = "TIERGATE_ROOM_IDLE_SECONDS", value_name = "SECONDS")]
    pub(super) room_idle_seconds: Option<u32>,
    /// Snapshot a room once its updates exceed this, and its last snapshot [default: 262144]
    #[arg(long, env = "TIERGATE_COMPACT_AFTER_BYTES", value_name = "BYTES")]
    pub(super) compact_after_bytes: Option<usize>,
    /// The largest first batch after a join [default: 10485760]
    #[arg(long, env = "TIERGATE_MAX_BATCH_BYTES", value_name = "BYTES")]
    pub(super) max_batch_bytes: Option<u32>,
    /// How far a reader may fall behind before it is closed [default: 16777216]
    #[arg(long, env = "TIERGATE_MAX_BACKLOG_BYTES", value_name = "BYTES")]
    pub(super) max_backlog_bytes: Option<usize>,
    /// Web origins that may call from a browser and receive a login, with commas between
    #[arg(long, env = "TIERGATE_ALLOWED_ORIGINS", value_name = "ORIGINS", value_delimiter = ',')]
    pub(super) allowed_origins: Option<Vec<String>>,
    /// Addresses or networks whose X-Forwarded-For is believed, with commas between
    #[arg(long, env = "TIERGATE_TRUSTED_PROXIES", value_name = "NETWORKS", value_delimiter = ',')]
    pub(super) trusted_proxies: Option<Vec<String>>,
    /// Serve TLS with this PEM certificate chain; SIGHUP reads it again
    #[arg(long, env = "TIERGATE_TLS_CERT", value_name = "FILE")]
    pub(super) tls_cert: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(long, env = "TIERGATE_TLS_KEY", value_name = "FILE")]
    pub(super) tls_key: Option<PathBuf>,
    /// How long a socket may stay without a good token or a room [default: 10]
    #[arg(long, env = "TIERGATE_AUTH_TIMEOUT_SECONDS", value_name = "SECONDS")]
    pub(super) auth_timeout_seconds: Option<NonZeroU32>,
    /// How long an eph: document outlasts its last client [default: 300]
    #[arg(long, env = "TIERGATE_EPHEMERAL_IDLE_SECONDS", value_name = "SECONDS")]
    pub(super) ephemeral_idle_seconds: Option<NonZeroU32>,
    /// How long a destructive tool's call waits for its user [default: 600]
    #[arg(long, env = "TIERGATE_INTENT_SECONDS", value_name = "SECONDS")]
    pub(super) intent_seconds: Option<NonZeroU32>,
    /// How often a tier in use is held against its schema [default: 30]
    #[arg(long, env = "TIERGATE_SWEEP_SECONDS", value_name = "SECONDS")]
    pub(super) sweep_seconds: Option<NonZeroU32>,
    /// This gateway's region; it refuses the documents of workspaces that name another
    #[arg(long, env = "TIERGATE_REGION", value_name = "NAME")]
    pub(super) region: Option<Region>,
    /// The zone in which policies see the weekday and the time of day, such as Europe/Berlin [default: UTC]
    #[arg(long, env = "TIERGATE_TIME_ZONE", value_name = "ZONE", allow_hyphen_values = true)]
    pub(super) time_zone: Option<TimeZone>,
    /// With TIERGATE_DATABASE_URL, a folder that every node has mounted, for the audit archive
    #[arg(long, env = "TIERGATE_SHARED_DIR", value_name = "DIR")]
    pub(super) shared_dir: Option<PathBuf>,
    /// How long a node serves without confirming that its access data is current [default: 5]
    #[arg(long, env = "TIERGATE_MAX_STALE_SECONDS", value_name = "SECONDS")]
    pub(super) max_stale_seconds: Option<NonZeroU32>,
    /// Networks that may read /metrics, with commas between [default: 127.0.0.0/8,::1/128]
    #[arg(long, env = "TIERGATE_METRICS_FROM", value_name = "NETWORKS", value_delimiter = ',')]
    pub(super) metrics_from: Option<Vec<IpNet>>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) webhooks: Vec<Webhook>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) sinks: Vec<Sink>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) regions: BTreeMap<Region, String>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) schemas: BTreeMap<String, Schema>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) audit: Audit,
    #[arg(skip)]
    pub(super) keys: Option<KeySchedule>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) rate: BTreeMap<RateClass, RawRate>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) limits: Limits,
    #[arg(skip)]
    #[serde(default)]
    pub(super) session: Lifetimes,
    #[arg(skip)]
    #[serde(default)]
    pub(super) oidc: RawProviders,
    #[arg(skip)]
    #[serde(default)]
    pub(super) issuers: Vec<Issuer>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) oauth: OAuth,
    #[arg(skip)]
    #[serde(default)]
    pub(super) scim: DirectorySettings,
    #[arg(skip)]
    #[serde(default)]
    pub(super) tools: BTreeMap<ToolName, ToolSettings>,
}

/// The file, if there is one, with the variables of its tables laid over it.
pub(super) fn parse(path: Option<&Path>) -> Result<(RawSettings, Variables), Failure> {
    let text = path.map(read).transpose()?.unwrap_or_default();
    variables::read(&text, std::env::vars_os()).map_err(|error| match error {
        SettingsError::InVariable(failure) => failure,
        SettingsError::InFile { offset, message } => {
            let file = path.unwrap_or(Path::new("")).display().to_string();
            let problem = Problem::new(&file, &text.as_str().into(), (offset, 0).into(), message);
            Failure::new(format!(
                "{problem}{}",
                problem.help.iter().map(|help| format!("; {help}")).collect::<String>()
            ))
        }
    })
}

fn read(path: &Path) -> Result<String, Failure> {
    let bytes = fs::read(path).context(|| format!("cannot read {}", path.display()))?;
    text::decode(&bytes).map_err(|line| Failure::new(BundleError::NotText { file: path.to_owned(), line }))
}

/// Paths in the file are relative to the file.
pub(super) fn with_paths_beside(path: &Path, given: RawSettings) -> RawSettings {
    let beside = |relative: PathBuf| path.parent().unwrap_or(Path::new("")).join(relative);
    let folder = beside(PathBuf::new());
    RawSettings {
        audit: given.audit.beside(&folder),
        webhooks: given
            .webhooks
            .into_iter()
            .map(|hook| Webhook { endpoint: hook.endpoint.beside(&folder), ..hook })
            .collect(),
        sinks: given.sinks.into_iter().map(|sink| Sink { endpoint: sink.endpoint.beside(&folder), ..sink }).collect(),
        data_dir: given.data_dir.map(beside),
        policies: given.policies.map(beside),
        shared_dir: given.shared_dir.map(beside),
        tls_cert: given.tls_cert.map(beside),
        tls_key: given.tls_key.map(beside),
        oidc: given.oidc.beside(&folder),
        oauth: given.oauth.beside(&folder),
        issuers: given.issuers.into_iter().map(|issuer| issuer.beside(&folder)).collect(),
        ..given
    }
}
