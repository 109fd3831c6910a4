//! What a REST call needs of an agent's run before it enters the gate.

use tiergate_admin_api::{Request, Route, routes};
use tiergate_authorizer::Caller;
use tiergate_policies::{AccessRequest, CallEffect, Mode, Piece, RunId, Target, Timestamp};
use tiergate_store::RunLock;

use super::RestApi;

/// For a call that may edit for a run. See [`Gate::lock_run`](crate::gate::Gate::lock_run).
pub(super) async fn lock(api: &RestApi, route: &Route, caller: &Caller, request: &AccessRequest) -> Option<RunLock> {
    let authorizer = &api.gate.authorizer;
    let tool = request.tool().and_then(|name| authorizer.tools.0.get(&name));
    if !route.effects.contains(&CallEffect::ChangesContent) || tool.is_some_and(|tool| tool.mode == Mode::Read) {
        return None;
    }
    let own = caller.presented.credential(authorizer).capability().and_then(|token| token.run());
    api.gate.lock_run(own.or_else(|| run_of_intent(api, &request.target))).await
}

/// A user who confirms an intent edits for the agent that made it.
fn run_of_intent(api: &RestApi, target: &Target) -> Option<RunId> {
    let Target::Piece(.., Piece::Intent { id, .. }) = target else { return None };
    api.gate.authorizer.index.read().intents().get(id)?.run.clone()
}

/// The route that revokes a run, if `request` would undo a run that goes on. It takes the same path parameters.
pub(super) fn revocation_before(
    api: &RestApi,
    route: &Route,
    caller: &Caller,
    request: &Request,
) -> Option<&'static Route> {
    let authorizer = &api.gate.authorizer;
    if !route.needs_its_run_revoked(request, &authorizer.index.read()) {
        return None;
    }
    let own = authorizer.probe(caller, AccessRequest::new(route.action, Target::System), Timestamp::now());
    routes().find(|route| route.operation == "DELETE /runs/{id}").filter(|_| own.decision.is_allow())
}
