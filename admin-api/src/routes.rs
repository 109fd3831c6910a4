//! Every route, with the action that it needs and the resource that it needs it on.

use http::Method;
use tiergate_policies::{Action, Bundle, Target};
use tiergate_store::Access;

use crate::{
    ApiError, BoxFuture, Call, Reply, Request, activation, authzen, documents, explanations, grants, impacts, members,
    policies, revocations, tokens, users, workspaces,
};

type Handler = for<'a> fn(&'a mut Call<'_>) -> BoxFuture<'a, Result<Reply, ApiError>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Api {
    /// Below `/api/v1`.
    Rest,
    /// At the root, with errors in the form that its specification gives.
    Authzen,
}

pub struct Route {
    pub api: Api,
    pub method: Method,
    pub path: &'static str,
    /// The method and the path, as the audit log has them.
    pub operation: &'static str,
    pub action: Action,
    pub target: fn(&Request, &Access) -> Result<Target, ApiError>,
    pub handler: Handler,
}

impl Route {
    pub const MAX_BODY_BYTES: usize = 256 << 10;

    pub fn full_path(&self) -> String {
        format!("{}{}", if self.api == Api::Rest { "/api/v1" } else { "" }, self.path)
    }

    /// Whether its handler asks the host for a room's content, and for nothing else.
    pub fn reads_content(&self) -> bool {
        self.path.ends_with("/content")
    }

    pub fn max_body_bytes(&self) -> usize {
        // Escaping for JSON can double a bundle.
        if matches!(self.action, Action::PolicyCreate | Action::PolicyImpact) {
            2 * Bundle::MAX_BYTES
        } else {
            Self::MAX_BODY_BYTES
        }
    }
}

macro_rules! routes {
    ($api:expr; $($method:ident $path:literal => $action:ident on $target:path, $handler:path;)+) => {
        &[$(Route {
            api: $api,
            method: Method::$method,
            path: $path,
            operation: concat!(stringify!($method), " ", $path),
            action: Action::$action,
            target: $target,
            handler: |call| Box::pin($handler(call)),
        },)+]
    };
}

pub fn routes() -> impl Iterator<Item = &'static Route> {
    REST.iter().chain(AUTHZEN)
}

static REST: &[Route] = routes! {
    Api::Rest;

    POST "/users" => UserCreate on system, users::create;
    GET "/users" => UserList on system, users::list;
    GET "/users/{id}" => UserGet on users::in_path, users::get;
    DELETE "/users/{id}" => UserDelete on users::in_path, users::delete;

    POST "/workspaces" => WorkspaceCreate on system, workspaces::create;
    GET "/workspaces" => WorkspaceList on system, workspaces::list;
    GET "/workspaces/{id}" => WorkspaceGet on workspaces::in_path, workspaces::get;
    DELETE "/workspaces/{id}" => WorkspaceDelete on workspaces::in_path, workspaces::delete;

    GET "/workspaces/{id}/roles" => MemberList on workspaces::in_path, members::list_roles;
    GET "/workspaces/{id}/roles/{role}/members" => MemberList on workspaces::in_path, members::list;
    PUT "/workspaces/{id}/roles/{role}/members/{subject}" => MemberAdd on workspaces::in_path, members::add;
    DELETE "/workspaces/{id}/roles/{role}/members/{subject}" => MemberRemove on workspaces::in_path, members::remove;

    POST "/documents" => DocumentCreate on documents::home_in_body, documents::create;
    GET "/documents" => DocumentList on system, documents::list;
    GET "/documents/{id}" => Read on documents::least_restricted_tier, documents::get;
    DELETE "/documents/{id}" => DocumentDelete on documents::in_path, documents::delete;
    GET "/documents/{id}/tiers/{tier}/content" => Read on documents::tier_in_path, documents::content;

    POST "/grants" => GrantCreate on grants::resource_in_body, grants::create;
    GET "/grants" => GrantList on grants::resource_in_query, grants::list;
    GET "/grants/{id}" => GrantGet on grants::resource_of_grant, grants::get;
    DELETE "/grants/{id}" => GrantDelete on grants::resource_of_grant, grants::delete;

    POST "/tokens" => TokenIssue on system, tokens::issue;
    GET "/tokens" => TokenList on system, tokens::list;
    POST "/revocations" => RevocationCreate on system, revocations::create;
    GET "/revocations" => RevocationList on system, revocations::list;

    POST "/policies" => PolicyCreate on system, policies::create;
    GET "/policies" => PolicyList on system, policies::list;
    GET "/policies/{version}" => PolicyGet on system, policies::get;
    GET "/policies/{version}/diff" => PolicyGet on system, policies::diff;
    POST "/policies/{version}/activate" => PolicyActivate on activation::in_path, activation::activate;
    POST "/policies/rollback" => PolicyActivate on activation::previous, activation::activate;
    PUT "/policies/{version}/shadow" => PolicyShadow on system, activation::start_shadow;
    DELETE "/policies/{version}/shadow" => PolicyShadow on system, activation::stop_shadow;
    GET "/policies/{version}/disagreements" => PolicyShadow on system, activation::disagreements;

    POST "/impacts" => PolicyImpact on system, impacts::start;
    GET "/impacts/{id}" => PolicyImpact on system, impacts::get;
    GET "/decisions/{id}/explanation" => DecisionExplain on system, explanations::past;
    POST "/explanations" => DecisionExplain on system, explanations::hypothetical;
};

static AUTHZEN: &[Route] = routes! {
    Api::Authzen;

    POST "/access/v1/evaluation" => AuthzenEvaluate on system, authzen::evaluation;
    POST "/access/v1/evaluations" => AuthzenEvaluate on system, authzen::evaluations;
    POST "/access/v1/search/subject" => AuthzenSearch on system, authzen::search::subjects;
    POST "/access/v1/search/resource" => AuthzenSearch on system, authzen::search::resources;
    POST "/access/v1/search/action" => AuthzenSearch on system, authzen::search::actions;
    POST "/{namespace}/access/v1/evaluation" => AuthzenEvaluate on system, authzen::evaluation;
    POST "/{namespace}/access/v1/evaluations" => AuthzenEvaluate on system, authzen::evaluations;
    POST "/{namespace}/access/v1/search/subject" => AuthzenSearch on system, authzen::search::subjects;
    POST "/{namespace}/access/v1/search/resource" => AuthzenSearch on system, authzen::search::resources;
    POST "/{namespace}/access/v1/search/action" => AuthzenSearch on system, authzen::search::actions;
};

fn system(_: &Request, _: &Access) -> Result<Target, ApiError> {
    Ok(Target::System)
}
