//! The HTTP request that opens a socket.

use std::{io, sync::Arc};

use axum::{
    RequestPartsExt,
    extract::{RawPathParams, Request, State},
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tiergate_admin_api::ApiError;
use tiergate_authorizer::PresentedToken;
use tiergate_policies::{Channel, DocId, Reason};
use tokio_rustls::server::TlsStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::rest;
use crate::socket::{Session, SocketServices, Tcp, connection};

const SUBPROTOCOL: &str = "tiergate.v1";

pub async fn upgrade(State(services): State<Arc<SocketServices>>, request: Request) -> Response {
    accept(services, request).await.unwrap_or_else(rest::error_response)
}

async fn accept(services: Arc<SocketServices>, request: Request) -> Result<Response, ApiError> {
    let (mut parts, _) = request.into_parts();
    let params = parts.extract::<RawPathParams>().await.map_err(|_| ApiError::not_found())?;
    let only_doc: Option<DocId> = params.iter().next().map(|(_, id)| id.parse()).transpose()?;

    let headers = &parts.headers;
    let upgrade = parts.extensions.remove::<OnUpgrade>();
    let is_websocket = listed(headers, header::UPGRADE).any(|name| name.eq_ignore_ascii_case("websocket"))
        && listed(headers, header::SEC_WEBSOCKET_VERSION).any(|version| version == "13");
    let (true, Some(key), Some(upgrade)) = (is_websocket, headers.get(header::SEC_WEBSOCKET_KEY), upgrade) else {
        return Err(ApiError::invalid("this route takes WebSocket connections only"));
    };

    let protocols = || listed(headers, header::SEC_WEBSOCKET_PROTOCOL);
    let speaks_ours = protocols().any(|name| name == SUBPROTOCOL);
    let in_protocols = protocols().find(|name| speaks_ours && *name != SUBPROTOCOL);
    let token = rest::bearer(headers).or_else(|| in_protocols.map(|token| PresentedToken::token(token.as_bytes())));

    if !services.settings.origins.allows(headers, &services.settings.base_url()) {
        return Err(ApiError::forbidden(
            Reason::NoPermit,
            "this page's origin is not among the gateway's allowed_origins",
        ));
    }
    let origin = services.settings.proxies.origin(&parts, Channel::WebSocket)?;
    let mut session = Session::new(Arc::clone(&services), origin, only_doc);
    if let Some(token) = token {
        let token = services.tokens.resolve(token).await.map_err(|refusal| ApiError::unavailable(refusal.message))?;
        session.authenticate(token).await.map_err(|(refusal, decision_id)| match refusal.reason {
            Reason::Unavailable => ApiError::unavailable(refusal.message),
            reason if reason.is_about_a_limit() => ApiError {
                decision_id,
                ..ApiError::rate_limited(reason, refusal.message, refusal.retry_after.unwrap_or_default())
            },
            reason => ApiError { decision_id, ..ApiError::unauthorized(reason, refusal.message) },
        })?;
    }
    tokio::spawn(async move {
        if let Ok(stream) = upgrade.await
            && let Err(error) = start_socket(stream, session).await
        {
            tracing::warn!(%error, "cannot start a socket");
        }
    });

    let accept = derive_accept_key(key.as_bytes());
    let handshake =
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket"), (header::SEC_WEBSOCKET_ACCEPT, &accept)];
    let protocol = speaks_ours.then_some([(header::SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL)]);
    Ok((StatusCode::SWITCHING_PROTOCOLS, handshake, protocol, ()).into_response())
}

/// Takes the stream back from the HTTP server.
async fn start_socket(stream: Upgraded, session: Session) -> io::Result<()> {
    match stream.downcast::<TokioIo<Tcp>>() {
        Ok(plain) => connection::start(plain.io.into_inner(), plain.read_buf.to_vec(), session).await,
        Err(stream) => {
            let tls = stream.downcast::<TokioIo<TlsStream<Tcp>>>().map_err(|_| io::Error::other("unknown stream"))?;
            connection::start(tls.io.into_inner(), tls.read_buf.to_vec(), session).await
        }
    }
}

fn listed(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}
