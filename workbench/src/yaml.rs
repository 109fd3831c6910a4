//! YAML as people write it.

use std::collections::BTreeSet;

use serde::de::DeserializeOwned;
use tiergate_policies::{Problem, Problems, text::is_curly_quote};

use crate::{
    yaml_scalars::{Role, Scalar, scalars},
    yaml_tabs::{TabStops, ambiguous_tab_near, first_tab},
};

/// Every document in the file.
pub fn parse<T: DeserializeOwned>(file: &str, text: &str) -> Result<Vec<T>, Problems> {
    if let Some((line, column)) = curly_quoted_value(text) {
        return Err(
            Problem::at(file, text, line, column, "YAML takes a curly quote for part of the value".into()).into()
        );
    }
    let mut furthest: Option<Failure> = None;
    for stops in TabStops::all().take(if text.contains('\t') { usize::MAX } else { 1 }) {
        match read(&stops.expand(text), stops) {
            Ok(documents) => return Ok(documents),
            Err(failure) if furthest.as_ref().is_none_or(|other| failure.place.0 > other.place.0) => {
                furthest = Some(failure)
            }
            Err(_) => {}
        }
    }
    Err(Problems(furthest.into_iter().map(|failure| failure.explain(file, text)).collect()))
}

/// Why a file cannot be read with some tab stops.
struct Failure {
    stops: TabStops,
    /// The line and the column, with the tabs expanded.
    place: (usize, usize),
    message: String,
    /// The key or value that stands there.
    scalar: Option<Box<Scalar>>,
}

fn read<T: DeserializeOwned>(text: &str, stops: TabStops) -> Result<Vec<T>, Failure> {
    match serde_saphyr::from_multiple(text) {
        Ok(documents) => match empty_part_of_a_test(scalars(text)) {
            Some(empty) => {
                Err(Failure { stops, place: empty.place, message: String::new(), scalar: Some(Box::new(empty)) })
            }
            None => Ok(documents),
        },
        Err(error) => {
            let place = error.location().map_or((1, 1), |at| (at.line() as usize, at.column() as usize));
            let message = error.without_snippet().to_string();
            let message = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned();
            let scalar = scalars(text).into_iter().find(|scalar| scalar.place == place).map(Box::new);
            Err(Failure { stops, place, message, scalar })
        }
    }
}

impl Failure {
    fn explain(self, file: &str, text: &str) -> Problem {
        let (line, column) = self.place;
        let is_in_a_value = |scalar: &Scalar| scalar.role != Role::Key && scalar.is_one_line && !scalar.is_empty;
        let tab = ambiguous_tab_near(text, line).filter(|_| !self.scalar.as_deref().is_some_and(is_in_a_value));
        let is_a_key = self.scalar.as_deref().is_some_and(|scalar| scalar.role == Role::Key);
        if let Some(tab) = tab {
            // A key may be misspelt as well as misplaced.
            let also = if is_a_key { format!("; as it stands: {}", self.message) } else { String::new() };
            let message = format!("line {tab} is indented with a tab, so YAML cannot tell what it belongs to{also}");
            return Problem::at(file, text, tab, 1, message).with_help("indent with spaces only");
        }
        let growth = text.lines().nth(line.saturating_sub(1)).map_or(0, |line| self.stops.growth(line));
        let at = |message| Problem::at(file, text, line, column.saturating_sub(growth), message);
        match (&self.scalar, first_tab(text)) {
            (Some(scalar), _) if scalar.is_empty => {
                let (message, help) = scalar.emptiness();
                at(message).with_help(help)
            }
            (scalar, Some(tab)) if !scalar.as_deref().is_some_and(is_in_a_value) => {
                at(self.message).with_help(format!("line {tab} is indented with a tab; try spaces"))
            }
            _ => at(self.message),
        }
    }
}

/// An empty key reads as if it were left out. That is a fault if the test is not whole without it.
fn empty_part_of_a_test(scalars: Vec<Scalar>) -> Option<Scalar> {
    const KINDS_OF_TEST: [&[&str]; 3] =
        [&["subject", "action", "resource", "expect"], &["authzen", "expect"], &["matrix"]];
    let mut filled = BTreeSet::new();
    let mut empty = Vec::new();
    for scalar in scalars {
        match scalar.role {
            Role::Key => drop(filled.insert((scalar.parent, scalar.text))),
            Role::Value if scalar.is_empty && scalar.outer_keys == ["tests"] => {
                filled.remove(&(scalar.parent, scalar.key.clone()));
                empty.push(scalar);
            }
            _ => {}
        }
    }
    empty.into_iter().find(|scalar| {
        let has = |key: &str| filled.contains(&(scalar.parent, key.to_owned()));
        let is_whole = has("<<") || KINDS_OF_TEST.iter().any(|keys| keys.iter().all(|key| has(key)));
        !is_whole && KINDS_OF_TEST.concat().contains(&scalar.key.as_str())
    })
}

/// Such a value would be read without complaint, and then match nothing. A test's name is free text.
fn curly_quoted_value(text: &str) -> Option<(usize, usize)> {
    text.lines().zip(1..).find_map(|(line, number)| {
        let start = line.trim_start_matches([' ', '\t', '-']);
        let code = line.split(" #").next().filter(|_| !start.starts_with('#') && !start.starts_with("name:"))?;
        let opens_value =
            |before: &str| before.trim_end().chars().next_back().is_none_or(|last| ":-[{,".contains(last));
        let mut quotes = code.char_indices().filter(|(_, character)| is_curly_quote(*character));
        let before = quotes.find_map(|(at, _)| code.get(..at).filter(|before| opens_value(before)))?;
        Some((number, before.chars().count() + 1))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cases::Suite;

    const SUITE: &str = "given:
  documents:
    doc:d:
      owner: user:o
tests:
  - subject: user:o
    action: read
    resource: doc:d/public
    expect: allow
";

    fn problem(text: &str) -> String {
        parse::<Suite>("a", text).err().map(|problems| problems.to_string()).unwrap_or_default()
    }

    #[test]
    fn an_empty_value_is_named_at_any_depth() {
        for (old, new, expected) in [
            ("owner: user:o", "owner:", "a:4:12: `owner` is empty"),
            ("owner: user:o", "owner: null", "a:4:14: `owner` is empty"),
            ("      owner: user:o\n", "", "a:3:10: `doc:d` is empty"),
            ("tests:", "      labels:\n        -\ntests:", "an item of `labels` is empty"),
            ("tests:", "  grants: [{ subject: , resource: doc:d }]\ntests:", "`subject` is empty"),
            ("tests:", "  : x\ntests:", "a:5:3: this key is empty"),
            ("expect: allow", "expect:", "`expect` is empty"),
            ("expect: allow", "expect: allow\n  -", "an item of `tests` is empty"),
            ("expect: allow", "expect: allow\n    context:", "`context` is empty"),
        ] {
            let found = problem(&SUITE.replace(old, new));
            assert!(found.contains(expected), "{new}: {found}");
        }
        assert_eq!(problem(&format!("{SUITE}    name:\n    matrix: null\n")), "");
    }

    #[test]
    fn tabs_are_read_if_they_can_be_and_else_named() {
        let with_tabs = SUITE.replace("    ", "\t");
        for text in [&with_tabs, &with_tabs.replace("  - ", "-\t"), &SUITE.replace(": ", ":\t")] {
            assert_eq!(problem(text), "", "{text}");
        }
        for (text, expected) in [
            (SUITE.replace("    action", "\t\t\taction"), "a:7:1: line 7 is indented with a tab"),
            (SUITE.replace("  - ", "  -\t\t\t"), "a:6:1: line 6 is indented with a tab"),
            (with_tabs.replace("allow", "alow"), "a:9:10: unknown variant"),
            (with_tabs.replace("owner: user:o", "owner:"), "`owner` is empty"),
        ] {
            let found = problem(&text);
            assert!(found.contains(expected), "{text}: {found}");
        }
    }
}
