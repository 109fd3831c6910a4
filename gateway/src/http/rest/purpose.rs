//! The header `Tiergate-Purpose`.

use axum::http::HeaderMap;
use percent_encoding::percent_decode;
use tiergate_admin_api::ApiError;
use tiergate_policies::Purpose;

/// Its value is UTF-8, percent-encoded where a header cannot hold it.
pub fn purpose_in(headers: &HeaderMap) -> Result<Option<Purpose>, ApiError> {
    let mut values = headers.get_all("tiergate-purpose").iter();
    let Some(value) = values.next() else { return Ok(None) };
    if values.next().is_some() {
        return Err(ApiError::invalid("give the header Tiergate-Purpose once"));
    }
    let text = percent_decode(value.as_bytes()).decode_utf8();
    let text = text.map_err(|_| ApiError::invalid("the header Tiergate-Purpose must be percent-encoded UTF-8"))?;
    Purpose::new(&text).map_err(|error| ApiError::invalid(error.to_string()))
}
