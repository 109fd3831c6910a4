//! What a model can do about a refusal whose own words do not say.

use tiergate_policies::{DocId, Reason};

/// It goes by the caller's own arguments alone, so it tells nothing of what exists.
pub(super) fn after(reason: Reason, is_a_tool: bool, document: Option<&str>) -> Option<&'static str> {
    let is_no_id = document.is_some_and(|document| document.parse::<DocId>().is_err());
    match reason {
        Reason::NotFound | Reason::CaveatFailed if !is_a_tool => Some("No tool has this name. Use one from your list."),
        Reason::NotFound if is_no_id => {
            Some("`document` takes an ID that begins with doc:, and not a title. documents.list gives the IDs.")
        }
        Reason::NotFound => Some(
            "Check `document`, the tier's name and any other ID, and that this tool is in your list. \
            documents.list gives the documents and tiers that you may read.",
        ),
        Reason::CaveatFailed => Some(
            "Your user has not given you this tool, document or tier. Use those in your list of tools, or ask for more.",
        ),
        _ => None,
    }
}
