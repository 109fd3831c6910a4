//! What is wrong with a bundle, and where.

use std::{fmt, sync::Arc};

use miette::{Diagnostic, LabeledSpan, NamedSource, Severity, SourceCode, SourceSpan};
use serde::Serialize;

use super::text::is_curly_quote;

/// One error or warning, with its place in a file.
#[derive(Debug, Clone, Serialize)]
pub struct Problem {
    pub file: String,
    pub line: usize,
    pub column: usize,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub help: Option<String>,
    #[serde(skip)]
    span: Option<LabeledSpan>,
    #[serde(skip)]
    text: NamedSource<Arc<str>>,
    #[serde(skip)]
    severity: Severity,
}

impl Problem {
    pub fn new(file: &str, text: &Arc<str>, span: SourceSpan, message: String) -> Self {
        let before = text.get(..span.offset()).unwrap_or(text);
        Self {
            file: file.to_owned(),
            line: before.matches('\n').count() + 1,
            column: before.chars().rev().take_while(|c| *c != '\n').count() + 1,
            message,
            help: (text.get(span.offset()..).and_then(|rest| rest.lines().next()))
                .filter(|rest| rest.contains(is_curly_quote))
                .map(|_| "this line has curly quotes; retype them as straight ones".to_owned()),
            span: Some(LabeledSpan::underline(span)),
            text: NamedSource::new(file, Arc::clone(text)),
            severity: Severity::Error,
        }
    }

    /// At a line and a column, both from 1.
    pub fn at(file: &str, text: &str, line: usize, column: usize, message: String) -> Self {
        let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
        let rest = text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
        let skipped: usize = rest.chars().take(column.saturating_sub(1)).map(char::len_utf8).sum();
        Self::new(file, &text.into(), (start + skipped, rest.len() - skipped).into(), message)
    }

    /// Places one of Cedar's diagnostics in its file; at `fallback` if it has no span of its own.
    pub(crate) fn from_cedar(file: &str, text: &Arc<str>, fallback: SourceSpan, cedar: &dyn Diagnostic) -> Self {
        let label = cedar.labels().and_then(|mut labels| labels.next());
        let span = label.as_ref().map_or(fallback, |label| *label.inner());
        let mut problem = Self::new(file, text, span, cedar.to_string());
        let expected = label.as_ref().and_then(LabeledSpan::label).map(str::to_owned);
        problem.help = problem.help.or(cedar.help().map(|help| help.to_string())).or(expected);
        problem
    }

    /// Whether the place is short enough to print; a generated file can be one line of megabytes.
    pub fn is_quotable(&self) -> bool {
        let mut nearby = self.text.inner().lines().skip(self.line.saturating_sub(2)).take(3);
        self.span.as_ref().is_some_and(|span| span.len() <= 2000) && nearby.all(|line| line.len() <= 500)
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn into_warning(mut self) -> Self {
        self.severity = Severity::Warning;
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}: {}", self.file, self.line, self.column, self.message)
    }
}

impl std::error::Error for Problem {}

impl Diagnostic for Problem {
    fn severity(&self) -> Option<Severity> {
        Some(self.severity)
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.help.as_ref().map(|help| Box::new(help) as _)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.text)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.span.iter().cloned()))
    }
}

/// The reasons why a bundle is refused; never empty.
#[derive(Debug, Clone, Serialize)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub(crate) const MAX_REPORTED: usize = 50;

    /// Cedar repeats an error for each kind of request that a policy applies to.
    pub(crate) fn check(mut found: Vec<Problem>) -> Result<(), Self> {
        found.sort_by(|a, b| (&a.file, a.line, a.column, &a.message).cmp(&(&b.file, b.line, b.column, &b.message)));
        found.dedup_by(|a, b| (&a.file, a.line, a.column) == (&b.file, b.line, b.column));
        found.truncate(Self::MAX_REPORTED);
        if found.is_empty() { Ok(()) } else { Err(Self(found)) }
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Problems {}
