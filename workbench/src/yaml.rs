//! YAML as people write it.

use serde::de::DeserializeOwned;
use tiergate_policies::{Problem, Problems, text::is_curly_quote};

/// Every document in the file.
pub fn parse<T: DeserializeOwned>(file: &str, text: &str) -> Result<Vec<T>, Problems> {
    if let Some((line, column)) = curly_quoted_value(text) {
        return Err(
            Problem::at(file, text, line, column, "YAML takes a curly quote for part of the value".into()).into()
        );
    }
    // YAML forbids tabs for indentation, and a file does not say how wide its own are.
    let attempt = |width| serde_saphyr::from_multiple(&expand_indentation(text, width));
    attempt(2).or_else(|first| attempt(4).or_else(|_| attempt(8)).map_err(|_| first)).map_err(|error| {
        let (line, column) = error.location().map_or((1, 1), |at| (at.line() as usize, at.column() as usize));
        let message = error.without_snippet().to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        let problem = Problem::at(file, text, line, column, message.to_owned());
        match text.lines().position(|line| line.trim_start_matches(' ').starts_with('\t')) {
            Some(at) => problem.with_help(format!("line {} is indented with a tab; try spaces", at + 1)).into(),
            None => problem.into(),
        }
    })
}

fn expand_indentation(text: &str, tab_width: usize) -> String {
    let expand = |line: &str| {
        let rest = line.trim_start_matches([' ', '\t']);
        let indentation = line.chars().take(line.len() - rest.len());
        let width =
            indentation.fold(0, |at, blank| if blank == '\t' { at + tab_width - at % tab_width } else { at + 1 });
        format!("{:width$}{rest}", "")
    };
    text.split_inclusive('\n').map(expand).collect()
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
