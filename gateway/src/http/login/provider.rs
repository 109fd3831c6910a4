//! The identity provider. It is first asked at the first login, so the gateway starts without it.

use std::{error::Error, sync::Arc, time::Duration};

use openidconnect::{
    AccessToken, AdditionalClaims, AuthType, AuthorizationCode, ClaimsVerificationError, ClientId, CsrfToken,
    EndpointMaybeSet, EndpointNotSet, EndpointSet, IdToken, IdTokenClaims, JsonWebKeySet, Nonce, OAuth2TokenResponse,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RequestTokenError, Scope, TokenResponse, UserInfoClaims,
    UserInfoError,
    core::{
        CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod, CoreGenderClaim, CoreIdTokenVerifier,
        CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreProviderMetadata,
    },
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_admin_api::{ApiError, Object};
use tiergate_policies::Timestamp;
use tokio::time::Instant;
use url::Url;

use super::{Code, Exchange, client::ProviderClient, profile::Profile, refused};
use crate::{failure::Failure, settings::Oidc};

/// After this long, a key that the provider has withdrawn is no longer trusted.
const MAX_AGE: Duration = Duration::from_secs(3600);
/// Tokens under unknown keys cannot make the gateway ask the provider more often than this.
const MIN_REFETCH_INTERVAL: Duration = Duration::from_secs(5);

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;
type Token = IdToken<OtherClaims, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm>;
type Claims = IdTokenClaims<OtherClaims, CoreGenderClaim>;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct OtherClaims {
    #[serde(flatten)]
    all: Object,
}

impl AdditionalClaims for OtherClaims {}

/// The OpenID Connect provider, with its cached metadata and keys.
pub struct Provider {
    pub(super) settings: Oidc,
    http: ProviderClient,
    known: Mutex<Option<(Arc<CoreProviderMetadata>, Instant)>>,
    last_refetch: Mutex<Option<Instant>>,
}

impl Provider {
    pub fn new(settings: Oidc) -> Result<Self, Failure> {
        Ok(Self {
            http: ProviderClient::new(&settings)?,
            settings,
            known: Mutex::default(),
            last_refetch: Mutex::default(),
        })
    }

    pub fn is_named(&self, issuer: &str) -> bool {
        issuer.trim_end_matches('/') == self.settings.issuer_key()
    }

    pub async fn login_url(
        &self,
        redirect_uri: String,
        state: String,
        nonce: String,
        verifier: String,
    ) -> Result<Url, ApiError> {
        let client = self.client(&*self.metadata().await?).set_redirect_uri(redirect(redirect_uri)?);
        let (url, ..) = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || CsrfToken::new(state), || Nonce::new(nonce))
            .add_scopes(self.settings.scopes.iter().filter(|scope| *scope != "openid").cloned().map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(verifier)))
            .url();
        Ok(url)
    }

    pub(super) async fn redeem(
        &self,
        Code { code, code_verifier, redirect_uri, nonce }: Code,
    ) -> Result<Profile, ApiError> {
        let client = self.client(&*self.metadata().await?).set_redirect_uri(redirect(redirect_uri)?);
        let request = client.exchange_code(AuthorizationCode::new(code)).map_err(|error| down(&error))?;
        let tokens = request.set_pkce_verifier(PkceCodeVerifier::new(code_verifier)).request_async(&self.http).await;
        let tokens = tokens.map_err(|error| match error {
            RequestTokenError::ServerResponse(answer) => refused(format!("the provider refused the code: {answer}")),
            other => down(&other),
        })?;
        let id_token = tokens.id_token().ok_or_else(|| refused("the provider gave no ID token"))?.to_string();
        self.profile(Exchange { id_token, access_token: Some(tokens.access_token().secret().clone()), nonce }).await
    }

    pub(super) async fn profile(
        &self,
        Exchange { id_token, access_token, nonce }: Exchange,
    ) -> Result<Profile, ApiError> {
        let token: Token =
            id_token.trim().parse().map_err(|error| refused(format!("this is not an ID token: {error}")))?;
        let mut metadata = self.metadata().await?;
        let mut verified = self.verify(&metadata, &token, nonce.as_deref());
        if matches!(verified, Err(ClaimsVerificationError::SignatureVerification(_))) && self.may_refetch() {
            metadata = self.discover().await?;
            verified = self.verify(&metadata, &token, nonce.as_deref());
        }
        let verified = verified.map_err(|error| refused(with_causes(&error)))?;
        let mut claims = as_object(&verified);

        let lacking =
            self.settings.deciding_claims().find(|name| Profile::claim(&claims, name).is_none()).map(str::to_owned);
        let is_whole =
            lacking.is_none() && ["email", "email_verified", "name"].iter().all(|name| claims.contains_key(*name));
        if metadata.userinfo_endpoint().is_some() && !is_whole && !Profile::has_overage(&self.settings, &claims) {
            match (access_token, lacking) {
                (Some(token), _) => Profile::complete(&mut claims, self.userinfo(&metadata, token, &verified).await?),
                // To take it as absent would let a user shed a tag or a role that a policy forbids by.
                (None, Some(name)) => {
                    return Err(ApiError::invalid(format!(
                        "the ID token has no `{name}`; send `accessToken` too, for userinfo"
                    )));
                }
                (None, None) => {}
            }
        }
        Profile::new(
            &self.settings,
            &claims,
            Timestamp::from_millis(verified.issue_time().timestamp_millis()).min(Timestamp::now().whole_second()),
        )
    }

    fn verify(
        &self,
        metadata: &CoreProviderMetadata,
        token: &Token,
        nonce: Option<&str>,
    ) -> Result<Claims, ClaimsVerificationError> {
        // As a public client, which accepts no signature made with the client secret.
        let verifier = CoreIdTokenVerifier::new_public_client(
            self.client_id(),
            metadata.issuer().clone(),
            metadata.jwks().clone(),
        )
        .set_allowed_algs(metadata.id_token_signing_alg_values_supported().clone())
        .set_other_audience_verifier_fn(|_| true);
        let claims = match nonce {
            Some(nonce) => token.claims(&verifier, &Nonce::new(nonce.to_owned())),
            None => token.claims(&verifier, |_: Option<&Nonce>| Ok(())),
        }?;
        match claims.authorized_party() {
            Some(party) if *party == self.client_id() => Ok(claims.clone()),
            None if claims.audiences().iter().all(|audience| **audience == self.settings.client_id) => {
                Ok(claims.clone())
            }
            _ => Err(ClaimsVerificationError::InvalidAudience("`azp` must name this gateway's client".into())),
        }
    }

    async fn userinfo(&self, metadata: &CoreProviderMetadata, token: String, of: &Claims) -> Result<Object, ApiError> {
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(refused("the access token has characters that no token has"));
        }
        let client = self.client(metadata);
        let request =
            client.user_info(AccessToken::new(token), Some(of.subject().clone())).map_err(|error| down(&error))?;
        let info: Result<UserInfoClaims<OtherClaims, CoreGenderClaim>, _> = request.request_async(&self.http).await;
        info.map(|info| as_object(&info)).map_err(|error| match error {
            UserInfoError::Request(_) => down(&error),
            _ => refused(format!("userinfo: {}", with_causes(&error))),
        })
    }

    fn client_id(&self) -> ClientId {
        ClientId::new(self.settings.client_id.clone())
    }

    fn client(&self, metadata: &CoreProviderMetadata) -> Client {
        let methods = metadata.token_endpoint_auth_methods_supported();
        let takes_basic = methods.is_none_or(|methods| methods.contains(&CoreClientAuthMethod::ClientSecretBasic));
        CoreClient::from_provider_metadata(metadata.clone(), self.client_id(), self.settings.client_secret.clone())
            .set_auth_type(if takes_basic { AuthType::BasicAuth } else { AuthType::RequestBody })
    }

    fn may_refetch(&self) -> bool {
        let mut last = self.last_refetch.lock();
        last.is_none_or(|last| last.elapsed() >= MIN_REFETCH_INTERVAL) && {
            *last = Some(Instant::now());
            true
        }
    }

    async fn metadata(&self) -> Result<Arc<CoreProviderMetadata>, ApiError> {
        let known = self.known.lock().clone().filter(|(_, fetched)| fetched.elapsed() < MAX_AGE);
        match known {
            Some((metadata, _)) => Ok(metadata),
            None => self.discover().await,
        }
    }

    /// The library's own discovery refuses an issuer that differs by a trailing slash.
    async fn discover(&self) -> Result<Arc<CoreProviderMetadata>, ApiError> {
        let url = format!("{}/.well-known/openid-configuration", self.settings.issuer_key());
        let request = axum::http::Request::get(&url).body(Vec::new()).map_err(|error| down(&error))?;
        let response = self.http.send(request).await.map_err(|error| down(&error))?;
        let metadata: CoreProviderMetadata = serde_json::from_slice(response.body()).map_err(|error| {
            unusable(format!("{url} answers {} and no discovery document: {error}", response.status()))
        })?;
        if !self.is_named(metadata.issuer()) {
            return Err(unusable(format!("it calls itself {}, and not {}", **metadata.issuer(), self.settings.issuer)));
        }
        let keys = JsonWebKeySet::fetch_async(metadata.jwks_uri(), &self.http).await.map_err(|error| down(&error))?;
        let metadata = Arc::new(metadata.set_jwks(keys));
        *self.known.lock() = Some((Arc::clone(&metadata), Instant::now()));
        Ok(metadata)
    }
}

fn redirect(uri: String) -> Result<RedirectUrl, ApiError> {
    RedirectUrl::new(uri).map_err(|error| ApiError::invalid(format!("`redirectUri` is not an address: {error}")))
}

fn as_object(claims: &impl Serialize) -> Object {
    if let Value::Object(claims) = json!(claims) { claims } else { Object::new() }
}

fn with_causes(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| (*error).source())
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}

fn down(error: &(dyn Error + 'static)) -> ApiError {
    unusable(with_causes(error))
}

fn unusable(cause: String) -> ApiError {
    tracing::warn!(cause, "the identity provider cannot be used");
    ApiError::unavailable(format!("the identity provider cannot be used: {cause}"))
}
