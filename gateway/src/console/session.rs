//! Signing in and out, and the cookie that stands for a session.

use std::{sync::Arc, time::Duration};

use axum::{
    http::{HeaderMap, StatusCode, header, request::Parts},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
};
use maud::html;
use serde_json::json;
use tiergate_admin_api::{ApiError, CONSOLE_LOGIN, Request};
use tiergate_authorizer::{Caller, Presented};
use tiergate_policies::{
    Channel, Secret, Timestamp,
    session::{self, AUDIENCE, SessionClaims},
};
use tiergate_store::{Terms, User};

use super::{Page, fields::Fields, frame, secured, visit::Visit};
use crate::{app::App, login, rest, rest::Answer};

pub const SESSION: &str = "tiergate-console";
/// What the last form did, for the page that follows it.
pub const FLASH: &str = "tiergate-flash";

/// The prefix keeps a sibling domain from setting it.
fn name_and_scope(app: &App, name: &str) -> (String, &'static str) {
    match app.rules.base_url.starts_with("https:") {
        true => (format!("__Host-{name}"), "Path=/; Secure"),
        false => (name.to_owned(), "Path=/console"),
    }
}

/// An empty value removes it.
pub fn set_cookie(app: &App, name: &str, value: &str) -> AppendHeaders<[(header::HeaderName, String); 1]> {
    let ((name, scope), end) = (name_and_scope(app, name), if value.is_empty() { "; Max-Age=0" } else { "" });
    AppendHeaders([(header::SET_COOKIE, format!("{name}={value}; {scope}; HttpOnly; SameSite=Lax{end}"))])
}

pub fn cookie<'a>(app: &App, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let (name, _) = name_and_scope(app, name);
    let all = headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    all.filter_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(&name)?.strip_prefix('=')).next()
}

/// The user of a live session, and a session token for the gate to judge. The token never leaves the process.
pub fn resume(app: &App, secret: &str) -> Option<(User, String)> {
    let (secret, access, now) = (Secret::parse(secret)?, app.gate.store.index().read(), Timestamp::now());
    let source = access.sources().by_secret(&secret.hash())?;
    if !matches!(source.terms, Terms::Console) || !source.is_live(now) || access.is_cut_off(source) {
        return None;
    }
    // The same text for a minute, so that it is verified once.
    let (user, minute) = (access.users().get(&source.subject)?, Timestamp::from_seconds(now.seconds() / 60 * 60));
    let claims = SessionClaims {
        iss: app.rules.base_url.clone(),
        aud: AUDIENCE.to_owned(),
        sub: user.id.clone(),
        sid: source.id.clone(),
        iat: minute.seconds(),
        exp: minute.plus(Duration::from_secs(15 * 60)).min(source.expires_at?).seconds(),
        workspaces: Vec::new(),
        workspaces_truncated: true,
        workspace_claims_version: user.claims_version,
    };
    Some((user.clone(), session::sign(&app.gate.judge.keys, claims).ok()?))
}

pub async fn sign_in(app: &Arc<App>, request: Parts) -> Response {
    let mut query = url::form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes());
    match query.next() {
        Some((name, code)) if name == "code" => {
            // Any other kind of token has no place in an address.
            let presented = Secret::parse(&code).map_or_else(
                || Presented::rejected("this is not a link to the console"),
                |_| Presented::token(code.as_bytes()),
            );
            let answer = async {
                let caller = Caller { presented, origin: app.settings.proxies.origin(&request, Channel::Rest)? };
                rest::pass(app, &CONSOLE_LOGIN, caller, Request::default()).await
            };
            let spent = |error: ApiError| match error.status {
                StatusCode::UNAUTHORIZED => {
                    ApiError { message: "this link has been used, or has expired; make a new one".into(), ..error }
                }
                _ => error,
            };
            signed_in(app, answer.await.map_err(spent))
        }
        Some((name, _)) if name == "provider" => {
            login::start_for_console(app).await.unwrap_or_else(|error| welcome(app, Some(&error)))
        }
        _ => welcome(app, None),
    }
}

pub fn signed_in(app: &App, answer: Answer) -> Response {
    secured(match answer {
        Ok(answered) => {
            (set_cookie(app, SESSION, answered.body.unwrap_or_default().text("secret")), Redirect::to("/console"))
                .into_response()
        }
        Err(error) => welcome(app, Some(&error)),
    })
}

fn welcome(app: &App, error: Option<&ApiError>) -> Response {
    let body = html! {
        h1 { "Sign in" }
        @if let Some(error) = error { p.notice.bad role="alert" { (frame::sentence(&error.message)) } }
        @if app.provider.is_some() {
            p { a.button.primary href="/console/sign-in?provider" { "Sign in with your identity provider" } }
        }
        p.muted { "For a one-time link, run this where the gateway's data folder is:" }
        pre { "tiergate console --url " (app.rules.base_url) }
    };
    (error.map_or(StatusCode::OK, |error| error.status), frame::bare("Sign in", body)).into_response()
}

pub async fn sign_out(visit: &Visit) -> Page {
    visit.send("POST /auth/logout", &[], json!({})).await?;
    Ok((set_cookie(&visit.app, SESSION, ""), Redirect::to("/console/sign-in")).into_response())
}
