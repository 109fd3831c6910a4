//! The page that a visitor asked for before they had signed in. Every way of signing in ends at `/console`, which then
//! leads back to it.

use axum::{
    http::{HeaderMap, Uri},
    response::{IntoResponse, Redirect, Response},
};

use super::session;
use crate::backend::Site;

const COOKIE: &str = "tiergate-way-back";
/// As long as a link to the console lasts.
const SECONDS: u32 = 900;

/// Only a page of the console, and only in characters that a cookie can hold.
fn is_page(address: &str) -> bool {
    address.starts_with("/console/")
        && address.bytes().all(|byte| byte.is_ascii_graphic() && !b"\",;\\".contains(&byte))
}

pub fn sign_in_first(site: &Site, wanted: &Uri) -> Response {
    let address = wanted.path_and_query().map(|address| address.as_str()).filter(|address| is_page(address));
    let remember = address.map(|address| session::set_brief_cookie(site, COOKIE, address, SECONDS));
    (remember, Redirect::to("/console/sign-in")).into_response()
}

/// The path and the query of that page.
pub fn wanted<'a>(site: &Site, headers: &'a HeaderMap) -> Option<&'a str> {
    session::cookie(site, headers, COOKIE).filter(|address| is_page(address))
}

pub fn resume(site: &Site, headers: &HeaderMap) -> Option<Response> {
    Some((session::set_cookie(site, COOKIE, ""), Redirect::to(wanted(site, headers)?)).into_response())
}
