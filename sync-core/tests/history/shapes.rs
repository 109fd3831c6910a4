//! The three shapes, as far as these tests edit and read them.

use loro::{ContainerTrait, LoroDoc, LoroList, LoroMap, LoroText, TextDelta, TreeID, TreeParentId};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Plain,
    Tree,
    ProseMirror,
}

/// A block has a text, attributes and blocks.
#[derive(Clone)]
pub enum Block {
    Plain(LoroText),
    Tree(Option<TreeID>),
    ProseMirror(LoroMap),
}

fn child<C>(map: &LoroMap, key: &str, into: impl Fn(loro::Container) -> Result<C, loro::Container>) -> Option<C> {
    into(map.get(key)?.into_container().ok()?).ok()
}

fn children_of(node: &LoroMap) -> LoroList {
    child(node, "children", loro::Container::into_list).expect("every node has children")
}

impl Block {
    pub fn root(doc: &LoroDoc, shape: Shape) -> Self {
        match shape {
            Shape::Plain => Self::Plain(doc.get_text("text")),
            Shape::Tree => Self::Tree(None),
            Shape::ProseMirror => Self::ProseMirror(doc.get_map("doc")),
        }
    }

    /// The root of a ProseMirror document is made as the client package makes it.
    pub fn start(doc: &LoroDoc, shape: Shape) -> Self {
        let root = Self::root(doc, shape);
        if let Self::ProseMirror(node) = &root {
            node.insert("nodeName", "root").unwrap();
            node.ensure_mergeable_map("attributes").unwrap();
            node.ensure_mergeable_list("children").unwrap();
        }
        root
    }

    pub fn id(&self) -> String {
        match self {
            Self::Plain(text) => text.id().to_string(),
            Self::Tree(node) => format!("{node:?}"),
            Self::ProseMirror(node) => node.id().to_string(),
        }
    }

    pub fn text(&self, doc: &LoroDoc) -> Option<LoroText> {
        match self {
            Self::Plain(text) => Some(text.clone()),
            Self::Tree(_) => child(&self.attributes(doc)?, "text", loro::Container::into_text),
            Self::ProseMirror(node) => children_of(node).get(0)?.into_container().ok()?.into_text().ok(),
        }
    }

    pub fn attributes(&self, doc: &LoroDoc) -> Option<LoroMap> {
        match self {
            Self::Plain(_) => None,
            Self::Tree(node) => Some(doc.get_tree("blocks").get_meta((*node)?).unwrap()),
            Self::ProseMirror(node) => {
                assert!(node.get("nodeName").is_some(), "every node has a name");
                Some(child(node, "attributes", loro::Container::into_map).expect("every node has attributes"))
            }
        }
    }

    pub fn children(&self, doc: &LoroDoc) -> Vec<Self> {
        match self {
            Self::Plain(_) => Vec::new(),
            Self::Tree(node) => {
                let children = doc.get_tree("blocks").children(TreeParentId::from(*node)).unwrap_or_default();
                children.into_iter().map(|child| Self::Tree(Some(child))).collect()
            }
            Self::ProseMirror(node) => {
                let list = children_of(node);
                let maps = (0..list.len()).filter_map(|at| list.get(at)?.into_container().ok()?.into_map().ok());
                maps.map(Self::ProseMirror).collect()
            }
        }
    }

    /// It and all below it, in reading order.
    pub fn all(&self, doc: &LoroDoc) -> Vec<Self> {
        [self.clone()].into_iter().chain(self.children(doc).iter().flat_map(|child| child.all(doc))).collect()
    }

    pub fn insert(&self, doc: &LoroDoc, at: usize, words: &str) -> Self {
        let (block, text) = match self {
            Self::Plain(_) => panic!("a plain text has no blocks"),
            Self::Tree(parent) => {
                let tree = doc.get_tree("blocks");
                let node = tree.create_at(TreeParentId::from(*parent), at).unwrap();
                let meta = tree.get_meta(node).unwrap();
                meta.insert("kind", "section").unwrap();
                (Self::Tree(Some(node)), meta.insert_container("text", LoroText::new()).unwrap())
            }
            Self::ProseMirror(parent) => {
                let at = at + usize::from(self.text(doc).is_some());
                let node = children_of(parent).insert_container(at, LoroMap::new()).unwrap();
                node.insert("nodeName", "section").unwrap();
                node.insert_container("attributes", LoroMap::new()).unwrap();
                let children = node.insert_container("children", LoroList::new()).unwrap();
                (Self::ProseMirror(node), children.insert_container(0, LoroText::new()).unwrap())
            }
        };
        text.insert(0, words).unwrap();
        block
    }

    pub fn delete(&self, doc: &LoroDoc, at: usize) {
        match (self, self.children(doc).get(at)) {
            (Self::ProseMirror(node), _) => {
                children_of(node).delete(at + usize::from(self.text(doc).is_some()), 1).unwrap()
            }
            (_, Some(Self::Tree(Some(node)))) => doc.get_tree("blocks").delete(*node).unwrap(),
            _ => panic!("there is no such block"),
        }
    }

    /// Such as `[level=2 one <bold>two</> [inner]]`.
    pub fn show(&self, doc: &LoroDoc) -> String {
        let values = self.attributes(doc).map(|map| map.get_value().into_map().unwrap()).unwrap_or_default();
        let numbers = values.iter().filter_map(|(key, value)| Some(format!("{key}={}", value.as_i64()?)));
        let mut parts: Vec<_> = numbers.collect();
        parts.sort();
        let runs = self.text(doc).map(|text| runs(&text)).unwrap_or_default();
        let marked = |(words, marks): (String, Vec<String>)| match marks.is_empty() {
            true => words,
            false => format!("<{}>{words}</>", marks.join(",")),
        };
        parts.push(runs.into_iter().map(marked).collect());
        parts.extend(self.children(doc).iter().map(|child| format!("[{}]", child.show(doc))));
        parts.retain(|part| !part.is_empty());
        parts.join(" ")
    }
}

/// Each run of characters that have the same marks, with the names of those.
pub fn runs(text: &LoroText) -> Vec<(String, Vec<String>)> {
    let mut runs = Vec::<(String, Vec<String>)>::new();
    for delta in text.to_delta() {
        let TextDelta::Insert { insert, attributes } = delta else { continue };
        let set = attributes.into_iter().flatten().filter(|(_, value)| !value.is_null());
        let mut marks: Vec<_> = set.map(|(name, _)| name).collect();
        marks.sort();
        match runs.last_mut().filter(|(_, last)| *last == marks) {
            Some((words, _)) => words.push_str(&insert),
            None => runs.push((insert, marks)),
        }
    }
    runs
}
