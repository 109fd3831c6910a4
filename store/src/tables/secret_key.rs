//! Encrypts what goes into a shared database and must not be read there.

use std::{collections::BTreeMap, str::FromStr};

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    error::Unspecified,
    hmac, rand,
};
use sea_orm::{ConnectionTrait, EntityTrait};

use super::{insert_all, secrets, unless_there};
use crate::error::StoreError;

const SALT_BYTES: usize = 24;

/// The key in `TIERGATE_SECRET_KEY`, which encrypts secrets in a shared database.
#[derive(Clone)]
pub struct SecretKey(hmac::Key);

impl FromStr for SecretKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes: [u8; 32] = hex::FromHex::from_hex(text.trim())
            .map_err(|_| "TIERGATE_SECRET_KEY must be 32 bytes in hex, such as `openssl rand -hex 32` prints")?;
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, &bytes)))
    }
}

impl SecretKey {
    /// Each message has a key of its own, because a cluster seals more than random nonces are safe for.
    fn derive(&self, salt: &[u8]) -> Result<(LessSafeKey, Nonce), Unspecified> {
        let key = UnboundKey::new(&AES_256_GCM, hmac::sign(&self.0, salt).as_ref())?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
    }

    /// It opens only at the same `place`.
    pub(crate) fn seal(&self, place: &str, mut data: Vec<u8>) -> Result<Vec<u8>, StoreError> {
        let mut salt = [0; SALT_BYTES];
        let keyed = rand::fill(&mut salt).and_then(|()| self.derive(&salt));
        keyed
            .and_then(|(key, nonce)| key.seal_in_place_append_tag(nonce, Aad::from(place), &mut data))
            .map_err(|error| StoreError::Random(error.to_string()))?;
        data.extend(salt);
        Ok(data)
    }

    pub(crate) fn open(&self, place: &str, mut data: Vec<u8>) -> Result<Vec<u8>, StoreError> {
        let salt = data.split_off(data.len().saturating_sub(SALT_BYTES));
        let opened = self
            .derive(&salt)
            .and_then(|(key, nonce)| Ok(key.open_in_place(nonce, Aad::from(place), &mut data)?.len()));
        data.truncate(opened.map_err(|_| StoreError::WrongKey(place.to_owned()))?);
        Ok(data)
    }

    /// By the names of their files in a data folder.
    pub(crate) async fn load(&self, db: &impl ConnectionTrait) -> Result<BTreeMap<String, String>, StoreError> {
        let open = |secrets::Model { name, sealed }| {
            let text = String::from_utf8(self.open(&name, sealed)?).map_err(StoreError::unreadable)?;
            Ok((name, text))
        };
        secrets::Entity::find().all(db).await?.into_iter().map(open).collect()
    }

    /// Of two nodes that offer one at once, the first wins.
    pub(crate) async fn offer(&self, db: &impl ConnectionTrait, name: &str, text: &str) -> Result<(), StoreError> {
        let row = secrets::Model { name: name.to_owned(), sealed: self.seal(name, text.into())? };
        Ok(insert_all::<secrets::Entity>(db, vec![row], Some(&unless_there::<secrets::Entity>())).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_opens_only_whole_with_its_key_and_at_its_place() {
        let [key, other] = ["ab", "cd"].map(|byte| byte.repeat(32).parse::<SecretKey>().unwrap());
        let sealed = key.seal("here", b"text".to_vec()).unwrap();
        assert_eq!(key.open("here", sealed.clone()).unwrap(), b"text");
        assert!(other.open("here", sealed.clone()).is_err() && key.open("there", sealed.clone()).is_err());
        assert!((1..=sealed.len()).all(|cut| key.open("here", sealed.split_at(cut).1.to_vec()).is_err()));
    }
}
