//! Tools: what agents can be given in place of a mode.

use tiergate_policies::{Action, Target, TierTag, ToolName};
use tiergate_store::Access;

pub(crate) use super::intents::Outcome;
use super::run_tool;
use crate::{
    error::ApiError,
    handler::{Call, Reply, Request},
    json::Object,
};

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
    let (result, tiers) = run_tool::ToolRun::new(call, name).execute(&arguments).await?;
    Ok(Reply { tiers, ..Reply::ok(Outcome::Done { result }) })
}
