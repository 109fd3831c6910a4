//! A consistent copy of the database, taken beside a running gateway.

use std::path::{Path, PathBuf};

use sea_orm::EntityTrait;

use crate::{
    database,
    database::{DATABASE_FILE, sqlite},
    error::StoreError,
    journal,
    tables::archive_runs,
};

/// Copies the database into the folder `to`. Returns the files of the archive that the copy refers to.
pub async fn copy_database(data_dir: &Path, to: &Path) -> Result<Vec<PathBuf>, StoreError> {
    let source = sqlite::open_for_reading(&data_dir.join(DATABASE_FILE)).await?;
    let file = to.join(DATABASE_FILE);
    sqlite::copy(&source, &file).await?;
    source.close().await?;
    let copy = sqlite::open_for_reading(&file).await?;
    // No restore would take such a copy.
    journal::check(&copy).await?;
    let mut files = Vec::new();
    if database::applied_migrations(&copy).await?.iter().any(|name| name == "m0004_evidence") {
        for run in archive_runs::Entity::find().all(&copy).await? {
            files.extend(run.partitions()?.iter().map(|partition| partition.path()));
        }
    }
    copy.close().await?;
    Ok(files)
}
