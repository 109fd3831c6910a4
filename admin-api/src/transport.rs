//! Reads a request from HTTP, and writes a download to it.

use std::{io::Read, time::Duration};

use axum::{
    RequestPartsExt,
    body::{Body, to_bytes},
    extract::RawPathParams,
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use tokio::{task::block_in_place, time::timeout};

use crate::{
    error::ApiError,
    handler::{Download, Request},
};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A body that is too large or too slow becomes an error inside the request, so that the call is still decided.
pub async fn read_request(parts: &mut Parts, body: Body, max_body_bytes: usize) -> Request {
    let body = read_body(body, max_body_bytes).await;
    let params = parts.extract::<RawPathParams>().await.ok();
    let params = params.iter().flatten().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    let media_type = parts.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    let is_json = media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json"));
    Request { params, is_json, query: parts.uri.query().unwrap_or_default().to_owned(), body }
}

/// Streams the file as an attachment.
pub fn download_response(Download { media_type, file_name, mut content, next_cursor }: Download) -> Response {
    let chunks = std::iter::from_fn(move || {
        let mut chunk = Vec::new();
        let read = block_in_place(|| content.by_ref().take(256 << 10).read_to_end(&mut chunk));
        read.map(|bytes| (bytes > 0).then_some(chunk)).transpose()
    });
    let headers = [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\"")),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".to_owned()),
    ];
    (
        headers,
        next_cursor.map(|cursor| [("tiergate-next-cursor", cursor)]),
        Body::from_stream(futures_util::stream::iter(chunks)),
    )
        .into_response()
}

async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>, ApiError> {
    match timeout(BODY_TIMEOUT, to_bytes(body, limit)).await {
        Ok(Ok(bytes)) => Ok(bytes.into()),
        Ok(Err(_)) => Err(ApiError::invalid(format!("the body is over {} KiB, or was cut short", limit >> 10))
            .with_status(StatusCode::PAYLOAD_TOO_LARGE)),
        Err(_) => Err(ApiError::invalid("the body took too long to arrive").with_status(StatusCode::REQUEST_TIMEOUT)),
    }
}
