//! Adjusts new and changed ProseMirror nodes to their schema, where that loses no text.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use super::{Grammar, Rule, shown};
use crate::{
    content::{Attributes, Child, Marks, Node, Text, standard_kind, standard_mark},
    error::RoomError,
};

impl Grammar {
    /// `wanted` as it can be written over `stored`, and notes on what it has lost.
    pub(in crate::shapes) fn fit(&self, stored: &Node, wanted: &Node) -> Result<(Node, Vec<String>), RoomError> {
        // With no schema, only the document can tell what its editor calls things.
        let used_kinds = stored.descendants().map(|node| node.kind.as_str()).filter(|_| self.is_open);
        let used_marks = stored.descendants().flat_map(Node::spans).flat_map(|span| span.marks.keys());
        let used_marks = used_marks.map(String::as_str).filter(|_| self.is_open);
        let mut fitting = Fitting {
            grammar: self,
            stored: stored.descendants().filter_map(|node| Some((node.id.as_deref()?, node))).collect(),
            kinds: self.kinds().chain(used_kinds).map(|kind| (standard_kind(kind), kind)).collect(),
            marks: self.mark_names().chain(used_marks).map(|name| (standard_mark(name), name)).collect(),
            notes: BTreeSet::new(),
        };
        let fitted = fitting.node(wanted)?;
        Ok((fitted, fitting.notes.into_iter().collect()))
    }

    /// A mark as `loro-prosemirror` writes it: with every attribute, also those that are null.
    pub(in crate::shapes) fn new_mark(&self, name: &str, mut attributes: Attributes) -> Attributes {
        for (key, rule) in self.mark_rule(name).iter().flat_map(|rule| &rule.attributes) {
            attributes.entry(key).or_insert_with(|| rule.default.clone());
        }
        attributes
    }
}

struct Fitting<'a> {
    grammar: &'a Grammar,
    stored: HashMap<&'a str, &'a Node>,
    /// The editor's own names, by their standard names.
    kinds: HashMap<&'a str, &'a str>,
    marks: HashMap<&'a str, &'a str>,
    notes: BTreeSet<String>,
}

impl Fitting<'_> {
    fn node(&mut self, wanted: &Node) -> Result<Node, RoomError> {
        let stored = wanted.id.as_deref().and_then(|id| self.stored.get(id)).copied();
        if stored == Some(wanted) || wanted.kind.is_empty() {
            return Ok(wanted.clone());
        }
        let mut node = Node {
            id: wanted.id.clone(),
            attributes: wanted.attributes.clone(),
            ..Node::new(&wanted.kind, Vec::new())
        };
        if stored.is_none_or(|stored| stored.kind != wanted.kind) {
            self.fit_new_kind(&mut node)?;
        }
        for child in &wanted.children {
            let fitted = match child {
                Child::Text(text) => Child::Text(self.text(text, &node, stored)),
                Child::Node(child) if has_lost_all_children(child) => continue,
                Child::Node(child) => Child::Node(self.node(self.block_image_in(child).unwrap_or(child))?),
            };
            match (node.children.last_mut(), fitted) {
                // An editor keeps one LoroText between two nodes.
                (Some(Child::Text(last)), Child::Text(next)) => {
                    next.spans.iter().for_each(|span| last.push(&span.text, &span.marks));
                }
                (_, fitted) => node.children.push(fitted),
            }
        }
        // A document is never empty, and an item begins with a paragraph.
        if !self.grammar.holds_the_right_children(&node) {
            node.children.insert(0, Child::Node(Node::paragraph("")));
            if !self.grammar.holds_the_right_children(&node) {
                node.children.remove(0);
            }
        }
        Ok(node)
    }

    /// Markdown puts every image into a paragraph, and by default Tiptap puts none there.
    fn block_image_in<'n>(&self, paragraph: &'n Node) -> Option<&'n Node> {
        let [Child::Node(image)] = paragraph.children.as_slice() else { return None };
        (paragraph.kind == "paragraph" && image.kind == "image" && self.grammar.is_block(image)).then_some(image)
    }

    fn fit_new_kind(&mut self, node: &mut Node) -> Result<(), RoomError> {
        if let Some(own_name) = self.kinds.get(node.kind.as_str()) {
            (*own_name).clone_into(&mut node.kind);
        }
        let Some(rule) = self.grammar.node_rule(node) else {
            let cause = format!("the schema of this document's type has no {} node", shown(&node.kind));
            return if self.grammar.is_open { Ok(()) } else { Err(RoomError::Misfit(cause)) };
        };
        for (key, attribute) in rule.attributes.iter().filter(|(_, attribute)| !attribute.default.is_null()) {
            node.attributes.entry(key).or_insert_with(|| attribute.default.clone());
        }
        self.keep_declared(&node.kind, &rule.attributes, &mut node.attributes);
        Ok(())
    }

    fn keep_declared(&mut self, owner: &str, declared: &BTreeMap<String, Rule>, attributes: &mut Attributes) {
        attributes.retain(|key, _| {
            let is_kept = self.grammar.is_open || declared.contains_key(key);
            if !is_kept {
                self.notes.insert(format!(
                    "{} has no attribute {} in this schema, so it was left out",
                    shown(owner),
                    shown(key)
                ));
            }
            is_kept
        });
    }

    fn text(&mut self, wanted: &Text, parent: &Node, stored: Option<&Node>) -> Text {
        let mut text = Text { id: wanted.id.clone(), ..Text::default() };
        for span in &wanted.spans {
            let mut marks = Marks::new();
            for (name, attributes) in &span.marks {
                let name = self.marks.get(name.as_str()).copied().unwrap_or(name);
                if self.grammar.allows_mark(parent, name) {
                    marks.insert(name.to_owned(), self.mark(name, attributes, stored));
                } else {
                    self.notes.insert(format!(
                        "text in {} cannot be {}, so that mark was left out",
                        shown(&parent.kind),
                        shown(name)
                    ));
                }
            }
            self.settle_clashes(&mut marks);
            text.push(&span.text, &marks);
        }
        text
    }

    /// A mark that the line has already gets no defaults, since its editor may have others.
    fn mark(&mut self, name: &str, attributes: &Attributes, stored: Option<&Node>) -> Attributes {
        let is_old = stored.into_iter().flat_map(Node::spans).any(|span| span.marks.get(name) == Some(attributes));
        let mut mark = self.grammar.new_mark(name, attributes.clone());
        if is_old {
            mark.iter_mut()
                .filter(|(key, _)| !attributes.contains_key(*key))
                .for_each(|(_, value)| *value = Value::Null);
        } else if let Some(rule) = self.grammar.mark_rule(name) {
            self.keep_declared(name, &rule.attributes, &mut mark);
        }
        mark
    }

    /// A mark with attributes, such as a link with its address, wins. Otherwise the one that excludes does.
    fn settle_clashes(&mut self, marks: &mut Marks) {
        while let Some((excluding, excluded)) = self.grammar.clash(marks) {
            let has_attributes = marks.get(excluded).is_some_and(|attributes| !attributes.is_empty());
            let (kept, lost) = if has_attributes { (excluded, excluding) } else { (excluding, excluded) };
            let lost = lost.clone();
            self.notes.insert(format!(
                "text cannot be both {} and {}, so it is only the first",
                shown(kept),
                shown(&lost)
            ));
            marks.remove(&lost);
        }
    }
}

/// A list or a table with nothing in it cannot stay.
fn has_lost_all_children(node: &Node) -> bool {
    node.children.is_empty() && (node.is_list() || node.standard_kind() == "table")
}
