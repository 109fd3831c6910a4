//! A REST request as a call through the gate.

mod host;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    Json, RequestPartsExt,
    body::{Body, to_bytes},
    extract::{self, ConnectInfo, RawPathParams},
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use host::CallerHost;
use tiergate_admin_api::{Api, ApiError, Call, Host, Reply, Request, Route};
use tiergate_policies::{Ask, Channel, Origin, Target};
use tiergate_store::{Change, DecisionId, Effect, Entry, Record, Turn};
use tokio::time::timeout;

use crate::{
    app::App,
    gate::{Caller, Decided, Kind, Permitted, Presented},
};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn handle(app: Arc<App>, route: &'static Route, request: extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let presented = bearer(&parts.headers).unwrap_or_else(Presented::nothing);
    let caller = Caller { presented, origin: origin(&parts, Channel::Rest) };
    let is_signed = caller.presented.credential(&app.gate.judge).capability().is_some();
    let body = read_body(body, if is_signed { route.max_body_bytes() } else { Route::MAX_BODY_BYTES }).await;
    let params = parts.extract::<RawPathParams>().await.ok();
    let params = params.iter().flatten().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    let media_type = parts.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    let is_json = media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json"));
    let request = Request { params, is_json, query: parts.uri.query().unwrap_or_default().to_owned(), body };

    // A request that names no resource is still decided, and recorded, before it is told why.
    let target = (route.target)(&request, &app.gate.store.index().read());
    let ask = Ask::new(route.action, target.clone().unwrap_or(Target::Unknown));
    let call = RestCall { app: Arc::clone(&app), route, request, caller: caller.clone(), ask: ask.clone(), target };
    let (id, mut response) = match app.gate.pass(caller, ask, Arc::new(call)).await {
        Ok((id, status, Some(body))) => (Some(id), (status, Json(body)).into_response()),
        Ok((id, status, None)) => (Some(id), status.into_response()),
        Err(error) if route.api == Api::Authzen => (error.decision_id, authzen_error_response(error)),
        Err(error) => (error.decision_id, error_response(error)),
    };
    let id = id.map(|id| id.to_string());
    tracing::debug!(operation = route.operation, status = response.status().as_u16(), decision_id = id, "request");
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(id) = id.and_then(|id| HeaderValue::try_from(id).ok()) {
        response.headers_mut().insert("tiergate-decision-id", id);
    }
    if let Some(request_id) = parts.headers.remove("x-request-id") {
        response.headers_mut().insert("x-request-id", request_id);
    }
    response
}

pub fn error_response(error: ApiError) -> Response {
    with_challenge(error.status, Json(error))
}

/// AuthZEN's errors are a message alone, under fewer statuses.
fn authzen_error_response(error: ApiError) -> Response {
    let status = match error.status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN | StatusCode::NOT_FOUND => error.status,
        other if other.is_client_error() => StatusCode::BAD_REQUEST,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    with_challenge(status, Json(error.message))
}

fn with_challenge(status: StatusCode, body: impl IntoResponse) -> Response {
    (status, (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]), body)
        .into_response()
}

/// A header of any other scheme is a token that fails, not the lack of one.
pub fn bearer(headers: &HeaderMap) -> Option<Arc<Presented>> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let token = value.split_at_checked("Bearer ".len()).filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
    Some(Presented::token(token.map_or(&[], |(_, token)| token.trim_ascii())))
}

pub fn origin(parts: &Parts, channel: Channel) -> Origin {
    let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>();
    Origin { ip: peer.map_or([0; 4].into(), |peer| peer.ip().to_canonical()), channel }
}

async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>, ApiError> {
    match timeout(BODY_TIMEOUT, to_bytes(body, limit)).await {
        Ok(Ok(bytes)) => Ok(bytes.into()),
        Ok(Err(_)) => Err(ApiError::invalid(format!("the body is over {} KiB, or was cut short", limit >> 10))
            .with_status(StatusCode::PAYLOAD_TOO_LARGE)),
        Err(_) => Err(ApiError::invalid("the body took too long to arrive").with_status(StatusCode::REQUEST_TIMEOUT)),
    }
}

struct RestCall {
    app: Arc<App>,
    route: &'static Route,
    request: Request,
    caller: Caller,
    ask: Ask,
    target: Result<Target, ApiError>,
}

impl RestCall {
    fn host(&self, now: tiergate_policies::Timestamp) -> CallerHost<'_> {
        CallerHost { app: &self.app, caller: &self.caller, operation: self.route.operation, now }
    }
}

type Answer = Result<(DecisionId, StatusCode, Option<serde_json::Value>), ApiError>;

impl Kind for Arc<RestCall> {
    /// The handler's result, and the further decisions that it took.
    type Plan = (Result<Reply, ApiError>, Vec<Record>);
    type Answer = Answer;

    fn operation(&self) -> &'static str {
        self.route.operation
    }

    fn enters_room(&self) -> bool {
        self.route.reads_content()
    }

    async fn prepare(&self, Permitted { permit, now, .. }: &Permitted) -> Self::Plan {
        let (gate, host) = (&self.app.gate, self.host(*now));
        let mut call = Call {
            permit,
            request: &self.request,
            now: *now,
            store: &gate.store,
            tokens: &*gate.judge.tokens,
            token: self.caller.presented.text(),
            host: &host,
            impacts: &self.app.impacts,
            also: Vec::new(),
        };
        ((self.route.handler)(&mut call).await, call.also)
    }

    fn changes_access((reply, _): &Self::Plan) -> bool {
        reply.as_ref().is_ok_and(|reply| Change::any_affects_access(&reply.changes))
    }

    async fn commit(
        self,
        permitted: Permitted,
        (reply, mut also): Self::Plan,
        mut record: Record,
        turn: Turn,
    ) -> Answer {
        match reply {
            Ok(Reply { status, body, changes, lineage, once_stored }) => {
                let mut entry = Entry::new(record).after(also).with_effect(&permitted.permit, Effect::Changes(changes));
                if let Some(lineage) = &lineage {
                    entry = entry.resting_on(lineage);
                }
                let stored = turn.commit(entry, |id| {
                    once_stored.into_iter().for_each(|begin| begin());
                    id
                });
                Ok((stored.await?, status, body))
            }
            Err(error) => {
                record.failure = Some(error.reason);
                // The caller is given the ID of the last row, which should be the one that denied.
                if let Some(denial) = also.last_mut().filter(|last| !last.decision.is_allow()) {
                    std::mem::swap(denial, &mut record);
                }
                fail(error, Entry::new(record).after(also), turn).await
            }
        }
    }

    async fn refuse(self, _: Arc<Decided>, record: Record, turn: Turn) -> Answer {
        let refusal = self.host(record.time).refusal(&self.ask, &record);
        let error = match &self.target {
            Err(unnamed) if refusal.status != StatusCode::UNAUTHORIZED => unnamed.clone(),
            _ => refusal,
        };
        fail(error, Entry::new(record), turn).await
    }
}

async fn fail(error: ApiError, entry: Entry, turn: Turn) -> Answer {
    Err(ApiError { decision_id: Some(turn.commit(entry, |id| id).await?), ..error })
}
