//! The argument `purpose`, which every tool takes and no handler sees.

use serde_json::Value;
use tiergate_policies::Purpose;

use super::Route;
use crate::{error::ApiError, handler::Request, json::Object, toolbox::Toolbox};

const ARGUMENT: &str = "purpose";

impl Route {
    /// Takes the purpose out of a tool's arguments. A custom tool that declares such an argument itself keeps it, and
    /// only its own schema can refuse it.
    pub fn take_purpose(&self, request: &mut Request, tools: &Toolbox) -> Result<Option<Purpose>, ApiError> {
        if !self.path.ends_with("/tools/{tool}") {
            return Ok(None);
        }
        // The handler says what is wrong with a body that cannot be read.
        let Ok(mut arguments) = request.json::<Object>() else { return Ok(None) };
        let Some(given) = arguments.remove(ARGUMENT) else { return Ok(None) };
        if request.param("tool").is_ok_and(|tool| tools.custom_tool_declares(tool, ARGUMENT)) {
            return Ok(given.as_str().and_then(|text| Purpose::new(text).ok()).flatten());
        }
        request.body = Ok(Value::from(arguments).to_string().into_bytes());
        match given {
            Value::Null => Ok(None),
            Value::String(text) => Purpose::new(&text).map_err(|error| ApiError::invalid(error.to_string())),
            _ => Err(ApiError::invalid("`purpose` must be a string")),
        }
    }
}
