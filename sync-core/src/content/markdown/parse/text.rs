//! Turns the parser's inline events into the children of a paragraph, a heading or a cell.

use std::rc::Rc;

use pulldown_cmark::{Event, LinkType, Tag, TagEnd};

use crate::content::{
    Attributes, Child, Marks, Node,
    markdown::{
        inline::{Content, Emphasis, Image, Line, Style, Target},
        is_safe_address,
    },
};

/// A link or an image that has begun.
enum Bracket {
    Link {
        outer: Option<OpenLink>,
    },
    Image(Target),
    /// One that stays text, which ends with `closing`.
    Text {
        closing: String,
    },
}

struct OpenLink {
    target: Rc<Target>,
    has_text: bool,
}

/// Reads the content of one textblock.
#[derive(Default)]
pub(super) struct TextReader {
    line: Line,
    /// For each open delimiter, all the emphases that apply within it.
    emphases: Vec<Style>,
    brackets: Vec<Bracket>,
    link: Option<OpenLink>,
    /// The description of the open image, which takes all text until the image ends.
    alt: Option<String>,
}

impl TextReader {
    pub fn read(&mut self, event: Event<'_>) {
        match event {
            Event::Text(text) | Event::Html(text) => self.push_text(&text),
            Event::InlineHtml(html) => self.push_text(&html.replace('\n', " ")),
            Event::FootnoteReference(label) => self.push_text(&format!("[^{label}]")),
            Event::Code(code) => self.push_code(&code),
            Event::SoftBreak => self.push_text(" "),
            Event::HardBreak => self.push_text("\n"),
            Event::Start(Tag::Emphasis) => self.open_emphasis(Emphasis::Italic),
            Event::Start(Tag::Strong) => self.open_emphasis(Emphasis::Bold),
            Event::Start(Tag::Strikethrough) => self.open_emphasis(Emphasis::Strike),
            Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Strikethrough) => drop(self.emphases.pop()),
            Event::Start(Tag::Link { link_type, dest_url, title, .. }) => {
                let scheme = if link_type == LinkType::Email { "mailto:" } else { "" };
                self.open_link(link_type, Target { address: format!("{scheme}{dest_url}"), title: title.to_string() });
            }
            Event::Start(Tag::Image { dest_url, title, .. }) => {
                self.open_image(Target { address: dest_url.to_string(), title: title.to_string() });
            }
            Event::End(TagEnd::Link | TagEnd::Image) => self.close_bracket(),
            _ => {}
        }
    }

    /// The size of the open link's address and title.
    pub fn link_size(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.target.address.len() + link.target.title.len())
    }

    pub fn push_text(&mut self, text: &str) {
        self.push(text, self.style());
    }

    pub fn finish(self, block: &mut Node) {
        for piece in self.line.finish() {
            match piece.content {
                Content::Text(text) => block.push_text(&text, &marks(&piece.style)),
                Content::HardBreak => block.children.push(Child::Node(Node::new("hardBreak", Vec::new()))),
                Content::Image(image) => block.children.push(Child::Node(image_node(&image))),
            }
        }
    }

    fn style(&self) -> Style {
        self.emphases.last().cloned().unwrap_or_default()
    }

    fn push_code(&mut self, code: &str) {
        let mut style = self.style();
        style.code = true;
        self.push(code, style);
    }

    fn push(&mut self, text: &str, mut style: Style) {
        if let Some(alt) = &mut self.alt {
            alt.push_str(text);
            return;
        }
        if let Some(link) = &mut self.link {
            link.has_text |= text.contains(|c| c != '\n');
            style.link = Some(Rc::clone(&link.target));
        }
        self.line.push_text(text, &style);
    }

    fn open_emphasis(&mut self, emphasis: Emphasis) {
        let mut style = self.style();
        style.add(emphasis);
        self.emphases.push(style);
    }

    fn open_link(&mut self, link_type: LinkType, target: Target) {
        if self.alt.is_none() && is_safe_address(&target.address) {
            let outer = self.link.replace(OpenLink { target: Rc::new(target), has_text: false });
            self.brackets.push(Bracket::Link { outer });
        } else if matches!(link_type, LinkType::Autolink | LinkType::Email) {
            self.open_as_text("<", ">".to_owned());
        } else {
            self.open_as_text("[", target.as_text());
        }
    }

    fn open_image(&mut self, source: Target) {
        if self.alt.is_none() && is_safe_address(&source.address) {
            self.alt = Some(String::new());
            self.brackets.push(Bracket::Image(source));
        } else {
            self.open_as_text("![", source.as_text());
        }
    }

    fn open_as_text(&mut self, opening: &str, closing: String) {
        self.push_text(opening);
        self.brackets.push(Bracket::Text { closing });
    }

    fn close_bracket(&mut self) {
        match self.brackets.pop() {
            Some(Bracket::Text { closing }) => self.push_text(&closing.replace('\n', " ")),
            Some(Bracket::Image(source)) => {
                let alt = self.alt.take().unwrap_or_default();
                self.line.push_leaf(Content::Image(Box::new(Image { alt, source })));
            }
            Some(Bracket::Link { outer }) => {
                // Only text can carry a link, so one that is empty or holds just an image shows its address.
                if let Some(OpenLink { target, has_text: false }) = &self.link {
                    let label = if target.address.is_empty() { "[]()" } else { &target.address };
                    self.push_text(&label.replace('\n', " "));
                }
                self.link = outer;
            }
            None => {}
        }
    }
}

fn marks(style: &Style) -> Marks {
    let emphases = Emphasis::ALL.into_iter().filter(|emphasis| style.has(*emphasis)).map(Emphasis::name);
    let names = emphases.chain(style.code.then_some("code"));
    let mut marks: Marks = names.map(|name| (name.to_owned(), Attributes::new())).collect();
    if let Some(target) = &style.link {
        marks.insert("link".to_owned(), attributes("href", target));
    }
    marks
}

fn image_node(image: &Image) -> Node {
    let node = Node { attributes: attributes("src", &image.source), ..Node::new("image", Vec::new()) };
    if image.alt.is_empty() { node } else { node.with("alt", image.alt.as_str()) }
}

fn attributes(address_key: &str, target: &Target) -> Attributes {
    let mut attributes = Attributes::new();
    attributes.insert(address_key.to_owned(), target.address.as_str().into());
    if !target.title.is_empty() {
        attributes.insert("title".to_owned(), target.title.as_str().into());
    }
    attributes
}
