//! Keeps text as text. A character is escaped only where it could be read as Markdown.

use super::{
    delimiters,
    tokens::{self, Role, Token},
};
use crate::content::markdown::inline::{Line, Target};

/// The kind of block that a line is written in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Position {
    Paragraph,
    Heading,
    Cell,
}

pub(super) fn write_line(line: Line, position: Position) -> String {
    let mut tokens = tokens::of(&line.finish());
    choose_references(&mut tokens, position);
    delimiters::make_flanking(&mut tokens);
    let census = Census::of(&tokens);

    let mut output = String::with_capacity(tokens.len());
    for (index, line) in tokens.split(|token| token.role == Role::HardBreak).enumerate() {
        if index > 0 {
            output.push_str("\\\n");
        }
        let marker = match position {
            Position::Paragraph => block_marker(line, &census),
            Position::Heading => closing_hashes(line),
            Position::Cell => None,
        };
        for (index, token) in line.iter().enumerate() {
            if token.role == Role::Reference {
                push_reference(token.char, &mut output);
                continue;
            }
            let is_markup = token.is_text() && (marker == Some(index) || is_inline_markup(line, index, &census));
            if is_markup || (token.char == '|' && position == Position::Cell) {
                output.push('\\');
            }
            output.push(token.char);
        }
    }
    output
}

/// Some characters have no other spelling: controls, spaces at the edge of a line, and breaks where no line may end.
fn choose_references(tokens: &mut [Token], position: Position) {
    let mut starts_line = true;
    let last = tokens.len().saturating_sub(1);
    for (index, token) in tokens.iter_mut().enumerate() {
        if token.char == '\0' {
            token.char = char::REPLACEMENT_CHARACTER;
        }
        let is_trimmed = (starts_line || index == last) && matches!(token.char, ' ' | '\t' | '\u{FEFF}');
        let is_control = token.char.is_ascii_control() && token.char != '\t';
        let is_stuck_break = token.role == Role::HardBreak && (position != Position::Paragraph || index == last);
        if is_stuck_break || (token.is_text() && (is_trimmed || is_control)) {
            token.role = Role::Reference;
        }
        starts_line = token.role == Role::HardBreak;
    }
}

/// What a whole block contains, where that decides whether one character is harmless.
struct Census {
    /// The delimiter characters that occur more than once. One that is alone has nothing to pair with.
    paired: Vec<char>,
    has_at_sign: bool,
    has_definition_end: bool,
}

impl Census {
    fn of(tokens: &[Token]) -> Self {
        let text: String = tokens.iter().map(|token| token.char).collect();
        let paired = ['*', '_', '~', '`'].into_iter().filter(|c| text.matches(*c).nth(1).is_some()).collect();
        Self { paired, has_at_sign: text.contains('@'), has_definition_end: text.contains("]:") }
    }
}

fn is_inline_markup(line: &[Token], index: usize, census: &Census) -> bool {
    let Some((before, [token, after @ ..])) = line.split_at_checked(index) else { return false };
    if !token.char.is_ascii_punctuation() {
        return false;
    }
    let previous = before.last().map(|token| token.seen_as());
    let next = after.first().map(|token| token.seen_as());
    let is_between = |test: fn(char) -> bool| previous.is_some_and(test) && next.is_some_and(test);
    match token.char {
        '\\' => next.is_none_or(|next| next.is_ascii_punctuation()),
        '`' => census.paired.contains(&'`'),
        '_' if is_between(|c| c.is_alphanumeric() && !delimiters::is_punctuation(c)) => false,
        '*' | '_' | '~' => census.paired.contains(&token.char) && !is_between(|c| c == ' '),
        // There are no link definitions, so other brackets mean something only before a parenthesis.
        '[' | ']' => token.role == Role::Label,
        '(' => before.last() == Some(&Token { char: ']', role: Role::Text }),
        '!' => after.first() == Some(&Token { char: '[', role: Role::Syntax }),
        '<' => next.is_some_and(|c| c.is_ascii_alphabetic() || "/!?".contains(c) || (census.has_at_sign && c != ' ')),
        '&' => is_reference_name(after.iter().map(|token| token.seen_as())),
        _ => false,
    }
}

/// The index of the character that would make `line` begin some other block than a paragraph.
fn block_marker(line: &[Token], census: &Census) -> Option<usize> {
    let char_at = |index: usize| line.get(index).map(|token| token.seen_as());
    let ends_word = |index| matches!(char_at(index), None | Some(' ' | '\t'));
    let count = |test: fn(char) -> bool| line.iter().take_while(|token| test(token.seen_as())).count();
    let is_only_ruling = count(|c| "-=|: \t".contains(c)) == line.len();
    let is_marker = match char_at(0)? {
        '>' => true,
        '#' => ends_word(count(|c| c == '#')),
        '-' | '+' | '*' if ends_word(1) => true,
        '-' | '=' | '|' | ':' => is_only_ruling,
        '+' => count(|c| c == '+') == 3,
        '[' => {
            census.has_definition_end || (matches!(char_at(1), Some(' ' | '\t' | 'x' | 'X')) && char_at(2) == Some(']'))
        }
        '0'..='9' => {
            let digits = count(|c| c.is_ascii_digit());
            return (matches!(char_at(digits), Some('.' | ')')) && ends_word(digits + 1)).then_some(digits);
        }
        _ => false,
    };
    is_marker.then_some(0)
}

/// The index of the `#` that would begin a heading's closing sequence.
fn closing_hashes(line: &[Token]) -> Option<usize> {
    let start = line.len() - line.iter().rev().take_while(|token| token.seen_as() == '#').count();
    let before = start.checked_sub(1).and_then(|index| line.get(index));
    before.is_none_or(|token| matches!(token.seen_as(), ' ' | '\t')).then_some(start)
}

/// Whether an `&` before `rest` could begin a character reference.
fn is_reference_name(rest: impl Iterator<Item = char>) -> bool {
    let mut rest = rest.enumerate();
    matches!(rest.find(|(_, c)| !c.is_ascii_alphanumeric() && *c != '#'), Some((1.., ';')))
}

fn push_reference(c: char, output: &mut String) {
    output.push_str(&format!("&#{};", u32::from(c)));
}

/// Escapes text in which only backslashes, references and the characters in `special` have a meaning.
fn literal(text: &str, special: &str) -> String {
    let mut output = String::with_capacity(text.len());
    let mut rest = text.chars();
    while let Some(c) = rest.next() {
        if c.is_ascii_control() {
            push_reference(c, &mut output);
            continue;
        }
        if c == '\\' || special.contains(c) || (c == '&' && is_reference_name(rest.clone())) {
            output.push('\\');
        }
        output.push(c);
    }
    output
}

/// The end of a link or an image, from its closing bracket on.
pub(super) fn link_end(target: &Target) -> String {
    let address = if target.address.contains(' ') || (target.address.is_empty() && !target.title.is_empty()) {
        format!("<{}>", literal(&target.address, "<>"))
    } else {
        let parentheses: String = target.address.matches(['(', ')']).collect();
        literal(&target.address, if parentheses == "()" { "<" } else { "<()" })
    };
    Target { address, title: literal(&target.title, "\"") }.as_text()
}

pub(super) fn code_span(code: &str) -> String {
    let fence = "`".repeat(longest_backtick_run(code) + 1);
    let loses_spaces = code.starts_with(' ') && code.ends_with(' ') && code.contains(|c| c != ' ');
    let padding = if loses_spaces || code.starts_with('`') || code.ends_with('`') { " " } else { "" };
    format!("{fence}{padding}{code}{padding}{fence}")
}

/// What follows the opening fence of a code block.
pub(super) fn info_string(language: &str) -> String {
    let info = literal(language, "").replace('`', "&#96;");
    if info.starts_with(' ') || info.ends_with(' ') { info.replace(' ', "&#32;") } else { info }
}

pub(super) fn longest_backtick_run(text: &str) -> usize {
    text.split(|c| c != '`').map(str::len).max().unwrap_or(0)
}
