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
    pages::{access, decision, editor, evidence, feed, forms, live, mine, review, sign_in, versions},
    request::Visit,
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

async fn serve(State(backend): State<Arc<dyn Backend>>, request: Request) -> Response {
    let path = request.uri().path().trim_start_matches("/console").trim_matches('/');
    let steps: Vec<_> = path
        .split('/')
        .map(|step| url::form_urlencoded::parse(step.as_bytes()).map(|(name, _)| name).collect::<String>())
        .collect();
    let steps: Vec<_> = steps.iter().map(String::as_str).collect();
    secured(match steps[..] {
        ["assets", name] => assets::serve(name, request.headers()),
        ["sign-in"] => sign_in::sign_in(&*backend, request.into_parts().0).await,
        _ => match Visit::begin(&backend, request).await {
            Ok(Some(visit)) => {
                Box::pin(dispatch(&visit, &steps)).await.unwrap_or_else(|error| layout::failure(Some(&visit), &error))
            }
            Ok(None) => Redirect::to("/console/sign-in").into_response(),
            Err(error) => layout::failure(None, &error),
        },
    })
}

async fn dispatch(visit: &Visit, steps: &[&str]) -> Page {
    match (visit.method == Method::POST, steps) {
        (false, [""]) => Ok(Redirect::to("/console/decisions").into_response()),
        (false, ["decisions"]) => feed::page(visit).await,
        (false, ["decisions", "feed"]) => feed::fragment(visit).await,
        (false, ["decisions", "csv"]) => feed::csv(visit).await,
        (false, ["decisions", id]) => decision::page(visit, id).await,
        (_, ["evidence"]) => evidence::page(visit).await,
        (false, ["evidence", "bundle"]) => {
            visit.download("GET /audit/export", &visit.given(&["document", "from", "to"])).await
        }
        (false, ["evidence", "checkpoint"]) => visit.download("GET /audit/checkpoint", &[]).await,
        (false, ["policies"]) => versions::list(visit).await,
        (_, ["policies", "edit"]) => editor::page(visit).await,
        (_, ["policies", version]) => versions::page(visit, version).await,
        (false, ["impacts", id]) => Ok(layout::fragment(review::impact(visit, id).await?)),
        (false, ["access"]) => access::index(visit).await,
        (_, ["access", "try"]) => decision::try_a_call(visit).await,
        (false, ["access", id]) => access::of(visit, id).await,
        (false, ["live"]) => live::page(visit).await,
        (false, ["live", "now"]) => live::fragment(visit).await,
        (false, ["mine"]) => mine::page(visit).await,
        (true, ["sign-out"]) => sign_in::sign_out(visit).await,
        (true, ["do", act]) => forms::carry_out(visit, act).await,
        _ => Err(ApiError::missing("the console has no such page")),
    }
}
