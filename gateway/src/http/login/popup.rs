//! The code flow in a popup, which hands its result to the page that opened it.
//!
//! The gateway remembers nothing between the two requests. A cookie holds one random seed and the
//! page's origin, and the state, the nonce and the PKCE verifier are all derived from those.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header, request::Parts},
    response::{AppendHeaders, Html, IntoResponse, Redirect, Response},
};
use base64::{
    Engine as _,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use openidconnect::CsrfToken;
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use sha2::{Digest, Sha256};
use tiergate_admin_api::{ApiError, CONSOLE_LOGIN, LOGIN};
use tiergate_policies::Reason;

use super::{Code, Login, finish, provider, refused};
use crate::{http::rest, settings::web_origin};

pub const CALLBACK_PATH: &str = "/api/v1/auth/callback";
/// In place of an origin, for a login that ends in the console and not in a popup.
const CONSOLE: &str = "console";
const LOGIN_SECONDS: u32 = 600;
const SCRIPT: &str = r#"
const { origin, message } = JSON.parse(document.getElementById("result").textContent);
const outcome = document.getElementById("outcome");
outcome.textContent = message.error ? message.message : "You are logged in.";
if (!window.opener) outcome.append(" The page that opened this window is gone; start again from there.");
else if (origin) {
  window.opener.postMessage(message, origin);
  if (!message.error) window.close();
}
"#;

#[derive(Deserialize, JsonSchema)]
pub struct Start {
    /// The origin of the page that opens the popup.
    origin: String,
}

#[derive(Deserialize, JsonSchema)]
pub struct Callback {
    state: String,
    code: Option<String>,
    iss: Option<String>,
    error: Option<String>,
    error_description: Option<String>,
}

struct Attempt {
    seed: String,
    origin: String,
}

impl Attempt {
    fn derived(&self, purpose: &str) -> String {
        URL_SAFE_NO_PAD.encode(Sha256::digest(format!("{purpose} {} {}", self.seed, self.origin)))
    }

    fn cookie(&self, login: &Login, max_age_seconds: u32) -> String {
        let name = cookie_name(login, &self.derived("state"));
        let secure = if is_https(login) { "; Secure" } else { "" };
        let value = if max_age_seconds == 0 {
            String::new()
        } else {
            format!("{}.{}", self.seed, URL_SAFE_NO_PAD.encode(&self.origin))
        };
        format!("{name}={value}; Max-Age={max_age_seconds}; Path=/; HttpOnly; SameSite=Lax{secure}")
    }

    /// The login that this browser started, and that `state` belongs to.
    fn resume(login: &Login, headers: &HeaderMap, state: &str) -> Option<Self> {
        let name = cookie_name(login, state);
        let cookies =
            headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let mut values =
            cookies.filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().strip_prefix(&name)?.strip_prefix('='));
        let (seed, origin) = values.next()?.split_once('.')?;
        let attempt =
            Self { seed: seed.to_owned(), origin: String::from_utf8(URL_SAFE_NO_PAD.decode(origin).ok()?).ok()? };
        let is_sound = attempt.derived("state") == state
            && (attempt.origin == CONSOLE
                || login.api.settings.origins.may_receive_a_login(&attempt.origin, &login.console.base_url));
        is_sound.then_some(attempt)
    }
}

fn is_https(login: &Login) -> bool {
    login.console.base_url.starts_with("https:")
}

/// One for each login, so that two tabs do not undo each other. The prefix keeps a sibling domain from setting it.
fn cookie_name(login: &Login, state: &str) -> String {
    format!(
        "{}tiergate-login-{}",
        if is_https(login) { "__Host-" } else { "" },
        state.chars().take(8).collect::<String>()
    )
}

fn redirect_uri(login: &Login) -> String {
    format!("{}{CALLBACK_PATH}", login.console.base_url)
}

fn query<T: DeserializeOwned>(request: &Parts) -> Result<T, ApiError> {
    let query = request.uri.query().unwrap_or_default().to_owned();
    tiergate_admin_api::Request { query, ..Default::default() }.query()
}

pub async fn start(State(login): State<Arc<Login>>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let origin = match provider(&login).and_then(|_| query::<Start>(&request)) {
        Ok(Start { origin }) => web_origin(&origin)
            .filter(|origin| login.api.settings.origins.may_receive_a_login(origin, &login.console.base_url)),
        Err(error) => return rest::error_response(error),
    };
    let Some(origin) = origin else {
        return rest::error_response(ApiError::forbidden(
            Reason::NoPermit,
            "`origin` is not among the gateway's allowed_origins",
        ));
    };
    redirect(&login, &origin).await.unwrap_or_else(|error| page(Some(&origin), Err(error)))
}

pub async fn start_for_console(login: &Login) -> Result<Response, ApiError> {
    redirect(login, CONSOLE).await
}

async fn redirect(login: &Login, origin: &str) -> Result<Response, ApiError> {
    let attempt = Attempt { seed: CsrfToken::new_random_len(32).into_secret(), origin: origin.to_owned() };
    let [state, nonce, verifier] = ["state", "nonce", "verifier"].map(|purpose| attempt.derived(purpose));
    let url = provider(login)?.login_url(redirect_uri(login), state, nonce, verifier).await?;
    let headers =
        [(header::SET_COOKIE, attempt.cookie(login, LOGIN_SECONDS)), (header::CACHE_CONTROL, "no-store".into())];
    Ok((headers, Redirect::to(url.as_str())).into_response())
}

pub async fn callback(State(login): State<Arc<Login>>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let answer = query::<Callback>(&request);
    let attempt = answer.as_ref().ok().and_then(|answer| Attempt::resume(&login, &request.headers, &answer.state));
    let profile = async {
        let provider = provider(&login)?;
        let answer = answer?;
        let attempt =
            attempt.as_ref().ok_or_else(|| refused("it was not started in this browser, or over ten minutes ago"))?;
        match answer {
            Callback { iss: Some(issuer), .. } if !provider.is_named(&issuer) => {
                Err(refused("another provider answered"))
            }
            Callback { code: Some(code), error: None, .. } => {
                let code_verifier = attempt.derived("verifier");
                let nonce = Some(attempt.derived("nonce"));
                provider.redeem(Code { code, code_verifier, redirect_uri: redirect_uri(&login), nonce }).await
            }
            Callback { error, error_description, .. } => {
                let words: Vec<_> = error.into_iter().chain(error_description).collect();
                Err(refused(format!("the provider gave no code: {}", words.join(": "))))
            }
        }
    };
    let origin = attempt.as_ref().map(|attempt| &*attempt.origin);
    let answer =
        finish(&login, if origin == Some(CONSOLE) { &CONSOLE_LOGIN } else { &LOGIN }, &request, profile.await).await;
    let response = match origin {
        Some(CONSOLE) => tiergate_console::signed_in(&login.console, answer),
        _ => page(origin, answer.map(|answered| answered.body.unwrap_or_default())),
    };
    let forget = attempt.as_ref().map(|attempt| (header::SET_COOKIE, attempt.cookie(&login, 0)));
    (AppendHeaders(forget), response).into_response()
}

/// Without an origin, the page tells nobody but its reader.
fn page(origin: Option<&str>, outcome: Result<serde_json::Value, ApiError>) -> Response {
    let (status, mut message) =
        outcome.map_or_else(|error| (error.status, json!(error)), |body| (StatusCode::OK, body));
    message.as_object_mut().map(|fields| fields.insert("type".into(), "tiergate:login".into()));
    let result = json!({ "origin": origin, "message": message }).to_string().replace('<', "\\u003c");
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{}'; frame-ancestors 'none'",
        STANDARD.encode(Sha256::digest(SCRIPT))
    );
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    let html = format!(
        r#"<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">
<title>Tiergate login</title><p id="outcome"></p>
<script type="application/json" id="result">{result}</script><script>{SCRIPT}</script></html>"#
    );
    (status, headers, Html(html)).into_response()
}
