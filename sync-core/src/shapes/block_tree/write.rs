//! Changes a tree of blocks, with the kinds and attributes that its own application uses.

use std::collections::{HashMap, HashSet};

use loro::{Container, LoroMap, LoroText, TreeID, TreeParentId, ValueOrContainer};

use super::{BlockTree, SECTION, TEXT_KEY};
use crate::{
    content::{Child, Marks, Node, Text, standard_kind},
    error::RoomError,
    shapes::{
        schema::{Type, shown},
        spans::{self, MarkStyle},
    },
};

pub(super) fn write(shape: &BlockTree<'_>, stored: &Node, wanted: &Node) -> Result<(), RoomError> {
    Writer { shape, conventions: conventions(shape) }.children(TreeParentId::Root, stored, wanted)
}

/// How the application stores one of the standard kinds.
struct Convention {
    kind: String,
    /// The attribute that has its text, if it has any.
    text_key: Option<String>,
}

/// By standard kind. They come from the schema, or else from the blocks that are there.
fn conventions(shape: &BlockTree<'_>) -> HashMap<String, Convention> {
    let used = shape.tree.get_nodes(false).into_iter().filter_map(|node| {
        let fields = shape.tree.get_meta(node.id).ok()?;
        let kind = fields.get(&shape.schema.kind_key)?.as_value()?.as_string()?.to_string();
        let is_text = |key: &String| key == TEXT_KEY || stored_text(&fields, key).is_some();
        Some(Convention { kind, text_key: fields.keys().map(|key| key.to_string()).filter(is_text).min() })
    });
    let declared = shape.schema.kinds.iter().map(|(kind, rules)| {
        let text = rules.attributes.iter().find(|(key, rule)| rule.of_type == Type::Text || *key == TEXT_KEY);
        Convention { kind: kind.clone(), text_key: text.map(|(key, _)| key.clone()) }
    });
    used.chain(declared).map(|convention| (standard_kind(&convention.kind).to_owned(), convention)).collect()
}

fn stored_text(fields: &LoroMap, key: &str) -> Option<LoroText> {
    fields.get(key)?.into_container().ok()?.into_text().ok()
}

/// The attribute that a line is stored in, if its ID is of the form `BLOCK/KEY`.
fn key_of(line: &Node) -> Option<&str> {
    Some(line.id.as_deref()?.split_once('/')?.1)
}

/// `None` for a line that is an attribute of its parent, and for a new block.
fn tree_id(block: &Node) -> Option<TreeID> {
    TreeID::try_from(block.id.as_deref().filter(|id| !id.contains('/'))?).ok()
}

struct Writer<'a> {
    shape: &'a BlockTree<'a>,
    conventions: HashMap<String, Convention>,
}

impl Writer<'_> {
    fn children(&self, parent: TreeParentId, stored: &Node, wanted: &Node) -> Result<(), RoomError> {
        let tree = &self.shape.tree;
        let staying: HashSet<_> = wanted.nodes().filter_map(tree_id).collect();
        for gone in stored.nodes().filter_map(tree_id).filter(|id| !staying.contains(id)) {
            tree.delete(gone).map_err(RoomError::misfit)?;
        }
        let stored: HashMap<_, _> = stored.nodes().filter_map(|block| Some((tree_id(block)?, block))).collect();
        for (at, block) in wanted.nodes().filter(|block| key_of(block).is_none()).enumerate() {
            match tree_id(block).and_then(|id| stored.get_key_value(&id)) {
                Some((id, old)) => self.block(*id, old, block)?,
                None => {
                    let id = tree.create_at(parent, at).map_err(RoomError::misfit)?;
                    self.block(id, &Node::default(), &self.as_the_application_has_it(id, block))?;
                }
            }
        }
        Ok(())
    }

    /// If items hold their own text, a new item's first paragraph becomes that text.
    fn as_the_application_has_it(&self, id: TreeID, block: &Node) -> Node {
        let mut block = block.clone();
        block.attributes.retain(|key, value| key != "start" || *value != 1);
        let text_key = self.conventions.get(block.standard_kind()).and_then(|convention| convention.text_key.as_ref());
        if let (Some(key), false, Some(Child::Node(first))) =
            (text_key, block.is_textblock(), block.children.first_mut())
            && first.kind == "paragraph"
        {
            first.id = Some(format!("{id}/{key}"));
        }
        block
    }

    fn block(&self, id: TreeID, stored: &Node, wanted: &Node) -> Result<(), RoomError> {
        if stored == wanted {
            return Ok(());
        }
        let fields = self.shape.tree.get_meta(id).map_err(RoomError::misfit)?;
        let own_line = |section: &Node| section.nodes().find(|line| key_of(line).is_some()).cloned();
        match (wanted.kind == SECTION).then(|| own_line(stored).zip(own_line(wanted))) {
            Some(Some((old, new))) => self.kind_and_attributes(&fields, &old, &new)?,
            Some(None) => {}
            None => self.kind_and_attributes(&fields, stored, wanted)?,
        }
        if wanted.is_textblock() {
            return write_line(&fields, &self.text_key(&fields, wanted), wanted);
        }
        for line in stored.nodes().filter(|line| wanted.nodes().all(|kept| kept.id != line.id)) {
            key_of(line).map_or(Ok(()), |key| write_line(&fields, key, &Node::paragraph("")))?;
        }
        wanted.nodes().try_for_each(|line| key_of(line).map_or(Ok(()), |key| write_line(&fields, key, line)))?;
        self.children(id.into(), stored, wanted)
    }

    fn kind_and_attributes(&self, fields: &LoroMap, stored: &Node, wanted: &Node) -> Result<(), RoomError> {
        if stored.kind != wanted.kind {
            let kind = self.conventions.get(&wanted.kind).map_or(&wanted.kind, |convention| &convention.kind);
            fields.insert(&self.shape.schema.kind_key, kind.as_str()).map_err(RoomError::misfit)?;
        }
        spans::write_attributes(fields, &stored.attributes, &wanted.attributes).map_err(RoomError::misfit)
    }

    /// The block's own, or that of its kind, or that of paragraphs.
    fn text_key(&self, fields: &LoroMap, block: &Node) -> String {
        let own = fields.keys().map(|key| key.to_string()).find(|key| stored_text(fields, key).is_some());
        let usual = |kind: &str| self.conventions.get(kind)?.text_key.clone();
        own.or_else(|| usual(block.standard_kind()))
            .or_else(|| usual("paragraph"))
            .unwrap_or_else(|| TEXT_KEY.to_owned())
    }
}

fn write_line(fields: &LoroMap, key: &str, line: &Node) -> Result<(), RoomError> {
    let mut wanted = Text::default();
    for child in &line.children {
        match child {
            Child::Text(text) => text.spans.iter().for_each(|span| wanted.push(&span.text, &span.marks)),
            Child::Node(node) if node.kind == "hardBreak" => wanted.push("\n", &Marks::new()),
            Child::Node(node) => {
                let kind = shown(&node.kind);
                return Err(RoomError::misfit(format!("this tier is a tree of blocks, whose text cannot hold {kind}")));
            }
        }
    }
    let written = match fields.get(key) {
        Some(ValueOrContainer::Container(Container::Text(text))) => spans::write(&text, &wanted, MarkStyle::Quill),
        Some(ValueOrContainer::Value(old)) if old.is_string() => fields.insert(key, wanted.plain()),
        _ => fields
            .insert_container(key, LoroText::new())
            .and_then(|text| spans::write(&text, &wanted, MarkStyle::Quill)),
    };
    written.map_err(RoomError::misfit)
}
