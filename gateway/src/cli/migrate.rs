//! `tiergate migrate`

use std::{fs, path::PathBuf, process::ExitCode};

use tiergate_audit::Verifier;
use tiergate_store::{AuditLogView, DATABASE_FILE, import};

use super::{audit::verify_folder, backup::copy, existing_database};
use crate::{
    data_dir::{DataDir, MOVED_DATABASE_FILE},
    failure::{Context, Failure},
    output::print,
    settings::{DEFAULT_DATA_DIR, RawCluster},
};

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
}

impl Options {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        let from = &self.data_dir;
        let unset = || Failure::new("set TIERGATE_DATABASE_URL to the database to move to");
        let cluster = RawCluster::from_env().resolve()?.ok_or_else(unset)?;
        let file = existing_database(from)?;
        let folder = DataDir::open(from)?;
        let archive = async { AuditLogView::open(from).await?.archive_files().await };
        for path in archive.await.context(|| format!("cannot read {}", file.display()))? {
            let nowhere =
                || Failure::new("there is an archive; set TIERGATE_SHARED_DIR to a folder that every node mounts");
            let to = cluster.shared_dir.as_ref().ok_or_else(nowhere)?;
            if to.canonicalize().ok() != from.canonicalize().ok() {
                copy(&from.join(&path), &to.join(&path))?;
            }
        }
        import(from, &folder.keys()?, &cluster).await.context(|| "nothing was moved")?;
        // Or a gateway without the variable would serve the old rights.
        for ending in ["", "-wal", "-shm"] {
            let old = from.join(format!("{DATABASE_FILE}{ending}"));
            if old.exists() {
                fs::rename(&old, from.join(format!("{MOVED_DATABASE_FILE}{ending}")))
                    .context(|| format!("cannot rename {}", old.display()))?;
            }
        }
        print(format!(
            "moved; {MOVED_DATABASE_FILE} and the key files in {} are no longer read, so delete them when ready\n",
            from.display()
        ));
        verify_folder(from, Verifier::default(), false).await
    }
}
