//! Places in a bundle's files.

use std::sync::Arc;

use miette::{Diagnostic, SourceSpan};
use schemars::JsonSchema;
use serde::Serialize;

use super::Problem;

/// Where in a bundle's files something stands.
#[derive(Clone)]
pub(crate) struct SourceLocation {
    file: Arc<str>,
    pub text: Arc<str>,
    span: SourceSpan,
}

impl SourceLocation {
    pub fn start(file: &str, text: Arc<str>) -> Self {
        Self { file: file.into(), text, span: (0, 0).into() }
    }

    /// The byte at `offset` of the same file.
    pub fn at(&self, offset: usize) -> Self {
        Self { span: (offset, 1).into(), ..self.clone() }
    }

    pub fn problem(&self, message: String) -> Problem {
        Problem::new(&self.file, &self.text, self.span, message)
    }

    pub fn cedar(&self, diagnostic: &dyn Diagnostic) -> Problem {
        Problem::from_cedar(&self.file, &self.text, self.span, diagnostic)
    }

    pub fn source(&self) -> PolicySource {
        let text = self.text.get(self.span.offset()..self.span.offset() + self.span.len()).unwrap_or_default();
        PolicySource { file: self.file.to_string(), line: self.problem(String::new()).line, text: text.to_owned() }
    }

    /// The next `source` after this place.
    pub fn next(&self, source: &str) -> Self {
        let from = self.span.offset() + self.span.len();
        let found = self.text.get(from..).and_then(|rest| rest.find(source));
        Self { span: found.map_or(self.span, |at| (from + at, source.len()).into()), ..self.clone() }
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct PolicySource {
    pub file: String,
    pub line: usize,
    pub text: String,
}
