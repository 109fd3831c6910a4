//! Signing in and out.

use axum::{
    body::Body,
    extract,
    http::{Method, StatusCode, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use maud::html;
use serde_json::json;
use tiergate_admin_api::{ApiError, ApiResult, CONSOLE_LOGIN, Request, read_request, routes};
use tiergate_authorizer::{Caller, PresentedToken};
use tiergate_policies::{Reason, Secret};
use url::Url;

use crate::{
    authorization::CONSENT_PATH,
    backend::{Backend, Site},
    layout,
    request::{ConsoleRequest, JsonFields, SESSION, set_cookie, way_back},
    response::{Page, secured},
};

const LINK_PATH: &str = "/console/sign-in?code=";
/// A token can be as large as 16 KiB.
const MAX_FORM_BYTES: usize = 32 << 10;

pub async fn sign_in(backend: &dyn Backend, request: extract::Request) -> Response {
    let site = backend.site();
    let (mut request, body) = request.into_parts();
    let is_for_a_client = way_back::wanted(site, &request.headers).is_some_and(|page| page.starts_with(CONSENT_PATH));
    let query = request.uri.query().unwrap_or_default().to_owned();
    match url::form_urlencoded::parse(query.as_bytes()).next() {
        Some((name, code)) if name == "code" => signed_in(site, redeem_link(backend, &request, &code).await),
        Some((name, provider)) if name == "provider" => {
            let provider = Some(&*provider).filter(|provider| !provider.is_empty());
            backend.start_login(provider).await.unwrap_or_else(|error| welcome(site, Some(&error), is_for_a_client))
        }
        _ if request.method == Method::POST => match redeem_pasted(backend, &mut request, body).await {
            Ok(session) => signed_in(site, Ok(session)),
            Err(error) => welcome(site, Some(&error), is_for_a_client),
        },
        _ => welcome(site, None, is_for_a_client),
    }
}

async fn redeem_link(backend: &dyn Backend, request: &Parts, code: &str) -> ApiResult {
    // Any other kind of token has no place in an address.
    let presented = Secret::parse(code).map_or_else(
        || PresentedToken::rejected("this is not a link to the console"),
        |_| PresentedToken::token(code.as_bytes()),
    );
    let caller = Caller { presented, origin: backend.origin(request)? };
    backend.call(&CONSOLE_LOGIN, caller, Request::default()).await.map_err(|error| match error.status {
        StatusCode::UNAUTHORIZED => {
            ApiError { message: "this link has been used, or has expired; make a new one".into(), ..error }
        }
        _ => error,
    })
}

/// Takes a link, or a token that may make one. The session is then the same as if that link had been opened.
async fn redeem_pasted(backend: &dyn Backend, request: &mut Parts, body: Body) -> ApiResult {
    let refused = |message| Err(ApiError::forbidden(Reason::NoPermit, message));
    if !backend.site().providers.is_empty() {
        return refused("this gateway has an identity provider; sign in there");
    }
    // No session exists yet for a CSRF token to be bound to.
    let differs = |name: &str, own: &str| request.headers.get(name).is_some_and(|value| value != own);
    let own_origin = Url::parse(&backend.site().base_url).map(|url| url.origin().ascii_serialization());
    if differs("sec-fetch-site", "same-origin") || differs("origin", &own_origin.unwrap_or_default()) {
        return refused("this form is not from the console; open the console under the gateway's base URL");
    }
    let form = read_request(request, body, MAX_FORM_BYTES).await.body?;
    let pasted = url::form_urlencoded::parse(&form).find(|(name, _)| name == "token");
    let mut link = pasted.map(|(_, text)| text.trim().to_owned()).unwrap_or_default();
    if !link.contains(LINK_PATH) {
        let route = routes().find(|route| route.operation == "POST /auth/console-links");
        let caller = Caller { presented: PresentedToken::token(link.as_bytes()), origin: backend.origin(request)? };
        let made = backend.call(route.ok_or_else(ApiError::not_found)?, caller, Request::default()).await?;
        link = made.body.unwrap_or_default().text("url").to_owned();
    }
    redeem_link(backend, request, link.split_once(LINK_PATH).map_or("", |(_, code)| code)).await
}

/// The last step of a login: sets the session's cookie, or says why there is none.
pub fn signed_in(site: &Site, answer: ApiResult) -> Response {
    secured(match answer {
        Ok(answered) => {
            (set_cookie(site, SESSION, answered.body.unwrap_or_default().text("secret")), Redirect::to("/console"))
                .into_response()
        }
        Err(error) => welcome(site, Some(&error), false),
    })
}

fn welcome(site: &Site, error: Option<&ApiError>, is_for_a_client: bool) -> Response {
    let body = html! {
        h1 { "Sign in" }
        @if is_for_a_client { p { "An MCP client asks to connect. Once you are signed in, you choose what it may do." } }
        @if let Some(error) = error { p.notice.bad role="alert" { (layout::sentence(&error.message)) } }
        @for provider in &site.providers {
            @let choice = provider.name.as_ref().map(|name| format!("={name}")).unwrap_or_default();
            p { a.button.primary href={ "/console/sign-in?provider" (choice) } { (provider.text) } }
        }
        @if site.providers.is_empty() {
            form.row method="post" action="/console/sign-in" {
                label { "Your token, or a link to the console" input type="password" name="token" required autocomplete="off"; }
                button.primary { "Sign in" }
            }
        }
        p.muted { "For a one-time link, run this where the gateway's data folder is:" }
        pre { "tiergate console --url " (site.base_url) }
    };
    (error.map_or(StatusCode::OK, |error| error.status), layout::bare("Sign in", body)).into_response()
}

pub async fn sign_out(request: &ConsoleRequest) -> Page {
    request.send("POST /auth/logout", &[], json!({})).await?;
    Ok((set_cookie(request.backend.site(), SESSION, ""), Redirect::to("/console/sign-in")).into_response())
}
