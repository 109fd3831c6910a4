//! The web console. It has no way of its own to the store: a page is made of REST calls through the
//! gate, under the visitor's session.

mod access;
mod acts;
mod assets;
mod chart;
mod decision;
mod editor;
mod evidence;
mod feed;
mod fields;
mod frame;
mod grants;
mod live;
mod mine;
mod review;
mod session;
mod versions;
mod visit;
mod widgets;

use std::sync::Arc;

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderValue, Method, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use tiergate_admin_api::ApiError;

pub use self::session::signed_in;
use self::visit::Visit;
use crate::app::App;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

type Page = Result<Response, ApiError>;

pub fn routes() -> Router<Arc<App>> {
    ["/console", "/console/", "/console/{*page}"]
        .into_iter()
        .fold(Router::new(), |router, path| router.route(path, get(serve).post(serve)))
}

async fn serve(State(app): State<Arc<App>>, request: Request) -> Response {
    let path = request.uri().path().trim_start_matches("/console").trim_matches('/');
    let steps: Vec<_> = path
        .split('/')
        .map(|step| url::form_urlencoded::parse(step.as_bytes()).map(|(name, _)| name).collect::<String>())
        .collect();
    let steps: Vec<_> = steps.iter().map(String::as_str).collect();
    secured(match steps[..] {
        ["assets", name] => assets::serve(name, request.headers()),
        ["sign-in"] => session::sign_in(&app, request.into_parts().0).await,
        _ => match Visit::begin(&app, request).await {
            Ok(Some(visit)) => {
                Box::pin(dispatch(&visit, &steps)).await.unwrap_or_else(|error| frame::failure(Some(&visit), &error))
            }
            Ok(None) => Redirect::to("/console/sign-in").into_response(),
            Err(error) => frame::failure(None, &error),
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
        (false, ["impacts", id]) => Ok(frame::fragment(review::impact(visit, id).await?)),
        (false, ["access"]) => access::index(visit).await,
        (_, ["access", "try"]) => decision::try_a_call(visit).await,
        (false, ["access", id]) => access::of(visit, id).await,
        (false, ["live"]) => live::page(visit).await,
        (false, ["live", "now"]) => live::fragment(visit).await,
        (false, ["mine"]) => mine::page(visit).await,
        (true, ["sign-out"]) => session::sign_out(visit).await,
        (true, ["do", act]) => acts::carry_out(visit, act).await,
        _ => Err(ApiError::missing("the console has no such page")),
    }
}

fn secured(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
