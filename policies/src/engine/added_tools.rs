//! How the tools that were built in after the first release fit older settings, records and bundles.

use std::collections::{HashMap, HashSet};

use cedar_policy::Policy;
use serde_json::json;

use super::{Denial, inputs::CedarFacts};
use crate::model::{Action, TierContext, ToolName};

/// The settings may declare a tool of the same name, as they could before. Such a tool stays `tool:custom`.
pub(super) fn action_in_cedar(action: Action, facts: &CedarFacts) -> Action {
    let is_added = facts.within.as_ref().is_some_and(|within| within.has_added_tool);
    match action {
        Action::Tool(name) if name.older_counterpart().is_some() && !is_added => Action::CustomTool,
        other => other.in_cedar(),
    }
}

/// For each newer tool, the forbids that name its older counterpart and not the tool itself. They forbid it too: a rule
/// against `tier.search` must not stop holding because `documents.search` has come.
#[derive(Clone, Default)]
pub(super) struct InheritedForbids(HashMap<ToolName, HashSet<String>>);

impl InheritedForbids {
    pub fn note(&mut self, id: &str, forbid: &Policy) {
        let source = forbid.to_string();
        let names = |tool: ToolName| {
            [tool.as_str(), tool.as_action()].iter().any(|name| source.contains(&format!("\"{name}\"")))
        };
        for (newer, older) in ToolName::with_older_counterparts() {
            if names(older) && !names(newer) {
                self.0.entry(newer).or_default().insert(id.to_owned());
            }
        }
    }

    /// The call as one of the older counterpart, if `action` has inherited any forbid.
    pub fn as_older_call(&self, action: Action, facts: &CedarFacts) -> Option<OlderCall<'_>> {
        let Action::Tool(name) = action else { return None };
        let forbids = self.0.get(&name)?;
        let older = name.older_counterpart()?;
        let mut within = facts.within.clone()?;
        *within.context.get_mut("tool")?.get_mut("name")? = json!(older);
        Some(OlderCall { action: Action::Tool(older), within, forbids })
    }
}

/// A call of a newer tool, as if it were one of its older counterpart.
pub(super) struct OlderCall<'a> {
    pub action: Action,
    pub within: TierContext,
    forbids: &'a HashSet<String>,
}

impl OlderCall<'_> {
    /// Whether this denial of it denies the real call too.
    pub fn passes_on(&self, denial: &Denial) -> bool {
        denial.policies.iter().any(|id| self.forbids.contains(id))
    }
}

/// Every action that Cedar may be asked about in a call of `action`, but for the modes.
pub(super) fn actions_in_cedar(action: Action) -> impl Iterator<Item = Action> {
    let older = if let Action::Tool(name) = action { name.older_counterpart() } else { None };
    older.into_iter().flat_map(|older| [Action::Tool(older), Action::CustomTool]).chain([action.in_cedar()])
}
