//! Tools: what agents can be given in place of a mode.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;
use tiergate_policies::{Action, Target, TierTag, ToolName};
use tiergate_store::{Access, Record};

use super::{intents, run_tool};
use crate::{
    error::ApiError,
    handler::{Call, Reply, Request},
    json::Object,
};

#[derive(Serialize, JsonSchema)]
#[serde(tag = "status", rename_all = "lowercase")]
#[schemars(rename = "ToolOutcome")]
pub(crate) enum Outcome {
    Done {
        result: Value,
    },
    /// Nothing has been done. The user has to confirm it.
    Pending {
        intent: Box<intents::IntentView>,
    },
}

pub(crate) fn action_in_path(request: &Request) -> Action {
    request.param("tool").map_or(Action::CustomTool, Action::Tool)
}

pub(crate) fn tier_in_body(request: &Request, access: &Access) -> Result<Target, ApiError> {
    let (doc, _): (_, ToolName) = (request.param("id")?, request.param("tool")?);
    Ok(match request.json::<Object>()?.remove("tier").filter(|tier| !tier.is_null()) {
        Some(tier) => Target::Tier(
            doc,
            tier.as_str().ok_or_else(|| ApiError::invalid("`tier` is not a tier name"))?.parse::<TierTag>()?,
        ),
        None => access.metadata_tier(doc),
    })
}

pub(crate) async fn call(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (name, mut arguments): (_, Object) = (call.request.param("tool")?, call.request.json()?);
    arguments.remove("tier");
    if call.rules.tools.facts.0.get(&name).is_some_and(|tool| tool.needs_confirmation) {
        run_tool::ToolRun::new(call, name, None).rehearsing().execute(&arguments).await?;
        return intents::hold(call, name, arguments);
    }
    run(call, name, &arguments, None).await
}

/// `under` is the decision that allows it, unless that is the call's own.
pub(crate) async fn run(
    call: &mut Call<'_>,
    name: ToolName,
    arguments: &Object,
    under: Option<Record>,
) -> Result<Reply, ApiError> {
    let (result, tiers) = run_tool::ToolRun::new(call, name, under).execute(arguments).await?;
    Ok(Reply { tiers, ..Reply::ok(Outcome::Done { result }) })
}
