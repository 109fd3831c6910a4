//! The data folder: its lock, and the files in it that are secrets.

pub mod operator_token;
pub mod signing_keys;

use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use tiergate_policies::Timestamp;
use tiergate_store::DATABASE_FILE;

use crate::failure::{Context, Failure};

pub const OPERATOR_TOKEN_FILE: &str = "operator.token";
pub const CHECKPOINT_KEY_FILE: &str = "checkpoint.key";
pub const CHECKPOINT_PUBLIC_FILE: &str = "checkpoint.pub";
pub const MOVED_DATABASE_FILE: &str = "tiergate.db.moved";
pub const LOCK_FILE: &str = "serve.lock";
/// Tells the next start that its database is a backup, so that open editors hold edits which it has lost.
const RESTORED_FILE: &str = "restored";
const LAST_RESTORE_FILE: &str = "last-restore";

/// The data folder, locked against other gateways for as long as this exists.
pub struct DataDir {
    path: PathBuf,
    /// The system releases the lock when the process ends, however it ends.
    _lock: File,
}

/// The last time that the database was restored from a backup.
#[derive(Clone, Copy)]
pub struct LastRestore {
    pub id: u64,
    /// Whether this is the first start since.
    pub is_new: bool,
}

impl DataDir {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let shown = path.display();
        let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
        created.context(|| format!("cannot create the data folder {shown}"))?;
        let lock = private().open(path.join(LOCK_FILE)).context(|| format!("cannot write in {shown}"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(Failure::new(format!(
                "the data folder {shown} is in use by another `tiergate serve`; stop it, or choose another --data-dir"
            ))),
            Err(TryLockError::Error(error)) => Err(error).context(|| format!("cannot lock {shown}")),
        }
    }

    /// Creates the file if need be, so that SQLite gives its side files the same private mode.
    pub fn database(&self) -> Result<PathBuf, Failure> {
        let file = self.path.join(DATABASE_FILE);
        if !file.exists() && self.path.join(MOVED_DATABASE_FILE).exists() {
            return Err(Failure::new(format!(
                "the data of {} was moved to PostgreSQL; set TIERGATE_DATABASE_URL",
                self.path.display()
            )));
        }
        private().open(&file).context(|| format!("cannot open {}", file.display()))?;
        Ok(file)
    }

    pub fn mark_restored(&self) -> Result<(), Failure> {
        let file = self.path.join(RESTORED_FILE);
        private().open(&file).map(drop).context(|| format!("cannot write {}", file.display()))
    }

    /// For a start. It removes the mark of a restore, and notes the time instead.
    pub fn last_restore(&self) -> Result<Option<LastRestore>, Failure> {
        let mark = self.path.join(RESTORED_FILE);
        let is_new = mark.exists();
        if is_new {
            self.write_secret(LAST_RESTORE_FILE, &Timestamp::now().millis().to_string())?;
            fs::remove_file(&mark).context(|| format!("cannot remove {}", mark.display()))?;
        }
        let Some(noted) = self.read_secret(LAST_RESTORE_FILE)? else { return Ok(None) };
        let id = noted.parse().context(|| format!("{} is damaged", self.path.join(LAST_RESTORE_FILE).display()))?;
        Ok(Some(LastRestore { id, is_new }))
    }

    /// By their names. They are not in SQLite, so that a copy of the database can go to a reviewer.
    pub fn keys(&self) -> Result<BTreeMap<String, String>, Failure> {
        let entries = fs::read_dir(&self.path).context(|| format!("cannot read {}", self.path.display()))?;
        let names = entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
        let is_a_key =
            |name: &String| name == CHECKPOINT_KEY_FILE || (name.starts_with("biscuit-") && name.ends_with(".key"));
        names.filter(is_a_key).map(|name| Ok((name.clone(), self.read_secret(&name)?.unwrap_or_default()))).collect()
    }

    pub fn read_secret(&self, name: &str) -> Result<Option<String>, Failure> {
        let file = self.path.join(name);
        match fs::read_to_string(&file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(|text| Some(text.trim().to_owned())).context(|| format!("cannot read {}", file.display())),
        }
    }

    /// A crash leaves the old file or the new one, never a part.
    pub fn write_secret(&self, name: &str, secret: &str) -> Result<(), Failure> {
        let file = self.path.join(name);
        let draft = self.path.join(format!("{name}.new"));
        let write = || {
            let mut out = private().truncate(true).open(&draft)?;
            writeln!(out, "{secret}")?;
            out.sync_all()?;
            fs::rename(&draft, &file)?;
            File::open(&self.path)?.sync_all()
        };
        write().context(|| format!("cannot write {}", file.display()))
    }
}

pub fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true).write(true).mode(0o600);
    options
}
