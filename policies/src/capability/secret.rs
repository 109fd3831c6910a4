//! Opaque credentials: random text, of which only a hash is kept.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use sha2::{Digest as _, Sha256};

use super::TokenError;
use crate::model::{Digest, SourceKind};

/// It has no `Debug`, to keep it out of logs. With 256 random bits, a slow hash would add nothing.
pub struct Secret(String);

impl Secret {
    pub fn generate(kind: SourceKind) -> Result<Self, TokenError> {
        Ok(Self(format!("{}{}", prefix(kind), random()?)))
    }

    /// `None` if `text` is some other kind of token.
    pub fn parse(text: &str) -> Option<Self> {
        SourceKind::ALL.iter().any(|kind| text.starts_with(prefix(*kind))).then(|| Self(text.to_owned()))
    }

    /// The same secret with a new random tail. A refresh token keeps its stem for life, by which a
    /// used one can be told from a guess.
    pub fn rotated(&self) -> Result<Self, TokenError> {
        Ok(Self(format!("{}.{}", self.stem(), random()?)))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn hash(&self) -> Digest {
        Sha256::digest(&self.0).into()
    }

    pub fn stem_hash(&self) -> Digest {
        Sha256::digest(self.stem()).into()
    }

    fn stem(&self) -> &str {
        self.0.split('.').next().unwrap_or_default()
    }
}

/// Lets a secret scanner, or a person, tell what was leaked.
fn prefix(kind: SourceKind) -> &'static str {
    match kind {
        SourceKind::Session => "tgr_",
        SourceKind::ApiToken => "tga_",
        SourceKind::Link => "tgl_",
        SourceKind::Jwt => "tgj_",
        SourceKind::Consent => "tgc_",
    }
}

fn random() -> Result<String, TokenError> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| TokenError::Build(error.to_string()))?;
    Ok(URL_SAFE_NO_PAD.encode(bytes))
}
