//! Session tokens: JWTs that a login gives, signed with Ed25519.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Keyring, TokenError};
use crate::model::{SourceId, Subject, WorkspaceId};

pub const AUDIENCE: &str = "tiergate";
/// Proxies refuse longer headers.
const MAX_BYTES: usize = 4000;
/// Each workspace takes more than 40 bytes, so no more can fit.
const MAX_WORKSPACES: usize = 100;
/// What comes before the seed in the PKCS #8 form of an Ed25519 key (RFC 8410).
const PKCS8_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SessionClaims {
    pub iss: String,
    pub aud: String,
    pub sub: Subject,
    pub sid: SourceId,
    pub iat: u64,
    pub exp: u64,
    /// For applications. The gateway decides by the memberships that it holds now.
    pub workspaces: Vec<WorkspaceClaim>,
    pub workspaces_truncated: bool,
    pub workspace_claims_version: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct WorkspaceClaim {
    pub id: WorkspaceId,
    pub role: WorkspaceRole,
    /// The roles that the user is directly in.
    pub roles: Vec<Subject>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Standing")]
pub enum WorkspaceRole {
    Owner,
    Member,
}

/// A Biscuit has no dots.
pub fn is_session_token(text: &str) -> bool {
    text.starts_with("eyJ") && text.matches('.').count() == 2
}

/// Leaves out workspaces, from the end, until the token fits.
pub fn sign(keys: &Keyring, mut claims: SessionClaims) -> Result<String, TokenError> {
    let key = keys.signing()?;
    let header = Header { kid: Some(key.id.to_string()), ..Header::new(Algorithm::EdDSA) };
    let secret = EncodingKey::from_ed_der(&[&PKCS8_PREFIX[..], &key.session.private().to_bytes()].concat());
    let mut kept = MAX_WORKSPACES;
    loop {
        claims.workspaces_truncated |= claims.workspaces.len() > kept;
        claims.workspaces.truncate(kept);
        let token = jsonwebtoken::encode(&header, &claims, &secret);
        let token = token.map_err(|error| TokenError::Build(error.to_string()))?;
        if token.len() <= MAX_BYTES || claims.workspaces.is_empty() {
            return Ok(token);
        }
        kept = claims.workspaces.len() * MAX_BYTES / token.len();
    }
}

/// Returns the claims and the key's version. The expiry is checked with each call, like a Biscuit's.
pub fn verify(keys: &Keyring, token: &str) -> Result<(SessionClaims, u32), TokenError> {
    if token.len() > 4 * MAX_BYTES {
        return Err(TokenError::TooLarge { what: "bytes", limit: 4 * MAX_BYTES });
    }
    let id = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid?.parse().ok());
    let key = id.and_then(|id| keys.get(id)).ok_or(TokenError::ForeignJwt)?;
    let mut validation = Validation::new(Algorithm::EdDSA);
    validation.validate_exp = false;
    validation.set_audience(&[AUDIENCE]);
    let public = DecodingKey::from_ed_der(&key.session.public().to_bytes());
    let verified = jsonwebtoken::decode(token, &public, &validation).map_err(|_| TokenError::ForeignJwt)?;
    Ok((verified.claims, key.id))
}

/// The public key of one version, as a JWK.
pub fn public_key(keys: &Keyring, id: u32) -> Option<Value> {
    let x = URL_SAFE_NO_PAD.encode(keys.get(id)?.session.public().to_bytes());
    Some(json!({ "kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": id.to_string(), "x": x }))
}

#[allow(deprecated)]
pub use crate::compat::Standing;
