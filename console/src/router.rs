//! Which page answers which path.

use std::sync::Arc;

use axum::{
    Router,
    extract::{FromRef, Request, State},
    http::Method,
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use tiergate_admin_api::ApiError;

use crate::{
    assets,
    backend::Backend,
    layout,
    pages::{
        access, access_review, activation, consent, decision, editor, evidence, feed, forms, intents, live, mine,
        readers, recipes, review, runs, sign_in, versions,
    },
    request::{ConsoleRequest, way_back},
    response::{Page, secured},
};

/// The console's paths, for a router whose state has a [`Backend`].
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S>
where
    Arc<dyn Backend>: FromRef<S>,
{
    ["/console", "/console/", "/console/{*page}"]
        .into_iter()
        .fold(Router::new(), |router, path| router.route(path, get(serve).post(serve)))
}

async fn serve(State(backend): State<Arc<dyn Backend>>, http_request: Request) -> Response {
    let path = http_request.uri().path().trim_start_matches("/console").trim_matches('/');
    let steps: Vec<_> = path
        .split('/')
        .map(|step| url::form_urlencoded::parse(step.as_bytes()).map(|(name, _)| name).collect::<String>())
        .collect();
    let steps: Vec<_> = steps.iter().map(String::as_str).collect();
    let site = backend.site();
    let uri = http_request.uri().clone();
    let to_wanted_page = if path.is_empty() { way_back::resume(site, http_request.headers()) } else { None };
    secured(match steps[..] {
        ["assets", name] => assets::serve(name, http_request.headers()),
        ["sign-in"] => sign_in::sign_in(&*backend, http_request).await,
        _ => match ConsoleRequest::begin(&backend, http_request).await {
            Ok(Some(_)) if let Some(redirect) = to_wanted_page => redirect,
            Ok(Some(request)) => Box::pin(dispatch(&request, &steps))
                .await
                .unwrap_or_else(|error| layout::failure(Some(&request), &error)),
            // A user comes to these by a link from their agent, and often has no session yet.
            Ok(None) if matches!(steps[..], ["authorize"] | ["intents", _]) => way_back::sign_in_first(site, &uri),
            Ok(None) => Redirect::to("/console/sign-in").into_response(),
            Err(error) => layout::failure(None, &error),
        },
    })
}

async fn dispatch(request: &ConsoleRequest, steps: &[&str]) -> Page {
    match (request.method == Method::POST, steps) {
        (false, [""]) => Ok(Redirect::to("/console/decisions").into_response()),
        (false, ["decisions"]) => feed::page(request).await,
        (false, ["decisions", "feed"]) => feed::fragment(request).await,
        (false, ["decisions", "csv"]) => feed::csv(request).await,
        (false, ["decisions", id]) => decision::page(request, id).await,
        (_, ["evidence"]) => evidence::page(request).await,
        (false, ["evidence", "bundle"]) => {
            request.download("GET /audit/export", &request.given(&["document", "from", "to"])).await
        }
        (false, ["evidence", "checkpoint"]) => request.download("GET /audit/checkpoint", &[]).await,
        (false, ["policies"]) => versions::list(request).await,
        (_, ["policies", "edit"]) => editor::page(request).await,
        (false, ["policies", "recipes"]) => recipes::page(request).await,
        (_, ["policies", version]) => versions::page(request, version).await,
        (false, ["impacts", id]) => Ok(layout::fragment(review::impact(request, id).await?)),
        (false, ["access"]) => access::index(request).await,
        (_, ["access", "try"]) => decision::try_a_call(request).await,
        (false, ["access", "readers"]) => readers::page(request).await,
        (false, ["access", id]) => access::of(request, id).await,
        (false, ["access", id, "review"]) => access_review::page(request, id).await,
        (false, ["access", id, "review", "csv"]) => access_review::csv(request, id).await,
        (false, ["live"]) => live::page(request).await,
        (false, ["live", "now"]) => live::fragment(request).await,
        (false, ["mine"]) => mine::page(request).await,
        (false, ["mine", "runs", id]) => runs::page(request, id).await,
        (_, ["mine", "runs", id, "undo"]) => runs::undo::page(request, id).await,
        (false, ["intents", id]) => intents::page(request, id).await,
        (_, ["authorize"]) => consent::page(request).await,
        (true, ["sign-out"]) => sign_in::sign_out(request).await,
        (true, ["do", "activate"]) => activation::activate(request).await,
        (true, ["do", "roll-back"]) => activation::roll_back(request).await,
        (true, ["do", form]) => forms::carry_out(request, form).await,
        _ => Err(ApiError::missing("the console has no such page")),
    }
}
