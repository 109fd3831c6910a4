//! Turns marked pieces into characters with roles. Marks may overlap, but Markdown's must nest.

use std::rc::Rc;

use super::escape;
use crate::content::markdown::inline::{Content, Emphasis, Piece, Target};

/// One character of the output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Token {
    pub char: char,
    pub role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The user's text, which is escaped if need be.
    Text,
    /// The user's text between the brackets of a link or an image.
    Label,
    /// The user's text, as a character reference such as `&#32;`.
    Reference,
    HardBreak,
    /// Written as it is.
    Syntax,
    /// A part of the delimiter that begins an emphasis.
    Opening,
    Closing,
}

impl Token {
    pub fn is_text(self) -> bool {
        matches!(self.role, Role::Text | Role::Label)
    }

    /// The character that its neighbours see. A reference and a hard break begin with punctuation.
    pub fn seen_as(self) -> char {
        if matches!(self.role, Role::Reference | Role::HardBreak) { '&' } else { self.char }
    }
}

#[derive(Clone, PartialEq, Eq)]
enum Mark {
    Emphasis(Emphasis),
    Link(Rc<Target>),
}

impl Mark {
    fn is_on(&self, piece: &Piece) -> bool {
        match self {
            Self::Emphasis(emphasis) => piece.style.has(*emphasis),
            Self::Link(target) => piece.style.link.as_ref() == Some(target),
        }
    }
}

struct OpenMark {
    mark: Mark,
    /// Empty for a link.
    delimiter: &'static str,
}

#[derive(Default)]
struct Tokenizer {
    tokens: Vec<Token>,
    open: Vec<OpenMark>,
    /// Whether an open emphasis began in `***`. A later `*` within a word could end it by mistake.
    is_in_triple: bool,
}

pub(super) fn of(pieces: &[Piece]) -> Vec<Token> {
    let mut tokenizer = Tokenizer::default();
    let mut rest = pieces;
    while let Some((piece, following)) = rest.split_first() {
        tokenizer.close_all_but(tokenizer.open.iter().take_while(|open| open.mark.is_on(piece)).count());
        let mut marks = tokenizer.missing_marks(piece, following);
        let autolink = autolink(piece, following).filter(|_| matches!(marks.last(), Some(Mark::Link(_))));
        if autolink.is_some() {
            marks.pop();
        }
        marks.into_iter().for_each(|mark| tokenizer.open_mark(mark));
        match autolink {
            Some(text) => tokenizer.push(&format!("<{text}>"), Role::Syntax),
            None => tokenizer.push_content(piece),
        }
        rest = following;
    }
    tokenizer.close_all_but(0);
    tokenizer.tokens
}

impl Tokenizer {
    fn push(&mut self, text: &str, role: Role) {
        self.tokens.extend(text.chars().map(|char| Token { char, role }));
    }

    fn push_content(&mut self, piece: &Piece) {
        match &piece.content {
            Content::Text(code) if piece.style.code => self.push(&escape::code_span(code), Role::Syntax),
            Content::Text(text) => self.push(text, if piece.style.link.is_some() { Role::Label } else { Role::Text }),
            Content::HardBreak => self.push("\n", Role::HardBreak),
            Content::Image(image) => {
                self.push("![", Role::Syntax);
                self.push(&image.alt, Role::Label);
                self.push(&escape::link_end(&image.source), Role::Syntax);
            }
        }
    }

    /// The marks of `piece` that are not open. The one that reaches furthest is first, so that it is outermost.
    fn missing_marks(&self, piece: &Piece, following: &[Piece]) -> Vec<Mark> {
        let emphases = Emphasis::ALL.into_iter().map(Mark::Emphasis);
        let mut marks: Vec<Mark> = emphases.chain(piece.style.link.clone().map(Mark::Link)).collect();
        marks.retain(|mark| mark.is_on(piece) && self.open.iter().all(|open| open.mark != *mark));
        if marks.len() > 1 {
            // Looking further would seldom change the order, and would take quadratic time.
            let reach = |mark: &Mark| following.iter().take(64).take_while(|piece| mark.is_on(piece)).count();
            marks.sort_by_key(|mark| std::cmp::Reverse(reach(mark)));
        }
        marks
    }

    fn open_mark(&mut self, mark: Mark) {
        let delimiter = match (&mark, self.is_star_ambiguous()) {
            (Mark::Link(_), _) => "",
            (Mark::Emphasis(Emphasis::Strike), _) => "~~",
            (Mark::Emphasis(Emphasis::Italic), false) => "*",
            (Mark::Emphasis(Emphasis::Italic), true) => "_",
            (Mark::Emphasis(Emphasis::Bold), false) => "**",
            (Mark::Emphasis(Emphasis::Bold), true) => "__",
        };
        if delimiter.starts_with('*') && self.tokens.last() == Some(&Token { char: '*', role: Role::Opening }) {
            self.is_in_triple = true;
        }
        match mark {
            Mark::Link(_) => self.push("[", Role::Syntax),
            Mark::Emphasis(_) => self.push(delimiter, Role::Opening),
        }
        self.open.push(OpenMark { mark, delimiter });
    }

    /// Whether a `*` here might be read as the end of an emphasis.
    fn is_star_ambiguous(&self) -> bool {
        match self.tokens.as_slice() {
            [.., Token { char: '*', role: Role::Closing }] => true,
            // A space right after an opening delimiter is written as a reference.
            [.., before, Token { char: ' ', .. }] if before.role != Role::Opening && before.role != Role::HardBreak => {
                false
            }
            _ => self.is_in_triple,
        }
    }

    fn close_all_but(&mut self, kept: usize) {
        for open in self.open.split_off(kept).into_iter().rev() {
            match &open.mark {
                Mark::Link(target) => self.push(&escape::link_end(target), Role::Syntax),
                Mark::Emphasis(_) => self.push(open.delimiter, Role::Closing),
            }
        }
        self.is_in_triple &= self.open.iter().any(|open| open.delimiter.starts_with('*'));
    }
}

/// The text of `piece`, if it is a whole link that shows its own web address.
fn autolink<'a>(piece: &'a Piece, following: &[Piece]) -> Option<&'a str> {
    let Content::Text(text) = &piece.content else { return None };
    let target = piece.style.link.as_ref()?;
    let is_whole = following.first().is_none_or(|next| next.style.link != piece.style.link);
    let is_web = text.starts_with("https://") || text.starts_with("http://");
    let is_plain = || !text.contains(|c: char| c.is_control() || " <>\\|`".contains(c));
    let is_own_address = *text == target.address && target.title.is_empty() && !piece.style.code;
    (is_whole && is_web && is_own_address && is_plain()).then_some(text)
}
