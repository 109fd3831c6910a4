//! `tiergate audit`

mod access_text;
mod check;
mod export;
mod proof;
mod query;
mod readers;
mod report;
mod review;

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use tiergate_policies::{Timestamp, text};
use tiergate_store::AuditLogView;

pub use self::check::verify_folder;
use super::existing_database;
use crate::{
    data_dir::CHECKPOINT_KEY_FILE,
    failure::{Context, Failure},
    settings::{DEFAULT_DATA_DIR, RawCluster},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every hash and signature, and name any row, content or right that was changed
    Verify(check::Verify),
    /// Decide every recorded call again, and name any row that comes out differently
    Replay(check::Source),
    /// Write a bundle that can be verified and replayed with no server or database
    Export(export::Options),
    /// Write a proof of a tier's text and its authors, which can be verified with the public key alone
    Prove(proof::Options),
    /// Print the rows that match, as lines of JSON or as CSV
    Query(Box<query::Options>),
    /// Say who could read a tier at a time or in a period, and why
    Readers(readers::Options),
    /// Review who holds which rights in a workspace, and which of them go unused
    Review(review::Options),
}

impl Command {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Verify(options) => check::verify(options).await,
            Self::Replay(source) => check::replay(source).await,
            Self::Export(options) => export::run(options).await,
            Self::Prove(options) => proof::make(options),
            Self::Query(options) => query::run(*options).await.map(|()| ExitCode::SUCCESS),
            Self::Readers(options) => readers::run(&options).map(|()| ExitCode::SUCCESS),
            Self::Review(options) => review::run(&options).map(|()| ExitCode::SUCCESS),
        }
    }
}

/// The variable is read here, so that it does not clash with a flag that names another source.
fn data_dir(given: Option<PathBuf>) -> PathBuf {
    given
        .or_else(|| std::env::var_os("TIERGATE_DATA_DIR").map(PathBuf::from))
        .unwrap_or_else(|| DEFAULT_DATA_DIR.into())
}

async fn audit_log(data_dir: &Path) -> Result<AuditLogView, Failure> {
    journal_with_key(data_dir, false).await.map(|(audit_log, _)| audit_log)
}

/// With the checkpoint key, if that `is_wanted` and within reach.
async fn journal_with_key(data_dir: &Path, is_wanted: bool) -> Result<(AuditLogView, Option<String>), Failure> {
    if let RawCluster { url: Some(url), shared_dir } = RawCluster::for_folder(data_dir) {
        let folder = shared_dir.as_deref().unwrap_or(data_dir);
        let key = RawCluster::key()?.filter(|_| is_wanted);
        let opened = AuditLogView::connect(&url, folder, key.as_ref()).await;
        let (audit_log, mut secrets) = opened.context(|| "cannot read the database at TIERGATE_DATABASE_URL")?;
        return Ok((audit_log, secrets.remove(CHECKPOINT_KEY_FILE)));
    }
    let file = existing_database(data_dir)?;
    let key = data_dir.join(CHECKPOINT_KEY_FILE);
    let audit_log = AuditLogView::open(data_dir).await.context(|| format!("cannot read {}", file.display()))?;
    Ok((audit_log, (is_wanted && key.exists()).then(|| read_note(&key)).transpose()?))
}

/// A key or a checkpoint, however an editor or a mail program has saved it.
fn read_note(file: &Path) -> Result<String, Failure> {
    let bytes = fs::read(file).context(|| format!("cannot read {}", file.display()))?;
    let text = text::decode(&bytes).map_err(|_| Failure::new(format!("{} is not text", file.display())))?;
    Ok(format!("{}\n", text.trim().lines().map(str::trim_end).collect::<Vec<_>>().join("\n")))
}

/// A date stands for its first instant in UTC.
fn instant(text: &str) -> Result<Timestamp, String> {
    text.parse().or_else(|error| format!("{text}T00:00:00Z").parse().map_err(|_: String| error))
}
