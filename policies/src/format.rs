//! Cedar's own formatter, applied to the files of a bundle.

use cedar_policy_formatter::{Config, policies_str_to_pretty};

use crate::{Bundle, Problem, Problems, bundle::FileKind, compile::Parsed};

/// A policy file that the formatter would change.
pub struct Unformatted {
    pub file: String,
    pub formatted: String,
    /// At the first line that differs.
    pub warning: Problem,
}

pub fn unformatted(bundle: &Bundle) -> Result<Vec<Unformatted>, Problems> {
    // The formatter parses with no depth limit.
    Parsed::new(bundle)?;
    let mut found = Vec::new();
    for (file, text) in bundle.files() {
        if !matches!(FileKind::of(file), Some(FileKind::Policies | FileKind::Invariants)) {
            continue;
        }
        let formatted = policies_str_to_pretty(text, &Config { line_width: 80, indent_width: 2 });
        let formatted =
            formatted.map_err(|error| Problem::at(file, text, 1, 1, format!("it cannot be formatted: {error}")))?;
        if formatted.trim() != text.trim() {
            let line = 1 + text.lines().zip(formatted.lines()).take_while(|(is, should_be)| is == should_be).count();
            let warning = Problem::at(file, text, line, 1, "this file is not formatted".into());
            let warning = warning.with_help("`tiergate policy fmt` formats it").into_warning();
            found.push(Unformatted { file: file.clone(), formatted, warning });
        }
    }
    Ok(found)
}
