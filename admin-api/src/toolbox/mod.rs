//! The tools that this gateway knows: the built-in ones, and those of its settings.

pub(crate) mod arguments;
mod descriptions;
mod names;

use std::{collections::BTreeMap, sync::Arc};

use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_policies::{Mode, Tool, ToolName, Tools};
use tiergate_sync_core::OpKinds;

use self::descriptions::{ToolDescription, with_argument, with_purpose, with_tier};
pub use self::names::UnderscoreNames;
use crate::{error::ApiError, json::Object};

/// Arguments that the gateway itself reads.
const RESERVED: [&str; 3] = ["document", "tier", "update"];

/// A `[tools.NAME]` table. Of a built-in tool, only `needs_confirmation` can be set.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ToolSettings {
    description: Option<String>,
    schema: Option<Object>,
    mode: Option<Mode>,
    op_kinds: Option<Vec<String>>,
    needs_confirmation: Option<bool>,
}

/// Every tool that this gateway knows, with its description and the schema of its arguments.
#[derive(Clone)]
pub struct Toolbox {
    pub facts: Arc<Tools>,
    pub(super) described: Arc<BTreeMap<ToolName, ToolDescription>>,
    names: Arc<UnderscoreNames>,
}

impl Toolbox {
    pub fn new(given: BTreeMap<ToolName, ToolSettings>) -> Result<Self, String> {
        let mut described = descriptions::built_in();
        let mut facts = Tools::default();
        inherit_confirmation(&mut facts, &given);
        for (name, given) in given {
            // Settings that are older than a built-in tool may have given its name to one of their own.
            let may_be_custom = name.older_counterpart().is_some();
            match (facts.0.get_mut(&name), given) {
                (
                    Some(tool),
                    ToolSettings { description: None, schema: None, mode: None, op_kinds: None, needs_confirmation },
                ) if needs_confirmation.is_some() || !may_be_custom => {
                    tool.needs_confirmation = needs_confirmation.unwrap_or(tool.needs_confirmation);
                }
                (Some(_), _) if !may_be_custom => {
                    return Err(format!("the tool {name} is built in; only its `needs_confirmation` can be set"));
                }
                (_, given) => {
                    let (tool, description) = custom(given).map_err(|cause| format!("the tool {name}: {cause}"))?;
                    facts.0.insert(name, tool);
                    described.insert(name, description);
                }
            }
        }
        // An intent is about one tier, so a tool across documents cannot wait for one.
        facts.0.retain(|name, tool| !(tool.needs_confirmation && is_across_documents(*name, tool)));
        let names = Arc::new(UnderscoreNames::of(&facts));
        Ok(Self { facts: Arc::new(facts), described: Arc::new(described), names })
    }

    /// Whether the tool takes no document, and is called at `/tools/{tool}`.
    pub fn works_across_documents(&self, name: ToolName) -> bool {
        self.facts.0.get(&name).is_some_and(|tool| is_across_documents(name, tool))
    }

    /// Whether the settings declare the tool.
    pub(crate) fn is_custom(&self, name: ToolName) -> bool {
        self.facts.0.get(&name).is_some_and(|tool| tool.is_custom)
    }

    pub fn underscore_names(&self) -> &UnderscoreNames {
        &self.names
    }

    /// Whether the settings' own schema of the tool has this argument.
    pub(crate) fn custom_tool_declares(&self, name: ToolName, argument: &str) -> bool {
        self.described.get(&name).is_some_and(|tool| tool.own_arguments.iter().any(|own| own == argument))
    }

    /// The first sentence of a tool's description, for a person.
    pub fn summary(&self, name: ToolName) -> &str {
        let description = self.described.get(&name).map_or("", |tool| &tool.description);
        let mut ends = description.match_indices('.').map(|(at, _)| description.split_at(at + 1));
        ends.find(|(_, rest)| rest.starts_with(char::is_whitespace)).map_or(description, |(first, _)| first)
    }

    pub(super) fn check(&self, name: ToolName, arguments: &Object) -> Result<(), ApiError> {
        let validator = self.described.get(&name).and_then(|tool| tool.validator.as_ref());
        let arguments = json!(arguments);
        validator.map_or(Ok(()), |validator| validator.validate(&arguments)).map_err(|error| {
            ApiError::invalid(
                format!("in the arguments{}: {error}", error.instance_path()).chars().take(500).collect::<String>(),
            )
        })
    }
}

fn is_across_documents(name: ToolName, tool: &Tool) -> bool {
    !tool.is_custom && name.as_str().starts_with("documents.")
}

/// A newer tool is no way around a confirmation that the settings demand of its older counterpart.
fn inherit_confirmation(facts: &mut Tools, given: &BTreeMap<ToolName, ToolSettings>) {
    for (name, tool) in &mut facts.0 {
        let older = name.older_counterpart().and_then(|older| given.get(&older));
        tool.needs_confirmation |= older.is_some_and(|older| older.needs_confirmation == Some(true));
    }
}

fn custom(given: ToolSettings) -> Result<(Tool, ToolDescription), String> {
    let mut schema = given.schema.unwrap_or_default();
    let op_kinds = given.op_kinds.unwrap_or_default();
    let mode = given.mode.unwrap_or(Mode::Write);
    let known: Vec<_> = OpKinds::ALL.names().filter(|kind| *kind != "unknown").collect();
    if let Some(kind) = op_kinds.iter().find(|kind| !known.contains(&kind.as_str())) {
        return Err(format!("{kind:?} is not a kind of op; use any of: {}", known.join(", ")));
    } else if !op_kinds.is_empty() && mode != Mode::Write {
        return Err("it has `op_kinds`, so its `mode` must be write".into());
    } else if schema.entry("type").or_insert_with(|| "object".into()) != "object" {
        return Err("its `schema` must be of type object".into());
    } else if let Some(name) =
        RESERVED.iter().find(|name| schema.get("properties").is_some_and(|all| all.get(name).is_some()))
    {
        return Err(format!("the argument `{name}` is the gateway's; choose another name"));
    }
    let validator =
        jsonschema::validator_for(&json!(schema)).map_err(|error| format!("its `schema` is not valid: {error}"))?;
    let properties = schema.get("properties").and_then(Value::as_object);
    let own_arguments = properties.into_iter().flat_map(Object::keys).cloned().collect();
    if !op_kinds.is_empty() {
        schema = with_argument(schema, "update", "A Loro update to apply to the tier, in base64.");
    }
    let tool = Tool { mode, op_kinds, needs_confirmation: given.needs_confirmation.unwrap_or(false), is_custom: true };
    Ok((
        tool,
        ToolDescription {
            description: given.description.unwrap_or_default(),
            schema: with_purpose(with_tier(schema)),
            validator: Some(validator),
            own_arguments,
        },
    ))
}
