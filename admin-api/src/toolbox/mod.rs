//! The tools that this gateway knows: the built-in ones, and those of its settings.

pub(crate) mod arguments;

use std::{collections::BTreeMap, sync::Arc};

use jsonschema::Validator;
use schemars::{JsonSchema, generate::SchemaSettings};
use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_policies::{Mode, Tool, ToolName, Tools};
use tiergate_sync_core::OpKinds;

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

pub(super) struct ToolDescription {
    pub description: String,
    /// With the arguments that the gateway reads.
    pub schema: Object,
    /// A built-in tool's arguments are checked by their type.
    validator: Option<Validator>,
    /// Those that the settings declare.
    own_arguments: Vec<String>,
}

/// Every tool that this gateway knows, with its description and the schema of its arguments.
#[derive(Clone)]
pub struct Toolbox {
    pub facts: Arc<Tools>,
    pub(super) described: Arc<BTreeMap<ToolName, ToolDescription>>,
}

impl Toolbox {
    pub fn new(given: BTreeMap<ToolName, ToolSettings>) -> Result<Self, String> {
        let built_in = [
            ("tier.read", describe::<arguments::Read>()),
            ("tier.search", describe::<arguments::Search>()),
            ("text.insert", describe::<arguments::Insert>()),
            ("text.rewrite", describe::<arguments::Rewrite>()),
            ("format.toggle", describe::<arguments::Toggle>()),
            ("comment.add", describe::<arguments::Comment>()),
            ("suggestion.propose", describe::<arguments::Propose>()),
            ("suggestion.accept", describe::<arguments::Accept>()),
            ("block.delete", describe::<arguments::Delete>()),
            ("block.move", describe::<arguments::Move>()),
        ];
        let mut described: BTreeMap<_, _> =
            built_in.into_iter().filter_map(|(name, tool)| Some((name.parse().ok()?, tool))).collect();
        let mut facts = Tools::default();
        for (name, given) in given {
            match (facts.0.get_mut(&name), given) {
                (
                    Some(tool),
                    ToolSettings { description: None, schema: None, mode: None, op_kinds: None, needs_confirmation },
                ) => {
                    tool.needs_confirmation = needs_confirmation.unwrap_or(tool.needs_confirmation);
                }
                (Some(_), _) => {
                    return Err(format!("the tool {name} is built in; only its `needs_confirmation` can be set"));
                }
                (None, given) => {
                    let (tool, description) = custom(given).map_err(|cause| format!("the tool {name}: {cause}"))?;
                    facts.0.insert(name, tool);
                    described.insert(name, description);
                }
            }
        }
        Ok(Self { facts: Arc::new(facts), described: Arc::new(described) })
    }

    /// Whether the settings' own schema of the tool has this argument.
    pub(crate) fn custom_tool_declares(&self, name: ToolName, argument: &str) -> bool {
        self.described.get(&name).is_some_and(|tool| tool.own_arguments.iter().any(|own| own == argument))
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

fn with_argument(mut schema: Object, name: &str, description: &str) -> Object {
    if let Value::Object(properties) = schema.entry("properties").or_insert_with(|| json!({})) {
        properties.insert(name.into(), json!({ "type": "string", "description": description }));
    }
    schema
}

fn with_tier(schema: Object) -> Object {
    with_argument(schema, "tier", "The tier to work on. The document's first by default.")
}

fn describe<T: JsonSchema>() -> ToolDescription {
    let mut generator =
        SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true).into_generator();
    let mut schema = T::json_schema(&mut generator).as_object().cloned().unwrap_or_default();
    let description =
        schema.remove("description").and_then(|text| text.as_str().map(str::to_owned)).unwrap_or_default();
    ToolDescription { description, schema: with_tier(schema), validator: None, own_arguments: Vec::new() }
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
    let tool = Tool { mode, op_kinds, needs_confirmation: given.needs_confirmation.unwrap_or(false) };
    Ok((
        tool,
        ToolDescription {
            description: given.description.unwrap_or_default(),
            schema: with_tier(schema),
            validator: Some(validator),
            own_arguments,
        },
    ))
}
