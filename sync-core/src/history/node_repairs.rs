//! Keeps a `loro-prosemirror` document in a form that an editor takes as it is, after parts of it have gone or come back.
//!
//! The names of nodes are those of Tiptap.

use std::collections::{BTreeMap, HashSet};

use loro::{ContainerID, ContainerType, ID, LoroValue};

use super::contents::{Body, Contents, Item};
use crate::{content::standard_kind, error::RoomError};

pub(crate) const NODE_NAME: &str = "nodeName";
const CHILDREN: &str = "children";
const ATTRIBUTES: &str = "attributes";

/// The keys that every node's map has.
pub(super) const NODE_KEYS: [&str; 3] = [NODE_NAME, ATTRIBUTES, CHILDREN];

const TABLE_ROW: &str = "tableRow";
const PARAGRAPH: &str = "paragraph";
const NEED_A_BLOCK: [&str; 4] = ["doc", "blockquote", "tableCell", "tableHeader"];
const START_WITH_A_PARAGRAPH: [&str; 2] = ["listItem", "taskItem"];
const GO_WHEN_EMPTY: [&str; 5] = ["bulletList", "orderedList", "taskList", "table", TABLE_ROW];

/// A map that is a ProseMirror node.
pub(super) struct Node {
    name: String,
    pub children: ContainerID,
}

impl Node {
    pub fn read(contents: &mut Contents, map: &ContainerID) -> Result<Option<Self>, RoomError> {
        Ok(match (contents.entry(map, NODE_NAME)?, contents.entry(map, CHILDREN)?) {
            (Some(LoroValue::String(name)), Some(LoroValue::Container(children))) => {
                (children.container_type() == ContainerType::List).then(|| Self { name: name.to_string(), children })
            }
            _ => None,
        })
    }

    pub fn is_table_row(&self) -> bool {
        standard_kind(&self.name) == TABLE_ROW
    }

    fn in_list(contents: &mut Contents, item: &Item<LoroValue>) -> Result<Option<Self>, RoomError> {
        item.value.as_container().map_or(Ok(None), |map| Self::read(contents, map))
    }

    pub fn items(&self, contents: &mut Contents) -> Result<Vec<Item<LoroValue>>, RoomError> {
        Ok(if let Body::List(items) = contents.get(&self.children)? { items.clone() } else { Vec::new() })
    }

    /// Returns false if the node cannot stand as it is, and its parent must drop it. `returned` are the elements that
    /// have been put back.
    pub fn repair(&self, contents: &mut Contents, returned: &HashSet<ID>) -> Result<bool, RoomError> {
        let name = standard_kind(&self.name);
        let items = self.items(contents)?;
        let mut items = join_texts(contents, items, returned)?;
        let first = items.first().map(|first| Node::in_list(contents, first)).transpose()?.flatten();
        let lacks_a_paragraph =
            START_WITH_A_PARAGRAPH.contains(&name) && first.is_none_or(|node| node.name != PARAGRAPH);
        if lacks_a_paragraph || (items.is_empty() && NEED_A_BLOCK.contains(&name)) {
            items.insert(0, new_node(contents, PARAGRAPH, Vec::new()));
        }
        if name == "table" {
            fill_rows(contents, &items)?;
        }
        let can_stand = !(items.is_empty() && GO_WHEN_EMPTY.contains(&name));
        contents.put(&self.children, Body::List(items));
        Ok(can_stand)
    }
}

fn new_node(contents: &mut Contents, name: &str, children: Vec<Item<LoroValue>>) -> Item<LoroValue> {
    let attributes = contents.add(ContainerType::Map, Body::Map(BTreeMap::new()));
    let children = contents.add(ContainerType::List, Body::List(children));
    let entries = [(NODE_NAME, name.into()), (ATTRIBUTES, attributes.value), (CHILDREN, children.value)];
    contents
        .add(ContainerType::Map, Body::Map(entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()))
}

fn text_in(item: &Item<LoroValue>) -> Option<&ContainerID> {
    item.value.as_container().filter(|id| id.container_type() == ContainerType::Text)
}

/// An editor keeps one text between two inline nodes. Of two neighbours, the one that it already has takes the other in.
fn join_texts(
    contents: &mut Contents,
    items: Vec<Item<LoroValue>>,
    returned: &HashSet<ID>,
) -> Result<Vec<Item<LoroValue>>, RoomError> {
    let mut joined = Vec::<Item<LoroValue>>::new();
    for item in items {
        let Some(left) = joined.pop_if(|left| text_in(left).is_some() && text_in(&item).is_some()) else {
            joined.push(item);
            continue;
        };
        let mut characters = Vec::new();
        for text in [&left, &item].into_iter().filter_map(text_in) {
            if let Body::Text(own) = contents.take(text)? {
                characters.extend(own);
            }
        }
        let survivor = if returned.contains(&left.id) { item } else { left };
        if let Some(text) = text_in(&survivor) {
            contents.put(text, Body::Text(characters));
        }
        joined.push(survivor);
    }
    Ok(joined)
}

/// Gives each row of a table as many cells as the longest, unless a cell spans several.
fn fill_rows(contents: &mut Contents, rows: &[Item<LoroValue>]) -> Result<(), RoomError> {
    let mut table = Vec::new();
    for row in rows {
        let Some(row) = Node::in_list(contents, row)? else { return Ok(()) };
        let cells = row.items(contents)?;
        for cell in cells.iter().filter_map(|cell| cell.value.as_container()) {
            if spans_several(contents, cell)? {
                return Ok(());
            }
        }
        table.push((row, cells));
    }
    let width = table.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
    for (row, mut cells) in table {
        let last = cells.last().map(|cell| Node::in_list(contents, cell)).transpose()?.flatten();
        let name = last.map_or_else(|| "tableCell".to_owned(), |cell| cell.name);
        while cells.len() < width {
            let paragraph = new_node(contents, PARAGRAPH, Vec::new());
            let cell = new_node(contents, &name, vec![paragraph]);
            set_single_span(contents, &cell)?;
            cells.push(cell);
        }
        contents.put(&row.children, Body::List(cells));
    }
    Ok(())
}

const SPANS: [&str; 2] = ["colspan", "rowspan"];

fn spans_several(contents: &mut Contents, cell: &ContainerID) -> Result<bool, RoomError> {
    let Some(LoroValue::Container(attributes)) = contents.entry(cell, ATTRIBUTES)? else { return Ok(false) };
    for key in SPANS {
        match contents.entry(&attributes, key)? {
            Some(LoroValue::I64(span)) if span > 1 => return Ok(true),
            Some(LoroValue::Double(span)) if span > 1.0 => return Ok(true),
            _ => {}
        }
    }
    Ok(false)
}

/// An editor writes these defaults into any cell that lacks them.
fn set_single_span(contents: &mut Contents, cell: &Item<LoroValue>) -> Result<(), RoomError> {
    let attributes = cell.value.as_container().map(|cell| contents.entry(cell, ATTRIBUTES)).transpose()?.flatten();
    if let Some(LoroValue::Container(attributes)) = attributes {
        contents
            .put(&attributes, Body::Map(SPANS.into_iter().map(|key| (key.to_owned(), LoroValue::I64(1))).collect()));
    }
    Ok(())
}

/// An open editor cannot show a root that is no node. So a root that was still empty in `wanted` becomes an empty document.
pub(super) fn keep_root_node(
    wanted: &mut Contents,
    present: &mut Contents,
    root: &ContainerID,
) -> Result<(), RoomError> {
    let Some(node) = Node::read(present, root)? else { return Ok(()) };
    if !matches!(wanted.get(root)?, Body::Map(entries) if entries.is_empty()) {
        return Ok(());
    }
    let Body::Map(mut entries) = present.take(root)? else { return Ok(()) };
    entries.retain(|key, _| NODE_KEYS.contains(&key.as_str()));
    wanted.put(root, Body::Map(entries));
    node.repair(wanted, &HashSet::new()).map(drop)
}
