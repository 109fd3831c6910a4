//! The content of a paragraph as a flat list, with only the marks that Markdown has. Both directions use it.

use std::{mem, rc::Rc};

/// A mark that Markdown writes between delimiters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Emphasis {
    Strike,
    Italic,
    Bold,
}

impl Emphasis {
    pub const ALL: [Self; 3] = [Self::Strike, Self::Italic, Self::Bold];

    pub fn name(self) -> &'static str {
        match self {
            Self::Strike => "strike",
            Self::Italic => "italic",
            Self::Bold => "bold",
        }
    }
}

/// Where a link or an image points. An empty title is no title.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Target {
    pub address: String,
    pub title: String,
}

impl Target {
    /// The end of a link or an image that stays text, from its closing bracket on.
    pub fn as_text(&self) -> String {
        match self.title.as_str() {
            "" => format!("]({})", self.address),
            title => format!("]({} \"{title}\")", self.address),
        }
    }
}

/// The marks on a piece.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Style {
    emphases: u8,
    pub code: bool,
    pub link: Option<Rc<Target>>,
}

impl Style {
    pub fn has(&self, emphasis: Emphasis) -> bool {
        self.emphases & (1 << emphasis as u8) != 0
    }

    pub fn add(&mut self, emphasis: Emphasis) {
        self.emphases |= 1 << emphasis as u8;
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Content {
    /// Never empty, and with no line feed.
    Text(String),
    HardBreak,
    Image(Box<Image>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Image {
    pub alt: String,
    pub source: Target,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Piece {
    pub content: Content,
    pub style: Style,
}

impl Piece {
    /// Whether emphasis can begin or end with it. Markdown allows none at a space, and only text stores marks.
    fn is_solid(&self) -> bool {
        matches!(&self.content, Content::Text(text) if self.style.code || !text.trim().is_empty())
    }
}

/// The content of a paragraph, a heading or a cell.
#[derive(Debug, Default)]
pub(super) struct Line {
    pieces: Vec<Piece>,
}

impl Line {
    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Appends text, in which a line feed is a hard break.
    pub fn push_text(&mut self, text: &str, style: &Style) {
        for (index, part) in text.split('\n').enumerate() {
            if index > 0 {
                self.push_leaf(Content::HardBreak);
            }
            match self.pieces.last_mut() {
                _ if part.is_empty() => {}
                Some(Piece { content: Content::Text(last), style: same }) if same == style => last.push_str(part),
                _ => self.pieces.push(Piece { content: Content::Text(part.to_owned()), style: style.clone() }),
            }
        }
    }

    pub fn push_leaf(&mut self, content: Content) {
        self.pieces.push(Piece { content, style: Style::default() });
    }

    pub fn append(&mut self, other: Self) {
        for piece in other.pieces {
            match &piece.content {
                Content::Text(text) => self.push_text(text, &piece.style),
                _ => self.pieces.push(piece),
            }
        }
    }

    /// Its pieces, with no emphasis that begins or ends on a space. Emphasis reaches across breaks and images.
    pub fn finish(self) -> Vec<Piece> {
        if self.pieces.iter().all(|piece| piece.style.emphases == 0) {
            return self.pieces;
        }
        let mut pieces = split_off_spaces(self.pieces);
        let mut before = 0;
        for run in pieces.split_inclusive_mut(Piece::is_solid) {
            let (gap, after) = match run.split_last_mut() {
                Some((last, gap)) if last.is_solid() => (gap, last.style.emphases),
                _ => (run, 0),
            };
            let spaces = gap.iter().filter(|piece| matches!(piece.content, Content::Text(_)));
            let shared = spaces.fold(mem::replace(&mut before, after) & after, |all, space| all & space.style.emphases);
            gap.iter_mut().for_each(|piece| piece.style.emphases = shared);
        }
        let mut joined = Self::default();
        joined.append(Self { pieces });
        joined.pieces
    }
}

fn split_off_spaces(pieces: Vec<Piece>) -> Vec<Piece> {
    let mut split = Vec::with_capacity(pieces.len());
    for piece in pieces {
        match &piece.content {
            Content::Text(text) if piece.style.emphases != 0 && !piece.style.code => {
                let (rest, trailing) = text.split_at(text.trim_end().len());
                let (leading, core) = rest.split_at(rest.len() - rest.trim_start().len());
                for part in [leading, core, trailing].into_iter().filter(|part| !part.is_empty()) {
                    split.push(Piece { content: Content::Text(part.to_owned()), style: piece.style.clone() });
                }
            }
            _ => split.push(piece),
        }
    }
    split
}
