//! One request by someone who is signed in, and the calls that its page makes.

mod json_fields;
mod names;
pub(crate) mod session;
pub(crate) mod way_back;

use std::{collections::BTreeSet, sync::Arc};

use axum::{extract, http::Method};
use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;
use sha2::{Digest, Sha256};
use tiergate_admin_api::{ApiError, ApiResult, Request, Route, download_response, read_request, routes};
use tiergate_authorizer::{Caller, PresentedToken};
use tiergate_policies::{AccessRequest, Action, Bundle, Reason, Target, Timestamp};
use tiergate_store::User;

pub use self::{
    json_fields::JsonFields,
    names::UserNames,
    session::{FLASH, SESSION, set_cookie},
};
use crate::{backend::Backend, response::Page};

/// A form can triple the bundle that it carries.
const MAX_FORM_BYTES: usize = 3 * Bundle::MAX_BYTES;

/// The names and values of a query or a form.
pub type Pairs<'a> = [(&'a str, &'a str)];

/// One request by a signed-in user. A page makes its REST calls through this.
pub struct ConsoleRequest {
    pub backend: Arc<dyn Backend>,
    pub user: User,
    pub method: Method,
    /// The path and the query.
    pub here: String,
    pub csrf: String,
    /// Whether the last form went well, and what it did.
    pub flash: Option<(bool, String)>,
    /// Those of the form, and then those of the query.
    pub fields: Vec<(String, String)>,
    caller: Caller,
}

impl ConsoleRequest {
    /// `None` if nobody is signed in.
    pub async fn begin(backend: &Arc<dyn Backend>, http_request: extract::Request) -> Result<Option<Self>, ApiError> {
        let (mut parts, body) = http_request.into_parts();
        let Some(secret) = session::cookie(backend.site(), &parts.headers, SESSION).map(str::to_owned) else {
            return Ok(None);
        };
        let Some((user, token)) = session::resume(&**backend, &secret) else { return Ok(None) };
        let form = read_request(&mut parts, body, MAX_FORM_BYTES).await;
        let body = form.body?;
        let query = form.query;
        let fields = [&*body, query.as_bytes()]
            .into_iter()
            .flat_map(|encoded| url::form_urlencoded::parse(encoded).into_owned());
        let flash = session::cookie(backend.site(), &parts.headers, FLASH)
            .and_then(|text| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text).ok()?).ok());
        let request = Self {
            backend: Arc::clone(backend),
            user,
            here: parts.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
            csrf: URL_SAFE_NO_PAD.encode(Sha256::digest(format!("csrf {secret}"))),
            flash,
            fields: fields.collect(),
            caller: Caller { presented: PresentedToken::token(token.as_bytes()), origin: backend.origin(&parts)? },
            method: parts.method.clone(),
        };
        let is_foreign = parts.headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin");
        // By their hashes, so that the time to compare them tells nothing.
        if request.method == Method::POST
            && (is_foreign || Sha256::digest(request.field("csrf")) != Sha256::digest(&request.csrf))
        {
            return Err(ApiError::forbidden(
                Reason::NoPermit,
                "this form is not from the console, or from an earlier session; open its page again",
            ));
        }
        Ok(Some(request))
    }

    pub fn field(&self, name: &str) -> &str {
        self.fields.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim())
    }

    /// Those of these fields that are filled in. A browser gives a time without its zone, and it is taken for UTC.
    pub fn given(&self, names: &[&'static str]) -> Vec<(&'static str, String)> {
        let complete = |name: &str, value: &str| match (name, value.len()) {
            ("from" | "to" | "since" | "expiresAt" | "accessExpiresAt", 10) => format!("{value}T00:00:00Z"),
            ("from" | "to" | "since" | "expiresAt" | "accessExpiresAt", 16) => format!("{value}:00Z"),
            _ => value.to_owned(),
        };
        names
            .iter()
            .filter(|name| !self.field(name).is_empty())
            .map(|name| (*name, complete(name, self.field(name))))
            .collect()
    }

    /// For choosing what to offer. Whatever is offered is decided again when it is done.
    pub fn may(&self, action: Action, target: Target) -> bool {
        self.may_make(AccessRequest::new(action, target))
    }

    /// Like [`Self::may`], for a call with arguments.
    pub fn may_make(&self, mut call: AccessRequest) -> bool {
        let authorizer = self.backend.authorizer();
        if let Target::Doc(name) | Target::Tier(name, _) = &mut call.target {
            *name = authorizer.index.read().id_behind(name.clone());
        }
        authorizer.probe(&self.caller, call, Timestamp::now()).decision.is_allow()
    }

    /// `params` fill the operation's path, in order.
    async fn pass(&self, operation: &str, params: &[&str], query: String, body: Vec<u8>) -> ApiResult {
        let route = routes().find(|route| route.operation == operation).ok_or_else(ApiError::not_found)?;
        let names = route.path.split('/').filter_map(|step| step.strip_prefix('{')?.strip_suffix('}'));
        let params = names.zip(params).map(|(name, value)| (name.to_owned(), (*value).to_owned())).collect();
        self.backend.call(route, self.caller.clone(), Request { params, query, is_json: true, body: Ok(body) }).await
    }

    pub async fn get(
        &self,
        operation: &str,
        params: &[&str],
        query: &[(&str, impl AsRef<str> + Sync)],
    ) -> Result<Value, ApiError> {
        Ok(self.pass(operation, params, encoded(query), Vec::new()).await?.body.unwrap_or_default())
    }

    pub async fn read(&self, operation: &str, params: &[&str]) -> Result<Value, ApiError> {
        self.get(operation, params, &[] as &Pairs).await
    }

    /// The first 500 of a list, or with the field `cursor` the next.
    pub async fn list(&self, operation: &str, params: &[&str], cursor: &'static str) -> Result<Value, ApiError> {
        let cursor = Some(("cursor", self.field(cursor))).filter(|(_, value)| !value.is_empty());
        self.get(operation, params, &cursor.into_iter().chain([("limit", "500")]).collect::<Vec<_>>()).await
    }

    pub async fn send(&self, operation: &str, params: &[&str], body: Value) -> Result<Value, ApiError> {
        Ok(self.pass(operation, params, String::new(), body.to_string().into()).await?.body.unwrap_or_default())
    }

    /// Like [`Self::send`], for a route that has no path.
    pub async fn send_to(&self, route: &'static Route, body: Value) -> Result<Value, ApiError> {
        let request = Request { is_json: true, body: Ok(body.to_string().into()), ..Request::default() };
        Ok(self.backend.call(route, self.caller.clone(), request).await?.body.unwrap_or_default())
    }

    /// When the credentials end that this session obtains. Those of a login outlast it.
    pub fn latest_end_of_credentials(&self) -> Option<Timestamp> {
        let authorizer = self.backend.authorizer();
        let id = self.caller.presented.credential(authorizer).capability()?.claims.root.source.as_ref()?;
        authorizer.index.read().sources().get(id).filter(|session| !session.is_login())?.expires_at
    }

    pub async fn file(
        &self,
        operation: &str,
        query: &[(&str, String)],
    ) -> Result<tiergate_admin_api::Download, ApiError> {
        self.pass(operation, &[], encoded(query), Vec::new()).await?.download.ok_or_else(ApiError::not_found)
    }

    pub async fn download(&self, operation: &str, query: &[(&str, String)]) -> Page {
        self.file(operation, query).await.map(download_response)
    }

    /// Like [`Self::download`], for an operation with `params` in its path.
    pub async fn download_of(&self, operation: &str, params: &[&str], query: &[(&str, String)]) -> Page {
        let answer = self.pass(operation, params, encoded(query), Vec::new()).await?;
        answer.download.map(download_response).ok_or_else(ApiError::not_found)
    }

    /// The names of the users who occur in these answers, if the signed-in user may list users.
    pub async fn names(&self, answers: &[&Value]) -> UserNames {
        let mut ids = BTreeSet::new();
        let mut open = answers.to_vec();
        while let Some(value) = open.pop() {
            match value {
                Value::String(id) if id.starts_with("user:") && *id != self.user.id.as_str() => {
                    _ = ids.insert(id.as_str())
                }
                Value::Array(items) => open.extend(items),
                Value::Object(fields) => open.extend(fields.values()),
                _ => {}
            }
        }
        let mut names = UserNames([(self.user.id.to_string(), self.user.name.clone())].into());
        if !ids.is_empty() && self.may(Action::UserList, Target::System) {
            let query = [("ids", Vec::from_iter(ids).join(",")), ("limit", "500".into())];
            let users = self.get("GET /users", &[], &query).await.unwrap_or_default();
            names.0.extend(
                users.list("items").iter().map(|user| (user.text("id").to_owned(), user.text("name").to_owned())),
            );
        }
        names
    }
}

pub fn encoded(pairs: &[(&str, impl AsRef<str>)]) -> String {
    url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.iter().map(|(name, value)| (name, value.as_ref())))
        .finish()
}
