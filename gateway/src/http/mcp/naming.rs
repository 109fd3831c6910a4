//! Which names an address of `/mcp` gives the tools.

use tiergate_admin_api::{ApiError, Object, Toolbox};
use tiergate_policies::ToolName;

const READING_TOOL: &str = "tier.read";

/// How the tools are listed. A call may use either name of a tool at both addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Naming {
    /// At `/mcp`.
    Dotted,
    /// At `/mcp?names=underscore`. No older program uses that address, so it also reads Markdown by default.
    Underscore,
}

impl Naming {
    pub fn in_query(query: Option<&str>) -> Result<Self, ApiError> {
        let parameters: Vec<(String, String)> = serde_urlencoded::from_str(query.unwrap_or_default())
            .map_err(|error| ApiError::invalid(format!("in the query: {error}")))?;
        let mut naming = Self::Dotted;
        for (_, value) in parameters.iter().filter(|(name, _)| name == "names") {
            if value != "underscore" {
                return Err(ApiError::invalid("`names` can only be underscore; leave it out for names with dots"));
            }
            naming = Self::Underscore;
        }
        Ok(naming)
    }

    pub fn name(self, toolbox: &Toolbox, tool: ToolName) -> String {
        let second = toolbox.underscore_names().of_tool(tool).filter(|_| self == Self::Underscore);
        second.unwrap_or(tool.as_str()).to_owned()
    }

    /// `text`, with the tools called as they are listed.
    pub fn reword(self, toolbox: &Toolbox, text: &str) -> String {
        match self {
            Self::Dotted => text.to_owned(),
            Self::Underscore => toolbox.underscore_names().put_into(text),
        }
    }

    pub fn reads_markdown_with(self, tool: &str) -> bool {
        self == Self::Underscore && tool == READING_TOOL
    }

    pub fn add_defaults(self, tool: &str, arguments: &mut Object) {
        if self.reads_markdown_with(tool) && arguments.get("format").is_none_or(|format| format.is_null()) {
            arguments.insert("format".into(), "markdown".into());
        }
    }
}
