//! The shape that `loro-prosemirror` keeps: a map for each node, with a list of its children.

mod containers;

use loro::{Container, ContainerID, ContainerTrait, ContainerType, LoroDoc, LoroMap};

pub(super) use self::containers::kind_of;
use self::containers::{ATTRIBUTES, CHILDREN, attributes_map, children_list, items, read_node, write_node};
use super::{
    Shape,
    roots::has_namesake,
    schema::{Offender, Schema},
    shape::{BlockParts, no_such_block},
};
use crate::{
    content::{Child, Node, plain},
    error::RoomError,
};

/// The root map that `loro-prosemirror` uses.
pub(super) const ROOT: &str = "doc";

/// The root map of a ProseMirror document.
pub(super) struct ProseMirror<'a> {
    pub name: String,
    pub root: LoroMap,
    pub schema: &'a Schema,
}

impl Shape for ProseMirror<'_> {
    fn name(&self) -> &str {
        &self.name
    }

    fn root_type(&self) -> ContainerType {
        ContainerType::Map
    }

    fn read(&self) -> Result<Node, RoomError> {
        let doc = read_node(&self.root, 0)?;
        Ok(if doc.kind.is_empty() { Node { kind: "doc".to_owned(), ..doc } } else { doc })
    }

    fn write(&self, wanted: &Node) -> Result<Vec<String>, RoomError> {
        let stored = read_node(&self.root, 0)?;
        let (fitted, notes) = self.schema.grammar()?.fit(&stored, wanted)?;
        if stored.kind.is_empty() && self.root.is_empty() {
            // An editor that begins the same document at the same time then shares these, and loses nothing.
            self.root.ensure_mergeable_map(ATTRIBUTES).map_err(RoomError::misfit)?;
            self.root.ensure_mergeable_list(CHILDREN).map_err(RoomError::misfit)?;
        }
        write_node(&self.root, &stored, &fitted).map_err(RoomError::misfit)?;
        Ok(notes)
    }

    fn append_text(&self, text: &str) -> Result<(), RoomError> {
        self.append_blocks(plain::paragraphs(text))
    }

    fn is_declared(&self) -> bool {
        self.schema.is_for_prosemirror()
    }

    fn offenders(&self) -> Vec<Offender> {
        let (grammar, doc) = match self.schema.grammar().and_then(|grammar| Ok((grammar, self.read()?))) {
            Ok(both) => both,
            Err(error) => {
                return vec![Offender { node: self.root.id().to_string(), problems: vec![error.to_string()] }];
            }
        };
        let checked = doc
            .descendants()
            .filter_map(|node| Some(Offender { node: node.id.clone()?, problems: grammar.problems(node) }));
        checked.filter(|offender| !offender.problems.is_empty()).collect()
    }

    fn block(&self, id: &str) -> Option<BlockParts> {
        let container = ContainerID::try_from(id).ok()?;
        self.read().ok()?.descendants().skip(1).find(|node| node.id.as_deref() == Some(id))?;
        let node = self.root.doc()?.get_container(container)?.into_map().ok()?;
        let children = children_list(&node).iter().flat_map(items).collect::<Vec<_>>();
        let texts = children.into_iter().filter_map(|child| child.into_container().ok()?.into_text().ok());
        Some(BlockParts { attributes: attributes_map(&node).unwrap_or_default(), texts: texts.collect() })
    }

    fn delete_block(&self, id: &str) -> Result<(), RoomError> {
        let mut doc = self.read()?;
        remove(&mut doc, id);
        self.write(&doc).map(drop)
    }

    /// An item or a cell goes in a list or a table of its own.
    fn copy_block(&self, id: &str, to: &LoroDoc) -> Result<String, RoomError> {
        let (copy, wrappers) = standalone(&self.read()?, id).ok_or_else(no_such_block)?;
        if has_namesake(to, &self.root.id()) {
            return Err(RoomError::misfit(format!("the other tier holds something else under {:?}", self.name)));
        }
        let target = ProseMirror { name: self.name.clone(), root: to.get_map(self.root.id()), schema: self.schema };
        target.append_blocks(vec![copy])?;
        let written = target.read()?;
        let last = std::iter::successors(written.nodes().next_back(), |node| node.nodes().next_back()).nth(wrappers);
        last.and_then(|node| node.id.clone()).ok_or_else(no_such_block)
    }
}

impl ProseMirror<'_> {
    /// They take the place of the blank paragraph that an empty editor shows.
    pub fn append_blocks(&self, blocks: Vec<Node>) -> Result<(), RoomError> {
        let mut doc = self.read()?;
        let mut blocks: Vec<_> = blocks.into_iter().map(Node::without_ids).collect();
        if let ([Child::Node(only)], Some(first)) = (doc.children.as_slice(), blocks.first_mut())
            && only.is_blank()
        {
            take_over(first, only);
            doc.children.clear();
        }
        doc.children.extend(blocks.into_iter().map(Child::Node));
        self.write(&doc).map(drop)
    }
}

/// Appends one root's blocks to another's, if both are ProseMirror documents. Returns whether they are.
pub(super) fn append_document(from: &Container, to: &Container) -> Result<bool, RoomError> {
    let document = |root: &Container| root.as_map().filter(|map| kind_of(map).is_some()).cloned();
    let Some((from, root)) = document(from).zip(document(to)) else { return Ok(false) };
    let target = ProseMirror { name: ROOT.to_owned(), root, schema: Schema::or_none(None) };
    target.append_blocks(read_node(&from, 0)?.nodes().cloned().collect()).map(|()| true)
}

/// Someone may be typing into the blank paragraph, so its containers stay.
fn take_over(block: &mut Node, blank: &Node) {
    if block.is_textblock() {
        block.id.clone_from(&blank.id);
    }
    if let Some(Child::Text(text)) = block.children.first_mut() {
        text.id = blank.children.first().and_then(Child::id).map(str::to_owned);
    }
}

/// Takes the block out, and with it each list, item or quote that it leaves empty. Returns whether it was there.
fn remove(parent: &mut Node, id: &str) -> bool {
    let mut is_found = false;
    parent.children.retain_mut(|child| {
        let Child::Node(node) = child else { return true };
        let is_it = node.id.as_deref() == Some(id);
        let keeps_its_place = node.is_textblock() || matches!(node.standard_kind(), "tableCell" | "tableHeader");
        let held_it = !is_it && remove(node, id);
        is_found |= is_it || held_it;
        !(is_it || (held_it && node.children.is_empty() && !keeps_its_place))
    });
    is_found
}

/// The block inside the ancestors that it cannot do without, and how many those are.
fn standalone(parent: &Node, id: &str) -> Option<(Node, usize)> {
    let (block, wrappers) = parent.nodes().find_map(|child| match child.id.as_deref() == Some(id) {
        true => Some((child.clone(), 0)),
        false => standalone(child, id),
    })?;
    let is_child = parent.nodes().any(|child| child.id == block.id);
    let is_needed = parent.is_list() || parent.is_textblock() || matches!(parent.standard_kind(), "table" | "tableRow");
    Some(match is_child && is_needed {
        true => (Node { children: vec![Child::Node(block)], ..parent.clone() }, wrappers + 1),
        false => (block, wrappers),
    })
}
