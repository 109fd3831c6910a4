//! The parameters of an OAuth request, from its query or its form.

use axum::{
    body::Body,
    http::{header, request::Parts},
};
use serde::de::DeserializeOwned;
use tiergate_admin_api::{media_type::FORM, read_request};
use url::{Url, form_urlencoded};

use super::error::OAuthError;

/// An access token that is handed in for revocation is the largest part.
const MAX_FORM_BYTES: usize = 32 << 10;
/// RFC 8707 lets it come several times.
const RESOURCE: &str = "resource";

/// Names and values. As RFC 6749 asks, one with no value counts as absent, and one that is not known is ignored.
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn parse(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().filter(|(_, value)| !value.is_empty()).collect())
    }

    pub async fn of_form(request: &mut Parts, body: Body) -> Result<Self, OAuthError> {
        let media_type = request.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = media_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        if !media_type.trim().eq_ignore_ascii_case(FORM) {
            return Err(OAuthError::invalid_request(format!("send the parameters in the body, as {FORM}")));
        }
        Ok(Self::parse(&read_request(request, body, MAX_FORM_BYTES).await.body?))
    }

    /// Fails if one that `T` needs is missing, or if one that it reads comes twice.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, OAuthError> {
        let mut encoded = form_urlencoded::Serializer::new(String::new());
        encoded.extend_pairs(self.0.iter().filter(|(name, _)| name != RESOURCE));
        serde_urlencoded::from_str(&encoded.finish()).map_err(|error| OAuthError::invalid_request(error.to_string()))
    }

    /// The gateway has one resource, so a request that names none means that one. Its query only chooses tool names.
    pub fn check_resource(&self, issuer: &str) -> Result<(), OAuthError> {
        let own = format!("{issuer}/mcp");
        let is_own = |text: &str| {
            Url::parse(text).ok().zip(Url::parse(&own).ok()).is_some_and(|(mut given, own)| {
                given.set_query(None);
                given.as_str().strip_suffix('/').unwrap_or(given.as_str()) == own.as_str()
            })
        };
        if self.0.iter().all(|(name, value)| name != RESOURCE || is_own(value)) {
            return Ok(());
        }
        Err(OAuthError::new("invalid_target", format!("this gateway issues tokens only for the resource {own}")))
    }
}
