//! A tool of the REST catalogue, as MCP lists it.

use rmcp::model::{Tool, ToolAnnotations};
use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_admin_api::{Object, Toolbox};
use tiergate_policies::{Mode, ToolName};

use super::naming::Naming;

const MARKDOWN_BY_DEFAULT: &str =
    "It is markdown by default. json is all of the stored structure at once, with no pages.";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ListedTool {
    name: ToolName,
    description: String,
    input_schema: Object,
    mode: Mode,
    needs_confirmation: bool,
    across_documents: bool,
    documents: Object,
}

impl ListedTool {
    pub fn for_a_model(self, naming: Naming, toolbox: &Toolbox) -> Tool {
        let mut schema = self.input_schema;
        let properties = schema.get_mut("properties").and_then(Value::as_object_mut);
        for (argument, property) in properties.into_iter().flatten() {
            let Some(Value::String(about)) = property.get_mut("description") else { continue };
            *about = match argument == "format" && naming.reads_markdown_with(self.name.as_str()) {
                true => MARKDOWN_BY_DEFAULT.to_owned(),
                false => naming.reword(toolbox, about),
            };
        }
        if !self.across_documents {
            require_document(&mut schema, self.documents);
        }
        let hints = ToolAnnotations::new()
            .read_only(self.mode == Mode::Read)
            .destructive(self.needs_confirmation || self.mode == Mode::Write)
            .open_world(false);
        let description = naming.reword(toolbox, &self.description);
        Tool::new(naming.name(toolbox, self.name), description, schema).with_annotations(hints)
    }
}

fn require_document(schema: &mut Object, documents: Object) {
    let about = format!(
        "The document's ID. Among those where you may use this tool, with their tiers: {}",
        Value::from(documents)
    );
    if let Value::Object(properties) = schema.entry("properties").or_insert_with(|| json!({})) {
        properties.insert("document".into(), json!({ "type": "string", "description": about }));
    }
    if let Value::Array(required) = schema.entry("required").or_insert_with(|| json!([])) {
        required.push("document".into());
    }
}
