//! What one attribute may hold.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::shapes) struct Rule {
    #[serde(rename = "type")]
    pub of_type: Type,
    required: bool,
    min: Option<f64>,
    max: Option<f64>,
    /// In Unicode code points.
    max_length: Option<usize>,
    pub(super) one_of: Option<Vec<Value>>,
    /// For a text. Any, if not given.
    pub marks: Option<BTreeSet<String>>,
    /// What the gateway sets in a ProseMirror node or mark that it makes.
    pub default: Value,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::shapes) enum Type {
    #[default]
    Any,
    String,
    Text,
    Integer,
    Number,
    Boolean,
}

/// A name from a document, short enough for a message.
pub(in crate::shapes) fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

impl Rule {
    /// What is wrong with `value` as the attribute `key`.
    pub fn problems(&self, key: &str, value: Option<&Value>) -> Vec<String> {
        let Some(value) = value else { return Vec::from_iter(self.required.then(|| format!("`{key}` is missing"))) };
        let number = value.as_f64();
        let text = value.as_str();
        let (fits, expected) = match self.of_type {
            Type::Any => (true, ""),
            Type::String => (text.is_some(), "a string"),
            Type::Text => (false, "a text container"),
            Type::Integer => (number.is_some_and(|number| number.fract() == 0.0), "a whole number"),
            Type::Number => (number.is_some(), "a number"),
            Type::Boolean => (value.is_boolean(), "true or false"),
        };
        let is_listed = |choices: &Vec<Value>| {
            choices.iter().any(|choice| choice == value || (number.is_some() && choice.as_f64() == number))
        };
        let problems = [
            (!fits).then(|| format!("`{key}` must be {expected}")),
            self.min
                .filter(|min| number.is_some_and(|number| number < *min))
                .map(|min| format!("`{key}` must be at least {min}")),
            self.max
                .filter(|max| number.is_some_and(|number| number > *max))
                .map(|max| format!("`{key}` must be at most {max}")),
            self.too_long(key, text.map_or(0, |text| text.chars().count())),
            self.one_of
                .as_ref()
                .filter(|choices| !is_listed(choices))
                .map(|choices| format!("`{key}` must be one of {}", Value::from(choices.clone()))),
        ];
        problems.into_iter().flatten().collect()
    }

    pub fn too_long(&self, key: &str, length: usize) -> Option<String> {
        self.max_length.filter(|most| length > *most).map(|most| format!("`{key}` is longer than {most} characters"))
    }
}
