//! `tiergate backup` and `tiergate restore`

use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder, File},
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::{Component, Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tiergate_audit::Verifier;
use tiergate_authorizer::local;
use tiergate_policies::{Action, Timestamp};
use tiergate_store::{DATABASE_FILE, MaintenanceTask, Store, copy_database};

use super::{audit::verify_folder, count, existing_database};
use crate::{
    data_dir::{CHECKPOINT_PUBLIC_FILE, DataDir, LOCK_FILE, OPERATOR_TOKEN_FILE, private, signing_keys},
    failure::{Context, Failure},
    output::print,
    settings::DEFAULT_DATA_DIR,
};

const MANIFEST_FILE: &str = "manifest.json";
const FORMAT: u64 = 1;

#[derive(clap::Args)]
pub struct Backup {
    /// The gateway's data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
    /// A new or empty folder for the backup
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

#[derive(clap::Args)]
pub struct Restore {
    /// A folder that `tiergate backup` made
    #[arg(long, value_name = "DIR")]
    from: PathBuf,
    /// A new or empty data folder
    #[arg(long, env = "TIERGATE_DATA_DIR", value_name = "DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
}

/// It is written last, so a backup that has one is whole.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Manifest {
    format: u64,
    taken_at: Timestamp,
    /// The SHA-256 of each.
    files: BTreeMap<PathBuf, String>,
}

impl Backup {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        let Self { data_dir, out } = self;
        if crate::settings::RawCluster::for_folder(&data_dir).url.is_some() {
            return Err(Failure::new("this copies an SQLite data folder; back up PostgreSQL with its own tools"));
        }
        existing_database(&data_dir)?;
        require_empty(&out)?;
        create_folder(&out).context(|| format!("cannot create {}", out.display()))?;
        let taken_at = Timestamp::now();
        let mut paths = copy_database(&data_dir, &out).await.context(|| "cannot copy the database")?;
        // A key is written before the database names it, so these are all that the copy needs.
        for entry in fs::read_dir(&data_dir).context(|| format!("cannot read {}", data_dir.display()))?.flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            paths.extend(
                (name.ends_with(".key") || [OPERATOR_TOKEN_FILE, CHECKPOINT_PUBLIC_FILE].contains(&&*name))
                    .then(|| name.into()),
            );
        }
        paths.iter().try_for_each(|path| copy(&data_dir.join(path), &out.join(path)))?;
        paths.push(DATABASE_FILE.into());
        let files = paths
            .into_iter()
            .map(|path| Ok((path.clone(), sha256(&out.join(path))?)))
            .collect::<Result<BTreeMap<_, _>, Failure>>()?;
        let total = files.len() as u64;
        let manifest = serde_json::json!(Manifest { format: FORMAT, taken_at, files });
        let write = || {
            let mut file = private().open(out.join(MANIFEST_FILE))?;
            writeln!(file, "{manifest:#}").and_then(|()| file.sync_all()).and_then(|()| File::open(&out)?.sync_all())
        };
        write().context(|| format!("cannot write in {}", out.display()))?;
        print(format!(
            "backed up {} to {}, as of {taken_at}; they include the signing keys\n",
            count(total, "file", "files"),
            out.display()
        ));
        Ok(ExitCode::SUCCESS)
    }
}

impl Restore {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        let Self { from, data_dir } = self;
        let no_backup = || format!("{} is not a whole backup: {MANIFEST_FILE}", from.display());
        let manifest: Manifest =
            serde_json::from_slice(&fs::read(from.join(MANIFEST_FILE)).context(no_backup)?).context(no_backup)?;
        if manifest.format != FORMAT || !manifest.files.contains_key(Path::new(DATABASE_FILE)) {
            return Err(Failure::new(format!("{} is not a backup of format {FORMAT}", from.display())));
        }
        require_empty(&data_dir)?;
        for (path, recorded) in &manifest.files {
            if !path.components().all(|part| matches!(part, Component::Normal(_)))
                || sha256(&from.join(path))? != *recorded
            {
                return Err(Failure::new(format!("{} is not as it was backed up", from.join(path).display())));
            }
        }
        let folder = DataDir::open(&data_dir)?;
        let mut others = manifest.files.keys().filter(|path| *path != Path::new(DATABASE_FILE));
        others.try_for_each(|path| copy(&from.join(path), &data_dir.join(path)))?;
        folder.mark_restored()?;
        // No gateway must find half a database.
        let draft = data_dir.join(format!("{DATABASE_FILE}.new"));
        copy(&from.join(DATABASE_FILE), &draft)?;
        fs::rename(&draft, data_dir.join(DATABASE_FILE))
            .context(|| format!("cannot write in {}", data_dir.display()))?;

        let store =
            Store::open(&folder.database()?, Duration::ZERO).await.context(|| "cannot open the restored database")?;
        signing_keys::sign_notes(Some(&folder), &store).await?;
        let recorded =
            local::run_task(&store, "restore", Action::AuditExport, MaintenanceTask::restored(manifest.taken_at)).await;
        store.close().await;
        recorded?;
        print(format!(
            "restored {} as of {}; revocations and erasures since then have to be made again\n",
            data_dir.display(),
            manifest.taken_at
        ));
        verify_folder(&data_dir, Verifier::default(), false).await
    }
}

fn require_empty(folder: &Path) -> Result<(), Failure> {
    let holds_any = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .any(|entry| entry.file_name() != LOCK_FILE && entry.file_name() != "lost+found");
    if holds_any {
        Err(Failure::new(format!("{} is not empty; nothing is overwritten, so name a new folder", folder.display())))
    } else {
        Ok(())
    }
}

fn create_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

pub(super) fn copy(from: &Path, to: &Path) -> Result<(), Failure> {
    let copy = || {
        to.parent().map_or(Ok(()), create_folder)?;
        let mut file = private().truncate(true).open(to)?;
        io::copy(&mut File::open(from)?, &mut file)?;
        file.sync_all()
    };
    copy().context(|| format!("cannot copy {} to {}", from.display(), to.display()))
}

fn sha256(file: &Path) -> Result<String, Failure> {
    let mut hash = Sha256::new();
    File::open(file)
        .and_then(|mut opened| io::copy(&mut opened, &mut hash))
        .context(|| format!("cannot read {}", file.display()))?;
    Ok(format!("{:x}", hash.finalize()))
}
