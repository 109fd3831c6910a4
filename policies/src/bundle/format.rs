//! Cedar's own formatter, applied to the files of a bundle.

use std::collections::BTreeMap;

use cedar_policy_formatter::{Config, policies_str_to_pretty};

use super::{Bundle, FileKind, Parsed, Problem, Problems};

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
        let formatted =
            pretty(text).map_err(|error| Problem::at(file, text, 1, 1, format!("it cannot be formatted: {error}")))?;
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

const STYLE: Config = Config { line_width: 80, indent_width: 2 };

/// A policy at a time: the formatter's cost grows with the square of what it is given.
fn pretty(text: &str) -> miette::Result<String> {
    let mut pieces = vec![String::new()];
    let mut between = String::new();
    let mut is_finished = false;
    for Line { code, comment, in_string } in lines(text) {
        between.extend([code, comment, "\n"]);
        if !code.trim().is_empty() {
            pieces.extend(is_finished.then(String::new));
            pieces.last_mut().into_iter().for_each(|piece| piece.push_str(&std::mem::take(&mut between)));
            is_finished = !in_string && code.trim_end().ends_with(';');
        }
    }
    pieces.last_mut().into_iter().for_each(|piece| piece.push_str(&between));
    let formatted: miette::Result<Vec<_>> = pieces.iter().map(|piece| policies_str_to_pretty(piece, &STYLE)).collect();
    Ok(formatted?.join("\n"))
}

/// The formatter drops a trailing comma, and any comment that hangs on it.
fn lost_comment(text: &str, formatted: &str) -> Option<usize> {
    let mut kept = BTreeMap::<_, usize>::new();
    comments(formatted).for_each(|(_, comment)| *kept.entry(comment).or_default() += 1);
    let mut take = |comment| kept.get_mut(comment).filter(|left| **left > 0).map(|left| *left -= 1);
    comments(text).find(|(_, comment)| take(*comment).is_none()).map(|(line, _)| line)
}

fn comments(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(lines(text).map(|line| line.comment.trim_end())).filter(|(_, comment)| !comment.is_empty())
}

struct Line<'a> {
    code: &'a str,
    comment: &'a str,
    /// At its end.
    in_string: bool,
}

/// Of valid Cedar, where a slash outside a string can only start a comment.
fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut in_string = false;
    text.lines().map(move |line| {
        let mut characters = line.char_indices();
        let mut end = line.len();
        while let Some((at, character)) = characters.next() {
            match character {
                '\\' if in_string => drop(characters.next()),
                '"' => in_string = !in_string,
                '/' if !in_string => {
                    end = at;
                    break;
                }
                _ => {}
            }
        }
        let (code, comment) = line.split_at(end);
        Line { code, comment, in_string }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_formatted_in_pieces_as_it_would_be_whole() {
        let all = "permit(principal,action,resource)";
        for text in [
            String::new(),
            "// only this\n".into(),
            format!("// a\n{all}; // b;\n\n// c\n\n// d\n{all};{all};\n{all}\n;\n\n// e\n"),
            format!("{all} when {{ \"a;\n\n// \\\";\n\" == \"\" }};\n{all};"),
        ] {
            assert_eq!(pretty(&text).unwrap(), policies_str_to_pretty(&text, &STYLE).unwrap());
        }
    }
}
