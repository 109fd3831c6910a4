//! The cookie that stands for a session.

use std::time::Duration;

use axum::{
    http::{HeaderMap, header},
    response::AppendHeaders,
};
use tiergate_policies::{
    Secret, Timestamp, session,
    session::{AUDIENCE, SessionClaims},
};
use tiergate_store::{Terms, User};

use crate::backend::{Backend, Site};

pub const SESSION: &str = "tiergate-console";
/// What the last form did, for the page that follows it.
pub const FLASH: &str = "tiergate-flash";

type SetCookie = AppendHeaders<[(header::HeaderName, String); 1]>;

/// The prefix keeps a sibling domain from setting it.
fn name_and_scope(site: &Site, name: &str) -> (String, &'static str) {
    match site.base_url.starts_with("https:") {
        true => (format!("__Host-{name}"), "Path=/; Secure"),
        false => (name.to_owned(), "Path=/console"),
    }
}

/// An empty value removes it.
pub fn set_cookie(site: &Site, name: &str, value: &str) -> SetCookie {
    cookie_header(site, name, value, if value.is_empty() { "; Max-Age=0" } else { "" })
}

pub fn set_brief_cookie(site: &Site, name: &str, value: &str, seconds: u32) -> SetCookie {
    cookie_header(site, name, value, &format!("; Max-Age={seconds}"))
}

fn cookie_header(site: &Site, name: &str, value: &str, end: &str) -> SetCookie {
    let (name, scope) = name_and_scope(site, name);
    AppendHeaders([(header::SET_COOKIE, format!("{name}={value}; {scope}; HttpOnly; SameSite=Lax{end}"))])
}

pub fn cookie<'a>(site: &Site, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let (name, _) = name_and_scope(site, name);
    let all = headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    all.filter_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(&name)?.strip_prefix('=')).next()
}

/// The user of a live session, and a session token for the gate to judge. The token never leaves the process.
pub fn resume(backend: &dyn Backend, secret: &str) -> Option<(User, String)> {
    let secret = Secret::parse(secret)?;
    let access = backend.authorizer().index.read();
    let now = Timestamp::now();
    let source = access.sources().by_secret(&secret.hash())?;
    if !matches!(source.terms, Terms::Console) || !source.is_live(now) || access.is_cut_off(source) {
        return None;
    }
    // The same text for a minute, so that it is verified once.
    let user = access.users().get(&source.subject)?;
    let minute = Timestamp::from_seconds(now.seconds() / 60 * 60);
    let claims = SessionClaims {
        iss: backend.site().base_url.clone(),
        aud: AUDIENCE.to_owned(),
        sub: user.id.clone(),
        sid: source.id.clone(),
        iat: minute.seconds(),
        exp: minute.plus(Duration::from_secs(15 * 60)).min(source.expires_at?).seconds(),
        workspaces: Vec::new(),
        workspaces_truncated: true,
        workspace_claims_version: user.claims_version,
    };
    Some((user.clone(), session::sign(&backend.authorizer().keys, claims).ok()?))
}
