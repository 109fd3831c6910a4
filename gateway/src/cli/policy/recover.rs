//! `tiergate policy recover`: the way out when the active version lets nobody change it.

use std::{path::PathBuf, time::Duration};

use tiergate_authorizer::local;
use tiergate_policies::{Action, Bundle};
use tiergate_store::Store;

use super::files;
use crate::{
    cli::existing_database,
    data_dir::{DataDir, signing_keys},
    failure::{Context, Failure},
    output::print,
    settings::{DEFAULT_DATA_DIR, RawCluster},
    startup::bootstrap,
};

const OPERATION: &str = "recover";

#[derive(clap::Args)]
pub struct Options {
    /// The gateway's data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
    /// Activate a copy of this stored version [default: the one that was active before]
    #[arg(long)]
    version: Option<u64>,
    /// Activate the bundle in this folder
    #[arg(long, value_name = "DIR", conflicts_with = "version")]
    policies: Option<PathBuf>,
}

impl Options {
    pub async fn run(self) -> Result<bool, Failure> {
        let (store, folder) = match RawCluster::for_folder(&self.data_dir).resolve()? {
            Some(cluster) => (
                Store::join(&cluster, &self.data_dir, Duration::ZERO).await.context(|| "cannot open the database")?,
                None,
            ),
            None => {
                let file = existing_database(&self.data_dir)?;
                let lock = DataDir::open(&self.data_dir)?;
                (
                    Store::open(&file, Duration::ZERO).await.context(|| format!("cannot open {}", file.display()))?,
                    Some(lock),
                )
            }
        };
        signing_keys::sign_notes(folder.as_ref(), &store).await?;
        let recovered = self.recover(&store).await;
        store.close().await;
        recovered.map(print).map(|()| true)
    }

    async fn recover(&self, store: &Store) -> Result<String, Failure> {
        let version = self.version.or(store.index().read().previous_policy());
        let (bundle, source) = match (&self.policies, version) {
            (Some(dir), _) => (files::read_valid(dir)?.0, dir.display().to_string()),
            (None, None) => (Bundle::standard(), "the default bundle".to_owned()),
            (None, Some(version)) => {
                let (permit, _) = local::permit(store, OPERATION, Action::PolicyGet)?;
                let stored = store.policy(&permit, version).await.context(|| "cannot read the policies")?;
                (
                    stored.ok_or_else(|| Failure::new(format!("there is no policy version {version}")))?,
                    format!("version {version}"),
                )
            }
        };
        let version = bootstrap::install(store, bundle, OPERATION, |_| true).await?;
        let version = version.ok_or_else(|| Failure::new("the policies changed meanwhile; try again"))?;
        Ok(format!("version {version}, a copy of {source}, is active; the audit log records this\n"))
    }
}
