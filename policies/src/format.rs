//! Cedar's own formatter, applied to the files of a bundle.

use std::collections::BTreeMap;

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
        if let Some(line) = lost_comment(text, &formatted) {
            let problem = Problem::at(file, text, line, 1, "formatting would lose the comment on this line".into());
            return Err(problem.with_help("remove the comma before it, or move it").into());
        }
        if formatted.trim() != text.trim() {
            let line = 1 + text.lines().zip(formatted.lines()).take_while(|(is, should_be)| is == should_be).count();
            let warning = Problem::at(file, text, line, 1, "this file is not formatted".into());
            let warning = warning.with_help("`tiergate policy fmt` formats it").into_warning();
            found.push(Unformatted { file: file.clone(), formatted, warning });
        }
    }
    Ok(found)
}

/// The formatter drops a trailing comma, and any comment that hangs on it.
fn lost_comment(text: &str, formatted: &str) -> Option<usize> {
    let mut kept = BTreeMap::<_, usize>::new();
    comments(formatted).for_each(|(_, comment)| *kept.entry(comment).or_default() += 1);
    let mut take = |comment| kept.get_mut(comment).filter(|left| **left > 0).map(|left| *left -= 1);
    comments(text).find(|(_, comment)| take(*comment).is_none()).map(|(line, _)| line)
}

fn comments(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut in_string = false;
    (1..).zip(text.lines()).filter_map(move |(number, line)| {
        let mut characters = line.char_indices();
        while let Some((at, character)) = characters.next() {
            match character {
                '\\' if in_string => drop(characters.next()),
                '"' => in_string = !in_string,
                '/' if !in_string => return Some((number, line.get(at..)?.trim_end())),
                _ => {}
            }
        }
        None
    })
}
