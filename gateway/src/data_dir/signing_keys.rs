//! The private keys: files in the data folder, or encrypted in a shared database under the same names.

use std::{collections::BTreeMap, sync::Arc};

use tiergate_audit::Signer;
use tiergate_policies::Keyring;
use tiergate_store::Store;

use super::{CHECKPOINT_KEY_FILE, CHECKPOINT_PUBLIC_FILE, DataDir};
use crate::failure::{Context, Failure};

fn key_file(id: u32) -> String {
    format!("biscuit-{id}.key")
}

struct Ensured {
    /// Every key, by its name.
    all: BTreeMap<String, String>,
    /// Whether this call made the key.
    is_new: bool,
}

/// Makes the key called `name` if it is not there.
async fn ensure(
    folder: &DataDir,
    store: &Store,
    name: &str,
    make: impl FnOnce() -> String,
) -> Result<Ensured, Failure> {
    static MAKING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let _making = MAKING.lock().await;
    let unreadable = || "cannot read the keys";
    let mut all = if store.is_shared() { store.secrets(None).await.context(unreadable)? } else { folder.keys()? };
    if all.contains_key(name) {
        return Ok(Ensured { all, is_new: false });
    }
    let made = make();
    if store.is_shared() {
        all = store.secrets(Some((name, &made))).await.context(unreadable)?;
    } else {
        folder.write_secret(name, &made)?;
        all.insert(name.to_owned(), made.clone());
    }
    let is_new = all.get(name) == Some(&made);
    if is_new {
        tracing::info!(file = name, "created a signing key");
    }
    Ok(Ensured { all, is_new })
}

/// An earlier version whose secret is gone verifies nothing.
pub fn load_keys(keys: &Keyring, all: &BTreeMap<String, String>, store: &Store) -> Result<(), Failure> {
    for (name, secret) in all {
        if let Some(id) = name.strip_prefix("biscuit-").and_then(|rest| rest.strip_suffix(".key")?.parse().ok()) {
            keys.add(id, secret).context(|| name)?;
        }
    }
    keys.sign_with(store.index().read().signing_key_id());
    Ok(())
}

pub async fn load_or_create_key(folder: &DataDir, store: &Store, keys: &Keyring, id: u32) -> Result<(), Failure> {
    load_keys(keys, &ensure(folder, store, &key_file(id), Keyring::generate_secret).await?.all, store)
}

pub async fn checkpoint_signer(folder: &DataDir, store: &Store) -> Result<Arc<Signer>, Failure> {
    let make = || Signer::generate(&format!("tiergate/{}", ulid::Ulid::generate()));
    let Ensured { all, is_new } = ensure(folder, store, CHECKPOINT_KEY_FILE, make).await?;
    let signer: Signer =
        all.get(CHECKPOINT_KEY_FILE).map_or("", String::as_str).parse().context(|| CHECKPOINT_KEY_FILE)?;
    if folder.read_secret(CHECKPOINT_PUBLIC_FILE)? != Some(signer.public.to_string()) {
        folder.write_secret(CHECKPOINT_PUBLIC_FILE, &signer.public.to_string())?;
    }
    if is_new {
        store.adopt_key(&signer).await.context(|| "cannot take up the new checkpoint key")?;
    }
    let signer = Arc::new(signer);
    store.sign_notes_with(Arc::clone(&signer));
    Ok(signer)
}

/// For a command that writes to the log, and creates no key. Only a store on SQLite has a `folder` with keys.
pub async fn sign_notes(folder: Option<&DataDir>, store: &Store) -> Result<(), Failure> {
    let secret = match folder {
        Some(folder) => folder.read_secret(CHECKPOINT_KEY_FILE)?,
        None => store.secrets(None).await.context(|| "cannot read the keys")?.remove(CHECKPOINT_KEY_FILE),
    };
    if let Some(secret) = secret {
        store.sign_notes_with(Arc::new(secret.parse().context(|| CHECKPOINT_KEY_FILE)?));
    }
    Ok(())
}
