//! Who a client is: what it has said of itself, and how it proves at the token endpoint that it is the same one.

use axum::http::{HeaderMap, header};
use base64::{
    Engine as _,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use url::form_urlencoded;

use super::{OAuthServer, client_documents, error::OAuthError, redirect_uri, registration};

pub const GRANT_TYPES: [&str; 2] = ["authorization_code", "refresh_token"];
/// The method of a client that has no secret.
pub const NO_SECRET: &str = "none";
pub const AUTH_METHODS: [&str; 3] = [NO_SECRET, "client_secret_basic", "client_secret_post"];
const MAX_NAME_CHARS: usize = 100;
const MAX_REDIRECT_URIS: usize = 10;

/// What a client says of itself, as RFC 7591 has it. Other fields, such as a logo's address, are never read.
#[derive(Deserialize, JsonSchema)]
pub struct ClientMetadata {
    redirect_uris: Option<Vec<String>>,
    client_name: Option<String>,
    /// `none`, `client_secret_basic` or `client_secret_post`.
    pub(super) token_endpoint_auth_method: Option<String>,
    grant_types: Option<Vec<String>>,
    response_types: Option<Vec<String>>,
}

/// What the gateway needs to know of a client. A registered client's ID holds this, so its fields are short.
#[derive(Clone, Serialize, Deserialize)]
pub struct Client {
    #[serde(rename = "n", skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(rename = "r")]
    pub redirect_uris: Vec<String>,
    #[serde(rename = "s", skip_serializing_if = "Option::is_none")]
    pub secret_hash: Option<String>,
}

pub fn invalid_metadata(description: impl AsRef<str>) -> OAuthError {
    OAuthError::new("invalid_client_metadata", description)
}

pub fn hash_of_secret(secret: &str) -> String {
    URL_SAFE_NO_PAD.encode(Sha256::digest(secret))
}

/// Characters that show as nothing, or that reorder the text around them.
fn is_hidden(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

impl ClientMetadata {
    /// The client, without a secret. It may ask for further grant types, and is told which ones it got.
    pub(super) fn checked(self) -> Result<Client, OAuthError> {
        let lacks = |list: &Option<Vec<String>>, word: &str| {
            list.as_ref().is_some_and(|list| !list.iter().any(|item| item == word))
        };
        if lacks(&self.grant_types, "authorization_code") || lacks(&self.response_types, "code") {
            return Err(invalid_metadata(
                "a client must use the grant type authorization_code, with the response type code",
            ));
        }
        let name = self.client_name.map(|name| name.trim().to_owned()).filter(|name| !name.is_empty());
        if name.as_ref().is_some_and(|name| name.chars().count() > MAX_NAME_CHARS || name.contains(is_hidden)) {
            return Err(invalid_metadata(format!(
                "`client_name` must be one line of at most {MAX_NAME_CHARS} visible characters"
            )));
        }
        let invalid_uri = |description: String| OAuthError::new("invalid_redirect_uri", description);
        let redirect_uris = self.redirect_uris.unwrap_or_default();
        if !(1..=MAX_REDIRECT_URIS).contains(&redirect_uris.len()) {
            return Err(invalid_uri(format!("`redirect_uris` must list 1 to {MAX_REDIRECT_URIS} addresses")));
        }
        for (position, uri) in redirect_uris.iter().enumerate() {
            redirect_uri::check(uri).map_err(|fault| invalid_uri(format!("redirect_uris[{position}] {fault}")))?;
        }
        Ok(Client { name, redirect_uris, secret_hash: None })
    }
}

/// The fields of a form by which a client names itself.
pub struct ClientCredentials {
    pub id: Option<String>,
    pub secret: Option<String>,
}

impl ClientCredentials {
    /// Takes them from the header `Authorization` if there is one.
    fn or_in_header(self, headers: &HeaderMap) -> Result<Self, OAuthError> {
        let Some(value) = headers.get(header::AUTHORIZATION) else { return Ok(self) };
        let given = value.to_str().ok().and_then(Self::from_basic);
        let given =
            given.ok_or_else(|| OAuthError::invalid_client("the header Authorization must be Basic, or absent"))?;
        if self.secret.is_some() || self.id.is_some_and(|id| Some(id) != given.id) {
            return Err(OAuthError::invalid_request(
                "authenticate the client in the header or in the form, not in both",
            ));
        }
        Ok(given)
    }

    /// RFC 6749 has both parts encoded as in a form.
    fn from_basic(header: &str) -> Option<Self> {
        let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Basic"))?;
        let pair = String::from_utf8(STANDARD.decode(encoded.trim()).ok()?).ok()?;
        let (id, secret) = pair.rsplit_once(':')?;
        let decoded = |part: &str| form_urlencoded::parse(part.as_bytes()).next().map(|(text, _)| text.into_owned());
        Some(Self { id: decoded(id), secret: decoded(secret) })
    }
}

impl OAuthServer {
    pub(super) async fn client(&self, id: &str) -> Result<Client, OAuthError> {
        if client_documents::is_address(id) {
            self.documents.client(self.settings(), id).await
        } else {
            registration::client(self, id)
        }
    }

    /// Returns the client's ID. A metadata document gives no secret, so nothing is fetched here.
    pub(super) fn authenticate(&self, headers: &HeaderMap, in_form: ClientCredentials) -> Result<String, OAuthError> {
        let ClientCredentials { id, secret } = in_form.or_in_header(headers)?;
        let id = id.ok_or_else(|| OAuthError::invalid_client("give the `client_id`"))?;
        let secret_hash = if client_documents::is_address(&id) {
            client_documents::allowed_address(self.settings(), &id).map(|_| None)?
        } else {
            registration::client(self, &id)?.secret_hash
        };
        if secret.as_deref().map(hash_of_secret) != secret_hash {
            return Err(OAuthError::invalid_client(
                "the secret is missing, or is not the one that this client was given",
            ));
        }
        Ok(id)
    }
}
