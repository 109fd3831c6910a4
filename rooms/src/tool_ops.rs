//! Which ops an agent that may not write can still send to a tier's content, on a socket or over HTTP.

use tiergate_policies::{Action, Answer, Arguments, Denial, ToolName, Tools};
use tiergate_store::Record;
use tiergate_sync_core::OpKinds;

/// Why an agent's tools do not cover a batch, with the decision that belongs on record.
pub enum ToolOpsDenied {
    /// A tool would cover it, but a policy forbids that tool this edit.
    ByPolicy {
        denial: Denial,
        record: Record,
    },
    BeyondTools {
        message: String,
        record: Record,
    },
}

/// The tools that count for ops, and that `allows` says the agent has on the tier.
pub fn tools_for_ops(tools: &Tools, mut allows: impl FnMut(Action) -> bool) -> Vec<ToolName> {
    let held = tools.0.iter().filter(|(name, tool)| tool.counts_for_frames() && allows(Action::Tool(**name)));
    held.map(|(name, _)| *name).collect()
}

/// The same, followed by those that would ask the user. So nobody is asked about ops that another tool may send.
pub fn usable_tools_for_ops(tools: &Tools, mut answer: impl FnMut(Action) -> Answer) -> Vec<ToolName> {
    let mut asking = Vec::new();
    let mut usable = tools_for_ops(tools, |action| match (answer(action), action) {
        (Answer::Confirm, Action::Tool(name)) => {
            asking.push(name);
            false
        }
        (answer, _) => answer == Answer::Allow,
    });
    usable.append(&mut asking);
    usable
}

/// A decision for each of the `held` tools that these kinds of op need. What no tool covers needs `write`.
///
/// `edit` is what the policies see of the ops. `decide` decides an action on the tier.
pub fn decide_tool_ops(
    tools: &Tools,
    held: &[ToolName],
    kinds: OpKinds,
    edit: &Arguments,
    decide: impl Fn(Action, Arguments) -> Record,
) -> Result<Vec<Record>, Box<ToolOpsDenied>> {
    let mut uncovered: Vec<_> = kinds.names().collect();
    let mut records = Vec::new();
    let mut forbidden = None;
    let mut asking = None;
    for name in held {
        let Some(tool) = tools.0.get(name) else { continue };
        if !uncovered.iter().any(|kind| tool.may_produce(kind)) {
            continue;
        }
        let record = decide(Action::Tool(*name), edit.clone());
        match record.decision.denial().cloned() {
            None => {
                uncovered.retain(|kind| !tool.may_produce(kind));
                records.push(record);
            }
            Some(denial) if record.decision.asks_for_confirmation() => {
                asking = Some(ToolOpsDenied::ByPolicy { denial, record });
            }
            Some(denial) => forbidden = Some(ToolOpsDenied::ByPolicy { denial, record }),
        }
    }
    if uncovered.is_empty() {
        return Ok(records);
    }

    let record = decide(Action::Write, edit.clone());
    if record.decision.is_allow() {
        return Ok(vec![record]);
    }
    let message = format!("none of the agent's tools may send {}", uncovered.join(", "));
    let beyond_tools = ToolOpsDenied::BeyondTools { message, record };
    Err(Box::new(asking.or(forbidden.filter(|_| edit.edit.is_some())).unwrap_or(beyond_tools)))
}
