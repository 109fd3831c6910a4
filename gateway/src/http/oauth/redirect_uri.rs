//! Which addresses a client may have a user's browser sent to.

use url::Url;

use crate::settings::Oidc;

const MAX_BYTES: usize = 512;
/// A browser runs or shows these itself, or hands them to a program that is no client.
const NOT_AN_APPS: [&str; 14] = [
    "about",
    "blob",
    "data",
    "file",
    "filesystem",
    "ftp",
    "intent",
    "jar",
    "javascript",
    "mailto",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];
/// The gateway adds these to the address.
const ANSWER_PARAMETERS: [&str; 5] = ["code", "state", "iss", "error", "error_description"];

/// Says what is wrong with `text`, unless it is https, http on loopback, or of an app's own scheme.
pub fn check(text: &str) -> Result<Url, &'static str> {
    // Parsers disagree about spaces and backslashes, so an address with one might not lead where the page says.
    if text.len() > MAX_BYTES || !text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') {
        return Err("must be at most 512 characters of ASCII, with no space or backslash");
    }
    let url = Url::parse(text).map_err(|_| "must be an absolute address")?;
    let is_web = matches!(url.scheme(), "http" | "https");
    if url.fragment().is_some() || !url.username().is_empty() || url.password().is_some() {
        Err("must have no fragment and no user")
    } else if text.contains('*') {
        Err("is matched exactly, so it can have no wildcard")
    } else if (is_web && !Oidc::is_safe(&url)) || NOT_AN_APPS.contains(&url.scheme()) {
        Err("must be https, http on localhost or a loopback address, or of an app's own scheme")
    } else if url.query_pairs().any(|(name, _)| ANSWER_PARAMETERS.contains(&&*name)) {
        Err("must not have a parameter of the answer, such as `code` or `state`")
    } else {
        Ok(url)
    }
}
