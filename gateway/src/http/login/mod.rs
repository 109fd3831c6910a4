//! Users whom others vouch for: by a login with OpenID Connect, or by an application's own JWT.
//!
//! Each way of logging in ends in the same two steps: the user's record is brought in line with what the provider
//! said, and the gate decides whether they get a session.

mod choice;
mod issuers;
mod jwt;
mod logout;
mod oidc;
mod popup;
mod user;

use std::{sync::Arc, time::Duration};

use axum::{
    extract::{self, State},
    http::{HeaderValue, request::Parts},
    response::Response,
};
use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_admin_api::{ApiError, ApiResult, LOGIN, Request, Route, login_request, read_request};
use tiergate_authorizer::{Caller, PresentedToken, local};
use tiergate_console::Site;
use tiergate_policies::{
    Action, Channel, Reason, Timestamp,
    capability::{CaveatSet, RateClass, RootClaims},
};
use tiergate_store::{Access, User};

pub use self::{
    issuers::{Issuers, resolve},
    jwt::ProviderClient,
    logout::{LogoutForm, back_channel_logout},
    popup::{CALLBACK_PATH, Callback, NAMED_CALLBACK_PATH, Start, callback, start, start_for_console},
    user::apply_settings,
};
use self::{
    jwt::{Jwt, refused},
    oidc::{Grant, Provider, Providers},
    user::{GrantedScopes, Profile, Proof, Provisioning},
};
use super::{RestApi, invitations, rest};
use crate::failure::Failure;

/// What the login routes work with.
pub struct Login {
    pub api: Arc<RestApi>,
    providers: Providers,
    /// A login can end in the console.
    pub console: Site,
}

impl Login {
    pub fn new(api: Arc<RestApi>) -> Result<Self, Failure> {
        let settings = &api.settings;
        settings.oidc.iter().for_each(user::warn_about_operators);
        user::warn_about_directory(settings, &api.gate.store.index().read());
        let buttons = settings.oidc.iter().map(choice::button).collect();
        let console = Site { base_url: settings.base_url(), providers: buttons };
        Ok(Self { providers: Providers::new(&settings.oidc)?, console, api })
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Exchange {
    #[serde(alias = "id_token")]
    id_token: String,
    /// For claims that the provider gives only at its userinfo endpoint.
    #[serde(alias = "access_token")]
    access_token: Option<String>,
    /// If given, the ID token must have it.
    nonce: Option<String>,
    /// If given, the ID token must be from the provider of this name.
    provider: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Code {
    code: String,
    code_verifier: String,
    redirect_uri: String,
    nonce: Option<String>,
    /// The name of the provider that gave the code. It is needed if there are several.
    provider: Option<String>,
}

/// What a provider has said of the user who logs in.
struct Verified<'a> {
    provider: &'a Provider,
    profile: Profile,
}

/// The gate's answer to a login.
struct Finished {
    answer: ApiResult,
    warning: Option<String>,
}

pub async fn exchange(State(login): State<Arc<Login>>, request: extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let request = read_request(&mut parts, body, Route::MAX_BODY_BYTES).await;
    let verified = async {
        login.providers.all()?;
        let Exchange { id_token, access_token, nonce, provider } = request.json()?;
        let id_token = Jwt::parse(&id_token)?;
        let provider = match provider {
            Some(name) => login.providers.named(Some(&name))?,
            None => login.providers.of(&id_token)?,
        };
        let profile = provider.profile(id_token, Grant { access_token, nonce, scopes: GrantedScopes::Unknown }).await?;
        Ok(Verified { provider, profile })
    };
    respond(&parts, finish(&login, &LOGIN, &parts, verified.await).await)
}

pub async fn redeem(State(login): State<Arc<Login>>, request: extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let request = read_request(&mut parts, body, Route::MAX_BODY_BYTES).await;
    let verified = async {
        login.providers.all()?;
        let code: Code = request.json()?;
        let provider = login.providers.named(code.provider.as_deref())?;
        Ok(Verified { provider, profile: provider.redeem(code).await? })
    };
    respond(&parts, finish(&login, &LOGIN, &parts, verified.await).await)
}

fn respond(request: &Parts, Finished { answer, warning }: Finished) -> Response {
    let mut response = rest::respond(&LOGIN, request, answer);
    if let Some(warning) = warning.and_then(|warning| HeaderValue::try_from(warning).ok()) {
        response.headers_mut().insert("tiergate-warning", warning);
    }
    response
}

/// A login that was refused goes through the gate too, so that it is on record.
async fn finish(
    login: &Login,
    route: &'static Route,
    request: &Parts,
    verified: Result<Verified<'_>, ApiError>,
) -> Finished {
    let mut warning = None;
    let answer = async {
        let origin = login.api.settings.proxies.origin(request, Channel::Rest)?;
        let vouched = async {
            let Verified { provider, profile } = verified?;
            let engine = Arc::clone(login.api.gate.store.index().read().engine());
            let profile = profile.typed_as(engine.attributes())?;
            let user = provision(login, provider, &profile).await?;
            warning = user::warning_for_login(&provider.mapping, &user);
            Ok::<_, ApiError>((vouch_for(login, user, &profile)?, login_request(&profile.login)))
        };
        let (presented, request) = match vouched.await {
            Err(error) if error.reason == Reason::TokenInvalid => {
                (PresentedToken::rejected(&format!("the login failed: {}", error.message)), Request::default())
            }
            vouched => vouched?,
        };
        rest::pass(&login.api, route, Caller { presented, origin }, request).await
    };
    let answer = answer.await;
    Finished { answer, warning }
}

async fn provision(login: &Login, provider: &Provider, profile: &Profile) -> Result<User, ApiError> {
    let store = &login.api.gate.store;
    let provisioning = Provisioning::new(profile, &provider.mapping, Proof::IdToken, &login.api.settings);
    if store.index().read().is_logged_out(&profile.subject, &profile.login) {
        return Err(refused("the provider has logged the user out since it issued this ID token"));
    }
    if provisioning.has_ended(&store.index().read(), None) {
        return Err(refused("the user was deleted after this ID token was issued; log in again"));
    }
    let plan = |access: &Access| match provisioning.user(access) {
        Ok(known) => provisioning.changes(access, known, Timestamp::now()).1,
        Err(_) => Vec::new(),
    };
    let stored = local::change(store, "provision", Action::UserCreate, plan).await;
    stored.map_err(|error| ApiError::unavailable(error.to_string()))?;

    let user = provisioning.user(&store.index().read())?.cloned();
    let user = user.ok_or_else(|| ApiError::conflict("the user was deleted during the login; try again"))?;
    if !user.is_suspended() && !provisioning.has_ended(&store.index().read(), Some(&user)) {
        invitations::accept_pending(&login.api, &user.id).await;
    }
    Ok(user)
}

/// Returns a token that can do nothing but ask for a session, and never leaves the process.
fn vouch_for(login: &Login, user: User, profile: &Profile) -> Result<Arc<PresentedToken>, ApiError> {
    let root = RootClaims {
        subject: user.id,
        rate_class: RateClass::Standard,
        // So an ID token from before a revocation of its user starts no session.
        issued_at: profile.issued_at,
        access_version: login.api.gate.store.index().version(),
        source: None,
        ancestors: Vec::new(),
    };
    let actions = Some(vec![Action::SessionCreate]);
    let expires_at = Some(Timestamp::now().plus(Duration::from_secs(60)));
    let token =
        login.api.gate.authorizer.tokens.issue(&root, &CaveatSet { actions, expires_at, ..CaveatSet::default() })?;
    Ok(PresentedToken::token(token.text.as_bytes()))
}
