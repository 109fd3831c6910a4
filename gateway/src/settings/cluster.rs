//! The settings of a shared database.

use std::path::{Path, PathBuf};

use tiergate_store::{Cluster, DATABASE_FILE, SecretKey};

use crate::failure::Failure;

/// These hold secrets, so none of them is a flag.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The settings of a shared database, before they are checked.
#[derive(Default)]
pub struct RawCluster {
    pub url: Option<String>,
    pub shared_dir: Option<PathBuf>,
}

impl RawCluster {
    pub fn from_env() -> Self {
        Self { url: variable("TIERGATE_DATABASE_URL"), shared_dir: variable("TIERGATE_SHARED_DIR").map(Into::into) }
    }

    /// A command that is given a folder with a database in it means that one.
    pub fn for_folder(data_dir: &Path) -> Self {
        if data_dir.join(DATABASE_FILE).is_file() { Self::default() } else { Self::from_env() }
    }

    pub fn key() -> Result<Option<SecretKey>, Failure> {
        variable("TIERGATE_SECRET_KEY").map(|text| text.parse()).transpose().map_err(Failure::new)
    }

    pub fn resolve(self) -> Result<Option<Cluster>, Failure> {
        let Some(url) = self.url else { return Ok(None) };
        let key = Self::key()?.ok_or_else(|| {
            Failure::new("TIERGATE_DATABASE_URL needs TIERGATE_SECRET_KEY, the same on every node; make one with `openssl rand -hex 32`")
        })?;
        Ok(Some(Cluster { url, key, shared_dir: self.shared_dir }))
    }
}
