//! The code flow in a popup, which hands its result to the page that opened it.
//!
//! The gateway remembers nothing between the two requests. A cookie holds one random seed, the provider's name and the
//! page's origin. The state, the nonce and the PKCE verifier are all derived from those.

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
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use sha2::{Digest, Sha256};
use tiergate_admin_api::{ApiError, CONSOLE_LOGIN, LOGIN};
use tiergate_policies::Reason;

use super::{Code, Finished, Login, Verified, choice, finish, jwt::refused, oidc::Provider};
use crate::{
    http::rest,
    settings::{NULL_ORIGIN, is_null_origin, web_origin},
};

pub const CALLBACK_PATH: &str = "/api/v1/auth/callback";
/// Each named provider has a redirect URI of its own, so that one cannot pass its answer off as another's.
pub const NAMED_CALLBACK_PATH: &str = "/api/v1/auth/callback/{provider}";
/// In place of an origin, for a login that ends in the console and not in a popup.
const CONSOLE: &str = "console";
const LOGIN_SECONDS: u32 = 600;
const SCRIPT: &str = r#"
const { origin, message } = JSON.parse(document.getElementById("result").textContent);
const outcome = document.getElementById("outcome");
outcome.textContent = message.error ? message.message : "You are logged in.";
if (!window.opener) outcome.append(" The page that opened this window is gone; start again from there.");
else if (origin === "null") {
  // No message can be addressed to this origin, and any site can take it on. So the user decides.
  const consent = document.getElementById("consent");
  consent.hidden = Boolean(message.error);
  document.getElementById("allow").onclick = () => {
    window.opener.postMessage(message, "*");
    window.close();
  };
  document.getElementById("cancel").onclick = () => window.close();
} else if (origin) {
  window.opener.postMessage(message, origin);
  if (!message.error) window.close();
}
"#;

#[derive(Deserialize, JsonSchema)]
pub struct Start {
    /// The origin of the page that opens the popup.
    origin: String,
    /// The provider's name. Without it, the user chooses if there are several.
    provider: Option<String>,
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
    /// Empty for a provider with no name.
    provider: String,
    origin: String,
}

impl Attempt {
    fn derived(&self, purpose: &str) -> String {
        URL_SAFE_NO_PAD.encode(Sha256::digest(format!("{purpose} {} {} {}", self.seed, self.provider, self.origin)))
    }

    fn cookie(&self, login: &Login, max_age_seconds: u32) -> String {
        let name = cookie_name(login, &self.derived("state"));
        let secure = if is_https(login) { "; Secure" } else { "" };
        let value = if max_age_seconds == 0 {
            String::new()
        } else {
            format!("{}.{}.{}", self.seed, self.provider, URL_SAFE_NO_PAD.encode(&self.origin))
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
        let (seed, rest) = values.next()?.split_once('.')?;
        let (provider, origin) = rest.split_once('.')?;
        let origin = String::from_utf8(URL_SAFE_NO_PAD.decode(origin).ok()?).ok()?;
        let attempt = Self { seed: seed.to_owned(), provider: provider.to_owned(), origin };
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

fn callback_path(provider: &Provider) -> String {
    provider.name().map_or_else(|| CALLBACK_PATH.to_owned(), |name| format!("{CALLBACK_PATH}/{name}"))
}

fn redirect_uri(login: &Login, provider: &Provider) -> String {
    format!("{}{}", login.console.base_url, callback_path(provider))
}

fn query<T: DeserializeOwned>(request: &Parts) -> Result<T, ApiError> {
    let query = request.uri.query().unwrap_or_default().to_owned();
    tiergate_admin_api::Request { query, ..Default::default() }.query()
}

pub async fn start(State(login): State<Arc<Login>>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let Start { origin, provider } = match login.providers.all().and_then(|_| query(&request)) {
        Ok(start) => start,
        Err(error) => return rest::error_response(error),
    };
    let may_receive = |origin: &String| login.api.settings.origins.may_receive_a_login(origin, &login.console.base_url);
    let origin = if is_null_origin(&origin) { Some(NULL_ORIGIN.to_owned()) } else { web_origin(&origin) };
    let Some(origin) = origin.filter(may_receive) else {
        return rest::error_response(ApiError::forbidden(
            Reason::NoPermit,
            "`origin` is not among the gateway's allowed_origins",
        ));
    };
    if provider.is_none() && login.console.providers.len() > 1 {
        return choice::page(&origin, &login.console.providers);
    }
    redirect(&login, provider.as_deref(), &origin).await.unwrap_or_else(|error| page(Some(&origin), Err(error)))
}

pub async fn start_for_console(login: &Login, provider: Option<&str>) -> Result<Response, ApiError> {
    redirect(login, provider, CONSOLE).await
}

async fn redirect(login: &Login, provider: Option<&str>, origin: &str) -> Result<Response, ApiError> {
    let provider = login.providers.named(provider)?;
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| ApiError::unavailable(format!("no random bytes: {error}")))?;
    let attempt = Attempt {
        seed: URL_SAFE_NO_PAD.encode(seed),
        provider: provider.name().unwrap_or_default().to_owned(),
        origin: origin.to_owned(),
    };
    let [state, nonce, verifier] = ["state", "nonce", "verifier"].map(|purpose| attempt.derived(purpose));
    let url = provider.login_url(&redirect_uri(login, provider), &state, &nonce, verifier).await?;
    let headers =
        [(header::SET_COOKIE, attempt.cookie(login, LOGIN_SECONDS)), (header::CACHE_CONTROL, "no-store".into())];
    Ok((headers, Redirect::to(url.as_str())).into_response())
}

pub async fn callback(State(login): State<Arc<Login>>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let answer = query::<Callback>(&request);
    let attempt = answer.as_ref().ok().and_then(|answer| Attempt::resume(&login, &request.headers, &answer.state));
    let verified = verify(&login, request.uri.path(), answer, attempt.as_ref()).await;
    let origin = attempt.as_ref().map(|attempt| &*attempt.origin);
    let route = if origin == Some(CONSOLE) { &CONSOLE_LOGIN } else { &LOGIN };
    let Finished { answer, .. } = finish(&login, route, &request, verified).await;
    let response = match origin {
        Some(CONSOLE) => tiergate_console::signed_in(&login.console, answer),
        _ => page(origin, answer.map(|answered| answered.body.unwrap_or_default())),
    };
    let forget = attempt.as_ref().map(|attempt| (header::SET_COOKIE, attempt.cookie(&login, 0)));
    (AppendHeaders(forget), response).into_response()
}

/// Trades the code that the browser has brought to `path`.
async fn verify<'a>(
    login: &'a Login,
    path: &str,
    answer: Result<Callback, ApiError>,
    attempt: Option<&Attempt>,
) -> Result<Verified<'a>, ApiError> {
    login.providers.all()?;
    let Callback { code, iss, error, error_description, .. } = answer?;
    let attempt = attempt.ok_or_else(|| refused("it was not started in this browser, or over ten minutes ago"))?;
    let provider = login.providers.named(Some(attempt.provider.as_str()).filter(|name| !name.is_empty()))?;
    if path != callback_path(provider) {
        return Err(refused("another provider answered"));
    }
    let Some(code) = code.filter(|_| error.is_none()) else {
        let words: Vec<_> = error.into_iter().chain(error_description).collect();
        return Err(refused(format!("the provider gave no code: {}", words.join(": "))));
    };
    provider.check_has_answered(iss.as_deref()).await?;
    let code = Code {
        code,
        code_verifier: attempt.derived("verifier"),
        redirect_uri: redirect_uri(login, provider),
        nonce: Some(attempt.derived("nonce")),
        provider: None,
    };
    Ok(Verified { provider, profile: provider.redeem(code).await? })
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
<div id="consent" hidden><p>A page with no address asks to act in your name. Continue only if you opened it yourself, from a file that you trust.</p>
<button id="cancel">Cancel</button> <button id="allow">Continue</button></div>
<script type="application/json" id="result">{result}</script><script>{SCRIPT}</script></html>"#
    );
    (status, headers, Html(html)).into_response()
}
