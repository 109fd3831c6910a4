//! The settings of `serve`. A flag beats its `TIERGATE_*` variable, which beats the TOML file.

use std::{
    collections::BTreeMap,
    fs,
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    num::NonZeroU64,
    path::{Path, PathBuf},
    time::Duration,
};

use axum::http::Uri;
use serde::Deserialize;
use tiergate_policies::{BundleError, Problem, capability::RateClass, text};

use crate::failure::{Context, Failure};

pub const DEFAULT_DATA_DIR: &str = "tiergate-data";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// One source of settings.
#[derive(Debug, Default, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct Given {
    /// Where the database and keys are kept [default: tiergate-data]
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The address to listen on; port 0 takes a free one [default: 127.0.0.1:8787]
    #[arg(long, env = "TIERGATE_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// The address under which clients reach the gateway [default: http:// and the listening address]
    #[arg(long, env = "TIERGATE_BASE_URL", value_name = "URL")]
    base_url: Option<String>,
    /// Activate this policy bundle as a new version, if it differs from the active one
    #[arg(long, env = "TIERGATE_POLICIES", value_name = "DIR")]
    policies: Option<PathBuf>,
    /// How to write logs to standard error [default: text]
    #[arg(long, env = "TIERGATE_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// Which logs to write, such as `warn` or `warn,tiergate=debug` [default: warn,tiergate=info]
    #[arg(long, env = "TIERGATE_LOG", value_name = "FILTER")]
    log: Option<String>,
    /// Under load, how long edits gather for one commit [default: 4]
    #[arg(long, env = "TIERGATE_COMMIT_INTERVAL_MS", value_name = "MS")]
    commit_interval_ms: Option<u16>,
    /// How long a room with no client stays in memory [default: 60]
    #[arg(long, env = "TIERGATE_ROOM_IDLE_SECONDS", value_name = "SECONDS")]
    room_idle_seconds: Option<u32>,
    /// Snapshot a room once its updates exceed this, and its last snapshot [default: 262144]
    #[arg(long, env = "TIERGATE_COMPACT_AFTER_BYTES", value_name = "BYTES")]
    compact_after_bytes: Option<usize>,
    /// The largest first batch after a join [default: 10485760]
    #[arg(long, env = "TIERGATE_MAX_BATCH_BYTES", value_name = "BYTES")]
    max_batch_bytes: Option<u32>,
    /// How far a reader may fall behind before it is closed [default: 16777216]
    #[arg(long, env = "TIERGATE_MAX_BACKLOG_BYTES", value_name = "BYTES")]
    max_backlog_bytes: Option<usize>,
    #[arg(skip)]
    #[serde(default)]
    rate: BTreeMap<RateClass, GivenRate>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct GivenRate {
    updates_per_second: Option<NonZeroU64>,
    bytes_per_second: Option<NonZeroU64>,
    max_update_bytes: Option<u64>,
    burst_seconds: Option<NonZeroU64>,
}

#[derive(Debug, Clone, Copy)]
pub struct Rate {
    pub updates_per_second: NonZeroU64,
    pub bytes_per_second: NonZeroU64,
    pub max_update_bytes: u64,
    burst_seconds: u64,
}

impl Rate {
    pub fn new(updates_per_second: u64, bytes_per_second: u64, max_update_bytes: u64) -> Self {
        let at_least_one = |amount| NonZeroU64::new(amount).unwrap_or(NonZeroU64::MIN);
        let (updates_per_second, bytes_per_second) = (at_least_one(updates_per_second), at_least_one(bytes_per_second));
        Self { updates_per_second, bytes_per_second, max_update_bytes, burst_seconds: 5 }
    }

    /// How much of its rate a rested socket may spend at once.
    pub fn burst(self) -> Duration {
        Duration::from_secs(self.burst_seconds)
    }
}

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
    rates: BTreeMap<RateClass, GivenRate>,
}

impl Settings {
    pub fn resolve(flags: Given, config: Option<&Path>) -> Result<Self, Failure> {
        for name in ["TIERGATE_DATABASE_URL", "TIERGATE_REDIS_URL"] {
            if std::env::var_os(name).is_some_and(|value| !value.is_empty()) {
                return Err(Failure::new(format!("{name} is set, but this release runs on SQLite alone; unset it")));
            }
        }
        let file = config.map(read).transpose()?.unwrap_or_default();
        let listen = flags.listen.or(file.listen).as_deref().map(address).transpose()?;
        Ok(Self {
            data_dir: flags.data_dir.or(file.data_dir).unwrap_or_else(|| DEFAULT_DATA_DIR.into()),
            listen: listen.unwrap_or((Ipv4Addr::LOCALHOST, 8787).into()),
            base_url: flags.base_url.or(file.base_url).as_deref().map(base_url).transpose()?,
            policies: flags.policies.or(file.policies),
            log_format: flags.log_format.or(file.log_format).unwrap_or(LogFormat::Text),
            log_filter: flags.log.or(file.log).unwrap_or_else(|| "warn,tiergate=info".into()),
            commit_interval: Duration::from_millis(
                flags.commit_interval_ms.or(file.commit_interval_ms).unwrap_or(4).into(),
            ),
            room_idle: Duration::from_secs(flags.room_idle_seconds.or(file.room_idle_seconds).unwrap_or(60).into()),
            compact_after_bytes: flags.compact_after_bytes.or(file.compact_after_bytes).unwrap_or(256 << 10),
            max_batch_bytes: flags.max_batch_bytes.or(file.max_batch_bytes).unwrap_or(10 << 20).into(),
            max_backlog_bytes: flags.max_backlog_bytes.or(file.max_backlog_bytes).unwrap_or(16 << 20),
            rates: file.rate,
        })
    }

    pub fn base_url(&self) -> String {
        self.base_url.clone().unwrap_or_else(|| format!("http://{}", self.listen))
    }

    pub fn rate(&self, class: RateClass) -> Rate {
        let usual = match class {
            RateClass::Standard => Rate::new(30, 256 << 10, 64 << 10),
            RateClass::Agent => Rate::new(60, 512 << 10, 128 << 10),
            RateClass::Trusted => Rate::new(100, 1 << 20, 256 << 10),
            RateClass::Service => Rate::new(500, 5 << 20, 1 << 20),
        };
        self.rates.get(&class).map_or(usual, |given| Rate {
            updates_per_second: given.updates_per_second.unwrap_or(usual.updates_per_second),
            bytes_per_second: given.bytes_per_second.unwrap_or(usual.bytes_per_second),
            max_update_bytes: given.max_update_bytes.unwrap_or(usual.max_update_bytes),
            burst_seconds: given.burst_seconds.map_or(usual.burst_seconds, NonZeroU64::get),
        })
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

/// Paths in the file are relative to the file.
fn read(path: &Path) -> Result<Given, Failure> {
    let (bytes, file) =
        (fs::read(path).context(|| format!("cannot read {}", path.display()))?, path.display().to_string());
    let not_text = |line| Failure::new(BundleError::NotText { file: path.to_owned(), line });
    let text = text::decode(&bytes).map_err(not_text)?;
    let given: Given = toml::from_str(&text).map_err(|error: toml::de::Error| {
        let offset = error.span().map_or(0, |span| span.start);
        let problem = Problem::new(&file, &text.as_str().into(), (offset, 0).into(), error.message().to_owned());
        Failure::new(format!("{problem}{}", problem.help.iter().map(|help| format!("; {help}")).collect::<String>()))
    })?;
    let beside = |relative: PathBuf| path.parent().unwrap_or(Path::new("")).join(relative);
    Ok(Given { data_dir: given.data_dir.map(beside), policies: given.policies.map(beside), ..given })
}
