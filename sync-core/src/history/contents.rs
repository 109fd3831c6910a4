//! What a document's containers hold, with the ID of every character and element. It can be changed without making ops.

use std::{
    collections::{BTreeMap, HashMap, hash_map::Entry},
    rc::Rc,
};

use loro::{
    Container, ContainerID, ContainerType, Counter, ID, LoroDoc, LoroText, LoroTree, LoroValue, PeerID, TextDelta,
    TreeID, TreeParentId,
    cursor::{Cursor, Side},
};

use crate::{error::RoomError, import::depth::entries};

/// Loro lets nobody write with this peer ID. It names what is to be made anew, and is a copy of nothing.
pub(super) const NEW: PeerID = PeerID::MAX;

pub(super) type Marks = Rc<BTreeMap<String, LoroValue>>;

/// A character or a list's element, with the op that inserted it.
#[derive(Clone)]
pub(super) struct Item<T> {
    pub id: ID,
    pub value: T,
}

#[derive(Clone)]
pub(super) struct Character {
    pub symbol: char,
    pub marks: Marks,
}

/// The children of each node of a tree, and under `None` its roots. Deleted nodes keep their children.
pub(super) type Branches = HashMap<Option<TreeID>, Vec<TreeID>>;

/// What one container holds.
#[derive(Clone)]
pub(super) enum Body {
    Map(BTreeMap<String, LoroValue>),
    List(Vec<Item<LoroValue>>),
    Text(Vec<Item<Character>>),
    Tree(Branches),
    Counter(f64),
    /// Of a kind that a later release of Loro has added.
    Unknown,
}

impl Body {
    /// A container that has been deleted still has its body. One that does not exist has an empty one.
    pub fn read(doc: &LoroDoc, id: &ContainerID) -> Result<Self, RoomError> {
        Ok(match doc.get_container(id.clone()) {
            Some(Container::Map(map)) => Self::Map(entries(&map).into_iter().collect()),
            Some(Container::List(list)) => elements(list.get_value(), |at| list.get_cursor(at, Side::Middle))?,
            Some(Container::MovableList(list)) => elements(list.get_value(), |at| list.get_cursor(at, Side::Middle))?,
            Some(Container::Text(text)) => Self::Text(characters(&text)?),
            Some(Container::Tree(tree)) => Self::Tree(branches(&tree)),
            Some(Container::Counter(counter)) => Self::Counter(counter.get_value()),
            Some(Container::Unknown(_)) | None => Self::empty(id.container_type()),
        })
    }

    fn empty(kind: ContainerType) -> Self {
        match kind {
            ContainerType::Map => Self::Map(BTreeMap::new()),
            ContainerType::List | ContainerType::MovableList => Self::List(Vec::new()),
            ContainerType::Text => Self::Text(Vec::new()),
            ContainerType::Tree => Self::Tree(Branches::new()),
            ContainerType::Counter => Self::Counter(0.0),
            ContainerType::Unknown(_) => Self::Unknown,
        }
    }
}

pub(super) fn op_at(cursor: Option<Cursor>) -> Result<ID, RoomError> {
    cursor.and_then(|cursor| cursor.id).ok_or_else(|| RoomError::broken("a character or an element has no op"))
}

fn elements(list: LoroValue, cursor_at: impl Fn(usize) -> Option<Cursor>) -> Result<Body, RoomError> {
    let values = list.into_list().unwrap_or_default();
    let item = |(at, value): (usize, &LoroValue)| {
        // An element of a movable list gets a new op with each move, but a container keeps its ID.
        let id = match value {
            LoroValue::Container(ContainerID::Normal { peer, counter, .. }) => ID::new(*peer, *counter),
            _ => op_at(cursor_at(at))?,
        };
        Ok(Item { id, value: value.clone() })
    };
    values.iter().enumerate().map(item).collect::<Result<_, _>>().map(Body::List)
}

fn characters(text: &LoroText) -> Result<Vec<Item<Character>>, RoomError> {
    let item = |(at, value)| Ok(Item { id: op_at(text.get_cursor(at, Side::Middle))?, value });
    marked_characters(text).into_iter().enumerate().map(item).collect()
}

pub(super) fn marked_characters(text: &LoroText) -> Vec<Character> {
    let mut characters = Vec::new();
    for delta in text.to_delta() {
        let TextDelta::Insert { insert, attributes } = delta else { continue };
        let marks: Marks = Rc::new(attributes.into_iter().flatten().filter(|(_, value)| !value.is_null()).collect());
        characters.extend(insert.chars().map(|symbol| Character { symbol, marks: Rc::clone(&marks) }));
    }
    characters
}

fn branches(tree: &LoroTree) -> Branches {
    let parents = tree.nodes().into_iter().map(Some).chain([None]);
    parents.filter_map(|parent| Some((parent, tree.children(TreeParentId::from(parent))?))).collect()
}

/// The containers at the top of a document.
pub(super) fn roots(doc: &LoroDoc) -> Vec<ContainerID> {
    let by_name = doc.get_value().into_map().unwrap_or_default();
    let mut roots: Vec<_> = by_name.values().filter_map(LoroValue::as_container).cloned().collect();
    roots.retain(|id| !id.is_mergeable());
    roots.sort_by_cached_key(ToString::to_string);
    roots
}

/// The containers of one document. Each is read when it is first asked for.
pub(super) struct Contents<'a> {
    doc: &'a LoroDoc,
    bodies: HashMap<ContainerID, Body>,
    made: Counter,
}

impl<'a> Contents<'a> {
    pub fn of(doc: &'a LoroDoc) -> Self {
        Self { doc, bodies: HashMap::new(), made: 0 }
    }

    pub fn get(&mut self, id: &ContainerID) -> Result<&mut Body, RoomError> {
        Ok(match self.bodies.entry(id.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unread) => unread.insert(Body::read(self.doc, id)?),
        })
    }

    /// Any change to the body is lost, unless it is [`put`](Self::put) back.
    pub fn take(&mut self, id: &ContainerID) -> Result<Body, RoomError> {
        self.bodies.remove(id).map_or_else(|| Body::read(self.doc, id), Ok)
    }

    pub fn put(&mut self, id: &ContainerID, body: Body) {
        self.bodies.insert(id.clone(), body);
    }

    /// A container that no document has yet.
    pub fn add(&mut self, kind: ContainerType, body: Body) -> Item<LoroValue> {
        let id = ID::new(NEW, self.made);
        self.made += 1;
        let container = ContainerID::new_normal(id, kind);
        self.put(&container, body);
        Item { id, value: LoroValue::Container(container) }
    }

    /// `None` also if `map` is no map.
    pub fn entry(&mut self, map: &ContainerID, key: &str) -> Result<Option<LoroValue>, RoomError> {
        if map.container_type() != ContainerType::Map {
            return Ok(None);
        }
        Ok(if let Body::Map(entries) = self.get(map)? { entries.get(key).cloned() } else { None })
    }
}
