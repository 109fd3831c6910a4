//! What the content of one type of document must look like.

mod fit;
mod grammar;
mod rule;
mod tree;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{LazyLock, OnceLock},
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::grammar::{MarkRule, NodeRule};
pub(super) use self::{
    grammar::Grammar,
    rule::{Rule, Type, shown},
    tree::Kind,
};
use super::roots::is_root_name;
use crate::error::RoomError;

const STARTER_KIT: &str = "tiptap/starter-kit";
const GFM: &str = "tiptap/gfm";

/// What the content of one type of document must look like.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Schema {
    /// The root tree whose nodes are the blocks.
    pub(super) tree: String,
    /// The attribute that gives a block's kind.
    pub(super) kind_key: String,
    /// The kinds allowed at the top; any, if not given.
    roots: Option<BTreeSet<String>>,
    pub(super) kinds: BTreeMap<String, Kind>,
    /// Root texts, by name.
    pub(super) texts: BTreeMap<String, Rule>,
    /// No character may have two marks of one group.
    exclusive_marks: Vec<BTreeSet<String>>,

    /// The built-in schema that `nodes` and `marks` add to.
    extends: Option<String>,
    /// ProseMirror's nodes, by name.
    nodes: BTreeMap<String, NodeRule>,
    /// ProseMirror's marks, by name.
    marks: BTreeMap<String, MarkRule>,
    #[serde(skip)]
    grammar: OnceLock<Result<Grammar, String>>,
}

impl Default for Schema {
    fn default() -> Self {
        Self {
            tree: "blocks".into(),
            kind_key: "kind".into(),
            roots: None,
            kinds: BTreeMap::new(),
            texts: BTreeMap::new(),
            exclusive_marks: Vec::new(),
            extends: None,
            nodes: BTreeMap::new(),
            marks: BTreeMap::new(),
            grammar: OnceLock::new(),
        }
    }
}

/// Something in a tier that does not fit its schema.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Offender {
    /// A block's ID, or a root text's.
    pub node: String,
    pub problems: Vec<String>,
}

fn built_in(name: &str) -> Result<Schema, String> {
    let source = match name {
        STARTER_KIT => include_str!("starter-kit.json"),
        GFM => include_str!("gfm.json"),
        _ => return Err(format!("`extends` must be {STARTER_KIT:?} or {GFM:?}")),
    };
    serde_json::from_str(source).map_err(|error| error.to_string())
}

impl Schema {
    /// The schemas that need no setting, by document type.
    pub fn built_in() -> BTreeMap<String, Self> {
        let extending = |name: &str| (name.to_owned(), Self { extends: Some(name.to_owned()), ..Self::default() });
        [STARTER_KIT, GFM].map(extending).into()
    }

    /// That of a type which has none. It declares nothing.
    pub(crate) fn or_none(schema: Option<&Self>) -> &Self {
        static NONE: LazyLock<Schema> = LazyLock::new(Schema::default);
        schema.unwrap_or(&NONE)
    }

    pub fn check_itself(&self) -> Result<(), String> {
        let mut named = self.roots.iter().flatten().chain(self.kinds.values().flat_map(|kind| &kind.children));
        if let Some(name) = named.find(|name| !self.kinds.contains_key(*name)) {
            return Err(format!("the kind {name:?} is named, but not declared under `kinds`"));
        } else if self.kinds.is_empty() && self.texts.is_empty() && !self.is_for_prosemirror() {
            return Err("it has neither `kinds` nor `texts`, nor ProseMirror's `nodes` or `extends`".into());
        } else if let Some(name) = std::iter::once(&self.tree).chain(self.texts.keys()).find(|name| !is_root_name(name))
        {
            return Err(format!("{name:?} cannot be the name of a root"));
        }
        self.grammar().map(drop).map_err(|error| match error {
            RoomError::Broken(cause) => cause,
            other => other.to_string(),
        })
    }

    pub(crate) fn kind_key(&self) -> &str {
        &self.kind_key
    }

    /// Whether the schema itself names `value` for a block's attribute `key`: as a kind, or under `one_of`.
    pub(crate) fn names_choice(&self, key: &str, value: &serde_json::Value) -> bool {
        let is_kind = key == self.kind_key && value.as_str().is_some_and(|kind| self.kinds.contains_key(kind));
        let of_kinds = self.kinds.values().map(|kind| &kind.attributes);
        let of_nodes = self.nodes.values().map(|node| &node.attributes);
        let rules = of_kinds.chain(of_nodes).filter_map(|attributes| attributes.get(key));
        is_kind || rules.flat_map(|rule| rule.one_of.iter().flatten()).any(|choice| choice == value)
    }

    /// The name of its root text, if it declares exactly one.
    pub(super) fn only_text(&self) -> Option<&str> {
        self.texts.keys().next().filter(|_| self.texts.len() == 1).map(String::as_str)
    }

    /// Whether its tree can have a paragraph with text at the top.
    pub(super) fn takes_paragraphs(&self) -> bool {
        let holds_text = |(key, rule): (&String, &Rule)| rule.of_type == Type::Text || key == "text";
        self.roots.as_ref().is_none_or(|roots| roots.contains("paragraph"))
            && self.kinds.get("paragraph").is_some_and(|kind| kind.attributes.iter().any(holds_text))
    }

    pub(super) fn is_for_prosemirror(&self) -> bool {
        self.extends.is_some() || !self.nodes.is_empty() || !self.marks.is_empty()
    }

    /// Its rules for ProseMirror. If it declares none, Tiptap's hold for the nodes and marks that Tiptap knows.
    pub(super) fn grammar(&self) -> Result<&Grammar, RoomError> {
        let compile = || match self.is_for_prosemirror() {
            true => self.with_inherited().and_then(|whole| Grammar::closed(whole.nodes, whole.marks)),
            false => built_in(GFM)?.with_inherited().and_then(|whole| Grammar::open(whole.nodes, whole.marks)),
        };
        self.grammar.get_or_init(compile).as_ref().map_err(RoomError::broken)
    }

    fn with_inherited(&self) -> Result<Self, String> {
        let mut whole = match &self.extends {
            Some(name) => built_in(name)?.with_inherited()?,
            None => Self::default(),
        };
        whole.nodes.extend(self.nodes.clone());
        whole.marks.extend(self.marks.clone());
        Ok(whole)
    }
}
