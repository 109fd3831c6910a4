//! The data folder: its lock, and the files in it that are secrets.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use parking_lot::Mutex;
use tiergate_audit::Signer;
use tiergate_policies::Keyring;
use tiergate_store::DATABASE_FILE;

use crate::failure::{Context, Failure};

pub const OPERATOR_TOKEN_FILE: &str = "operator.token";
pub const CHECKPOINT_KEY_FILE: &str = "checkpoint.key";
pub const CHECKPOINT_PUBLIC_FILE: &str = "checkpoint.pub";
pub const LOCK_FILE: &str = "serve.lock";

pub struct DataDir {
    path: PathBuf,
    /// The system releases the lock when the process ends, however it ends.
    _lock: File,
    /// Held to write a secret that may be there already.
    writing: Mutex<()>,
}

impl DataDir {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let shown = path.display();
        let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
        created.context(|| format!("cannot create the data folder {shown}"))?;
        let lock = private().open(path.join(LOCK_FILE)).context(|| format!("cannot write in {shown}"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock, writing: Mutex::default() }),
            Err(TryLockError::WouldBlock) => Err(Failure::new(format!(
                "the data folder {shown} is in use by another `tiergate serve`; stop it, or choose another --data-dir"
            ))),
            Err(TryLockError::Error(error)) => Err(error).context(|| format!("cannot lock {shown}")),
        }
    }

    /// Creates the file if need be, so that SQLite gives its side files the same private mode.
    pub fn database(&self) -> Result<PathBuf, Failure> {
        let file = self.path.join(DATABASE_FILE);
        private().open(&file).context(|| format!("cannot open {}", file.display()))?;
        Ok(file)
    }

    /// Keys are not in the database, so a copy of that can go to a reviewer. An earlier version whose
    /// file is gone verifies nothing.
    pub fn signing_keys(&self, current: u32) -> Result<Keyring, Failure> {
        let keys = Keyring::default();
        for id in 1..current {
            self.load_key(&keys, id)?;
        }
        self.load_or_create_key(&keys, current)?;
        keys.sign_with(current);
        Ok(keys)
    }

    /// Also says whether it was made just now.
    pub fn checkpoint_signer(&self) -> Result<(Signer, bool), Failure> {
        let known = self.read_secret(CHECKPOINT_KEY_FILE)?;
        let keys = known.clone().unwrap_or_else(|| Signer::generate(&format!("tiergate/{}", ulid::Ulid::generate())));
        let signer: Signer = keys.parse().context(|| self.path.join(CHECKPOINT_KEY_FILE).display().to_string())?;
        if known.is_none() {
            self.write_secret(CHECKPOINT_KEY_FILE, &keys)?;
        }
        if self.read_secret(CHECKPOINT_PUBLIC_FILE)? != Some(signer.public.to_string()) {
            self.write_secret(CHECKPOINT_PUBLIC_FILE, &signer.public.to_string())?;
        }
        Ok((signer, known.is_none()))
    }

    pub fn load_or_create_key(&self, keys: &Keyring, id: u32) -> Result<(), Failure> {
        let _writing = self.writing.lock();
        if !self.load_key(keys, id)? {
            self.write_secret(&key_file(id), &Keyring::generate_secret())?;
            tracing::info!(file = key_file(id), "created a signing key");
            self.load_key(keys, id)?;
        }
        Ok(())
    }

    /// Returns whether its file is there.
    fn load_key(&self, keys: &Keyring, id: u32) -> Result<bool, Failure> {
        let Some(secret) = self.read_secret(&key_file(id))? else { return Ok(false) };
        keys.add(id, &secret).map(|()| true).context(|| self.path.join(key_file(id)).display().to_string())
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
        let (file, draft) = (self.path.join(name), self.path.join(format!("{name}.new")));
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

fn key_file(id: u32) -> String {
    format!("biscuit-{id}.key")
}

pub fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true).write(true).mode(0o600);
    options
}
