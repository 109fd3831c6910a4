//! Works out what a document should become when a caller sends all of it as Markdown or plain text.
//!
//! Those formats cannot say all that a document holds, such as underlining, empty paragraphs or an editor's own
//! nodes. So three versions are compared: the document as it is **stored**, as it is **seen** in that format, and as
//! the caller has **given** it. Only what differs between the last two is changed in the first.

mod align;
mod inline;

use super::{Attributes, Child, Node, markdown, plain};
use crate::error::RoomError;

/// A whole document, as a caller sends it.
#[derive(Debug, Clone, Copy)]
pub enum Source<'a> {
    Markdown(&'a str),
    Text(&'a str),
}

impl Source<'_> {
    pub(crate) fn parse(self) -> Result<Node, RoomError> {
        match self {
            Self::Markdown(markdown) => markdown::parse(markdown),
            Self::Text(text) => Ok(plain::parse(text)),
        }
    }

    /// What a caller would give who read `doc` in this format, and changed nothing.
    pub(crate) fn seen(self, doc: &Node) -> Result<Node, RoomError> {
        match self {
            Self::Markdown(_) => markdown::parse(&markdown::render(doc)),
            Self::Text(_) => Ok(Node::of_blocks("doc", paragraphs(doc))),
        }
    }

    fn is_markdown(self) -> bool {
        matches!(self, Self::Markdown(_))
    }
}

/// None for a block that has no line, such as a rule.
fn paragraphs(doc: &Node) -> Vec<Node> {
    plain::lines(doc).iter().flat_map(|line| line.split('\n')).map(Node::paragraph).collect()
}

/// `stored` with the caller's changes. Whatever stays has its ID, and those IDs keep their order.
pub(crate) fn merge(stored: &Node, given: &Node, source: Source<'_>) -> Result<Node, RoomError> {
    Merge { source }.node(stored, &source.seen(stored)?, given)
}

/// `stored`, with the attributes that differ between `seen` and `given` set as in `given`.
fn merge_attributes(stored: &Attributes, seen: &Attributes, given: &Attributes) -> Attributes {
    let mut merged = stored.clone();
    merged.retain(|key, _| given.contains_key(key) || !seen.contains_key(key));
    let changed = given.iter().filter(|(key, value)| seen.get(*key) != Some(value));
    merged.extend(changed.map(|(key, value)| (key.clone(), value.clone())));
    merged
}

/// One stored block, the blocks that it is seen as, and the blocks that the caller gives in their place.
struct Slot<'a> {
    /// `None` for what the format has made up, such as the header of a table that has none.
    stored: Option<&'a Node>,
    seen: Vec<Node>,
    given: Vec<&'a Node>,
    /// New blocks that the caller puts before it.
    inserted: Vec<&'a Node>,
}

impl<'a> Slot<'a> {
    fn new(stored: Option<&'a Node>, seen: Vec<Node>) -> Self {
        Self { stored, seen, given: Vec::new(), inserted: Vec::new() }
    }
}

struct Merge<'a> {
    source: Source<'a>,
}

impl Merge<'_> {
    fn node(&self, stored: &Node, seen: &Node, given: &Node) -> Result<Node, RoomError> {
        if seen == given {
            return Ok(stored.clone());
        }
        let mut merged = Node {
            id: stored.id.clone(),
            kind: if seen.kind == given.kind { stored.kind.clone() } else { given.kind.clone() },
            attributes: merge_attributes(&stored.attributes, &seen.attributes, &given.attributes),
            children: Vec::new(),
        };
        merged.children = match given.is_textblock() {
            true => inline::merge(stored, seen, given, merged.standard_kind() == "codeBlock"),
            false => self.blocks(stored, Some(seen), &given.nodes().collect::<Vec<_>>())?,
        };
        Ok(merged)
    }

    /// The new children of `parent`. `seen_parent` is `None` if the format shows its children, but not itself.
    fn blocks(&self, parent: &Node, seen_parent: Option<&Node>, given: &[&Node]) -> Result<Vec<Child>, RoomError> {
        let mut slots = self.slots(parent, seen_parent)?;
        let appended = share_out(&mut slots, given);
        // A list that is seen as mere lines gets a new line as a new item.
        let is_flat_list = parent.is_list() && seen_parent.is_none();
        let new_block = |block: &&Node| match parent.nodes().next().filter(|_| is_flat_list) {
            Some(item) => Node::of_blocks(&item.kind, [(*block).clone()]),
            None => (*block).clone(),
        };
        // Blank lines at the end stay at the end.
        let end = slots.iter().rposition(|slot| !slot.seen.is_empty() || !slot.stored.is_some_and(Node::is_blank));
        let trailing = slots.split_off(end.map_or(0, |last| last + 1));
        let mut blocks = Vec::new();
        let mut follows_a_deletion = false;
        for slot in &slots {
            blocks.extend(slot.inserted.iter().map(new_block));
            if !slot.seen.is_empty() {
                follows_a_deletion = slot.given.is_empty();
            } else if follows_a_deletion && slot.stored.is_some_and(Node::is_blank) {
                continue;
            }
            blocks.extend(self.slot(slot)?);
        }
        blocks.extend(appended.iter().map(new_block));
        blocks.extend(trailing.iter().filter_map(|slot| slot.stored.cloned()));
        Ok(blocks.into_iter().map(Child::Node).collect())
    }

    fn slots<'a>(&self, parent: &'a Node, seen_parent: Option<&Node>) -> Result<Vec<Slot<'a>>, RoomError> {
        let has_rows_or_items = parent.is_list() || matches!(parent.standard_kind(), "table" | "tableRow");
        if let Some(seen) = seen_parent.filter(|_| has_rows_or_items) {
            return Ok(one_by_one(parent, seen));
        }
        // Markdown shows a blank line only where it needs one, as in an empty cell.
        let shows_first_blank = seen_parent.and_then(|seen| seen.nodes().next()).is_some_and(Node::is_blank);
        let slot = |(index, block): (usize, &'a Node)| {
            let alone = self.source.seen(&Node::of_blocks("doc", [block.clone()]))?;
            let shows_blanks = !self.source.is_markdown() || (index == 0 && shows_first_blank && block.is_blank());
            Ok(Slot::new(Some(block), alone.nodes().filter(|seen| shows_blanks || !seen.is_blank()).cloned().collect()))
        };
        parent.nodes().enumerate().map(slot).collect()
    }

    /// What stands in the place of one stored block.
    fn slot(&self, Slot { stored, seen, given, .. }: &Slot<'_>) -> Result<Vec<Node>, RoomError> {
        let replaced = || Ok(given.iter().copied().cloned().collect());
        if seen.iter().eq(given.iter().copied()) {
            return Ok(stored.iter().copied().cloned().collect());
        }
        let Some(stored) = stored.filter(|_| !given.is_empty()) else { return replaced() };
        let merged = match (seen.as_slice(), given.as_slice()) {
            ([seen], [given]) if align::family(stored) == align::family(seen) => self.node(stored, seen, given)?,
            _ if stored.is_textblock() => self.node(stored, &joined(seen), &joined(given.iter().copied()))?,
            _ if stored.children.is_empty() || (stored.is_list() && self.source.is_markdown()) => return replaced(),
            _ => Node { children: self.blocks(stored, None, given)?, ..stored.clone() },
        };
        Ok(vec![merged])
    }
}

/// The items of a list, the rows of a table, or the cells of a row.
fn one_by_one<'a>(parent: &'a Node, seen: &Node) -> Vec<Slot<'a>> {
    let mut seen: Vec<_> = seen.nodes().cloned().collect();
    let made_up = seen.len().saturating_sub(parent.nodes().count());
    let header = if parent.standard_kind() == "table" { made_up } else { 0 };
    let mut slots: Vec<_> = seen.drain(..header).map(|row| Slot::new(None, vec![row])).collect();
    let mut seen = seen.into_iter();
    slots.extend(parent.nodes().map(|stored| Slot::new(Some(stored), Vec::from_iter(seen.next()))));
    slots.extend(seen.map(|cell| Slot::new(None, vec![cell])));
    slots
}

/// Gives each block to the slot that it comes from, or goes before. Returns those that come after all slots.
fn share_out<'a>(slots: &mut [Slot<'a>], given: &[&'a Node]) -> Vec<&'a Node> {
    let numbered = slots.iter().enumerate().flat_map(|(index, slot)| slot.seen.iter().map(move |seen| (index, seen)));
    let (owners, seen): (Vec<usize>, Vec<&Node>) = numbered.unzip();
    let origins = align::origins(&seen, given);
    let mut new_blocks = Vec::new();
    for (block, origin) in given.iter().zip(origins) {
        let Some(slot) = origin.and_then(|origin| slots.get_mut(*owners.get(origin)?)) else {
            new_blocks.push(*block);
            continue;
        };
        let place = if slot.given.is_empty() { &mut slot.inserted } else { &mut slot.given };
        place.append(&mut new_blocks);
        slot.given.push(block);
    }
    new_blocks
}

/// Lines as one paragraph with line breaks.
fn joined<'a>(lines: impl IntoIterator<Item = &'a Node>) -> Node {
    let mut paragraph = Node::paragraph("");
    for (index, line) in lines.into_iter().enumerate() {
        if index > 0 {
            paragraph.children.push(Child::Node(Node::new("hardBreak", Vec::new())));
        }
        paragraph.children.extend(line.children.iter().cloned());
    }
    paragraph
}
