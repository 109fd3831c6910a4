//! The consent page, where a user connects an MCP client, and the list of those that are connected.

mod choice;
mod client_names;
mod connected;
mod form;

use axum::{
    http::{Method, header},
    response::{IntoResponse, Redirect, Response},
};
use maud::html;
use serde_json::json;
use tiergate_admin_api::{ApiError, CONSENT};
use url::Url;

use self::choice::Choice;
pub use self::{client_names::ClientNames, connected::card as connected_clients};
use crate::{
    authorization::{AuthorizationRequest, receiver},
    layout,
    request::{ConsoleRequest, JsonFields},
    response::{Page, secured},
};

pub async fn page(request: &ConsoleRequest) -> Page {
    let query = request.here.split_once('?').map_or("", |(_, query)| query);
    let asked = match request.backend.authorization_request(query).await {
        Ok(asked) => asked,
        Err(error) => return Ok(refused_authorization(&error, None)),
    };
    // A client writes the address that it opens, so nothing in that may choose for the user.
    if request.method != Method::POST {
        return form::show(request, &asked, None, None).await;
    }
    let choice = Choice::of(request)?;
    match request.field("do") {
        "allow" => match allow(request, &asked, &choice).await {
            Ok(code) => Ok(answer(&asked, &[("code", &code)])),
            Err(error) => form::show(request, &asked, Some(choice), Some(&error)).await,
        },
        "deny" => Ok(answer(&asked, &[("error", "access_denied"), ("error_description", "the user said no")])),
        _ => form::show(request, &asked, Some(choice), None).await,
    }
}

/// Returns the authorization code.
async fn allow(request: &ConsoleRequest, asked: &AuthorizationRequest, choice: &Choice) -> Result<String, ApiError> {
    let given = request.send_to(&CONSENT, json!(choice.as_consent_to(asked)?)).await?;
    Ok(given.text("code").to_owned())
}

fn answer(asked: &AuthorizationRequest, parameters: &[(&str, &str)]) -> Response {
    Redirect::to(asked.callback.with(parameters).as_str()).into_response()
}

/// The page for a client's request that cannot go on. `way_back` takes the error to the client, if the user wants to.
pub fn refused_authorization(error: &ApiError, way_back: Option<&Url>) -> Response {
    let body = html! {
        h1 { "This client cannot connect" }
        p role="alert" { (layout::sentence(&error.message)) }
        p.muted { "Nothing has been shared with it." }
        @if let Some(address) = way_back { p { a href=(address) { "Return to " (receiver(address)) } } }
    };
    let retry_after = error.retry_after.map(|seconds| [(header::RETRY_AFTER, seconds)]);
    secured((error.status, retry_after, layout::bare("Connect a client", body)).into_response())
}
