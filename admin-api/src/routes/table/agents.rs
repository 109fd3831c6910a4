//! Tools, intents and agents.

use tiergate_audit::ListedRow;

use super::{Route, routes};
use crate::{
    agents,
    agents::{catalogue, intents, runs, timeline, tools, undo},
    error::ApiError,
    handler::{Call, Items, Paging, Reply},
    json::Object,
    routes::HELD_BATCH,
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    GET "/tools" => CatalogueList on SYSTEM, catalogue::of_caller,
        "List the caller's tools", () => 200 catalogue::Catalogue;
    POST "/tools/{tool}" => DocumentList on SYSTEM, agents::across_documents::call,
        "Call a tool that works across documents; it is decided on each tier", Object => 200 tools::Outcome,
        [RevealsContent];
    GET "/documents/{id}/tools" => CatalogueList on SYSTEM, catalogue::of_document,
        "List the caller's tools on a document", () => 200 catalogue::Catalogue;
    POST "/documents/{id}/tools/{tool}" => CustomTool on TOOL_TIER, tools::call,
        "Call a tool; 202 if it waits for confirmation", Object => 200 tools::Outcome,
        [RevealsContent, ChangesContent], or_status(202);
    GET "/intents" => IntentList on SYSTEM, intents::list,
        "List the intents that wait for the caller", Paging => 200 Items<intents::IntentView>;
    GET "/intents/{id}" => IntentGet on INTENT, intents::get,
        "Get an intent", () => 200 intents::IntentView;
    POST "/intents/{id}/confirm" => IntentConfirm on INTENT, confirm,
        "Confirm an intent, and carry it out", intents::Confirmation => 200 tools::Outcome,
        [RevealsContent, ChangesContent];
    POST "/intents/{id}/decline" => IntentDecline on INTENT, intents::decline,
        "Decline an intent", () => 204 ();
    GET "/agents" => AgentList on SYSTEM, agents::list,
        "List the agents that have acted for the caller", Paging => 200 Items<agents::Agent>;
    GET "/agents/{id}/activity" => AgentList on SYSTEM, agents::activity,
        "List what an agent did", Paging => 200 Items<ListedRow>;
    DELETE "/agents/{id}" => AgentRevoke on SYSTEM, agents::revoke,
        "Revoke one of the caller's agents", () => 204 ();
    GET "/runs" => AgentList on SYSTEM, runs::list,
        "List the runs of the caller's agents, newest first", runs::RunQuery => 200 Items<runs::RunView>;
    GET "/runs/{id}" => AgentList on SYSTEM, runs::get,
        "Get a run, with each tier that it has been shown", () => 200 runs::RunDetails;
    DELETE "/runs/{id}" => AgentRevoke on SYSTEM, runs::revoke,
        "Revoke one run", () => 204 ();
    GET "/runs/{id}/timeline" => AgentList on SYSTEM, timeline::list,
        "List a run's calls, with their purposes", Paging => 200 Items<timeline::RunCall>;
    POST "/runs/{id}/undo" => AgentRevoke on SYSTEM, undo::run,
        "End a run, and undo what it changed in each tier where a revert is allowed", undo::Undo => 200 undo::RunUndo,
        [RevealsContent, ChangesContent];
};

/// An intent names its call by the operation, and only the table knows that one's handler.
async fn confirm(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let handler_of = |operation: &str| {
        let mut held = routes().chain([&HELD_BATCH]).filter(|route| route.can_be_held());
        held.find(|route| route.operation == operation).map(|route| route.handler)
    };
    intents::confirm(call, handler_of).await
}
