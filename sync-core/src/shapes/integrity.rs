//! What the blocks of one type of document should look like, and which of them do not.

use std::collections::{BTreeMap, BTreeSet};

use loro::{Container, ContainerTrait, LoroDoc, LoroText, LoroValue, TextDelta, TreeID, ValueOrContainer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{anchor::living_text, blocks};
use crate::error::RoomError;

pub const MAX_OFFENDERS: usize = 1000;

/// What the blocks of one type of document must look like.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Schema {
    /// The root tree whose nodes are the blocks.
    tree: String,
    /// The attribute that gives a block's kind.
    kind_key: String,
    /// The kinds allowed at the top; any, if not given.
    roots: Option<BTreeSet<String>>,
    kinds: BTreeMap<String, Kind>,
    /// Root texts, by name.
    texts: BTreeMap<String, Rule>,
    /// No character may have two marks of one group.
    exclusive_marks: Vec<BTreeSet<String>>,
}

impl Default for Schema {
    fn default() -> Self {
        let (kinds, texts, exclusive_marks) = Default::default();
        Self { tree: "blocks".into(), kind_key: "kind".into(), roots: None, kinds, texts, exclusive_marks }
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Kind {
    attributes: BTreeMap<String, Rule>,
    children: BTreeSet<String>,
    max_children: Option<usize>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Rule {
    #[serde(rename = "type")]
    of_type: Type,
    required: bool,
    min: Option<f64>,
    max: Option<f64>,
    /// In Unicode code points.
    max_length: Option<usize>,
    one_of: Option<Vec<Value>>,
    /// Any, if not given.
    marks: Option<BTreeSet<String>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Type {
    #[default]
    Any,
    String,
    Text,
    Integer,
    Number,
    Boolean,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Offender {
    /// A block's ID, or a root text's.
    pub node: String,
    pub problems: Vec<String>,
}

fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

impl Schema {
    pub(super) fn kind_key(&self) -> &str {
        &self.kind_key
    }

    pub fn check_itself(&self) -> Result<(), String> {
        let mut named = self.roots.iter().flatten().chain(self.kinds.values().flat_map(|kind| &kind.children));
        match named.find(|name| !self.kinds.contains_key(*name)) {
            Some(name) => Err(format!("the kind {name:?} is named, but not declared under `kinds`")),
            None if self.kinds.is_empty() && self.texts.is_empty() => Err("it has neither `kinds` nor `texts`".into()),
            None => std::iter::once(&self.tree).chain(self.texts.keys()).try_for_each(|name| {
                blocks::is_root_name(name).then_some(()).ok_or_else(|| format!("{name:?} cannot be the name of a root"))
            }),
        }
    }

    /// In the document's order. With `only`, that one node if it offends.
    pub fn offenders(&self, doc: &LoroDoc, only: Option<&str>) -> Vec<Offender> {
        let mut found = Vec::new();
        let mut note = |node: String, problems: Vec<String>| {
            if !problems.is_empty() && found.len() < MAX_OFFENDERS && only.is_none_or(|only| only == node) {
                found.push(Offender { node, problems });
            }
        };
        for (name, rule) in &self.texts {
            let text = doc.get_text(name.as_str());
            note(text.id().to_string(), self.text_problems(name, rule, &text));
        }
        let tree = doc.get_tree(self.tree.as_str());
        let roots = tree.roots().into_iter().rev().filter(|_| !self.kinds.is_empty());
        let mut open: Vec<(TreeID, _)> = roots.map(|node| (node, self.roots.as_ref())).collect();
        while let Some((node, allowed_here)) = open.pop() {
            let Ok(fields) = tree.get_meta(node) else { continue };
            let name = fields.get(&self.kind_key).and_then(|item| Some(item.as_value()?.as_string()?.to_string()));
            let kind = name.as_ref().and_then(|name| self.kinds.get(name));
            let children = tree.children(node).unwrap_or_default();
            open.extend(children.iter().rev().map(|child| (*child, kind.map(|kind| &kind.children))));
            let Some((name, kind)) = name.as_ref().zip(kind) else {
                let problem = name.map_or_else(
                    || format!("it has no `{}`", self.kind_key),
                    |name| format!("the kind {} is unknown", shown(&name)),
                );
                note(node.to_string(), vec![problem]);
                continue;
            };
            let mut problems = Vec::new();
            problems.extend(
                allowed_here
                    .filter(|kinds| !kinds.contains(name))
                    .map(|_| format!("a block of the kind {name:?} cannot be here")),
            );
            problems.extend(
                kind.max_children
                    .filter(|most| children.len() > *most)
                    .map(|most| format!("it has more than {most} children")),
            );
            let unknown =
                fields.keys().filter(|key| **key != self.kind_key && !kind.attributes.contains_key(key.as_str()));
            problems.extend(unknown.take(10).map(|key| format!("the attribute {} is unknown", shown(&key))));
            for (key, rule) in &kind.attributes {
                problems.extend(self.problems(key, rule, fields.get(key)));
            }
            note(node.to_string(), problems);
        }
        found
    }

    fn problems(&self, key: &str, rule: &Rule, item: Option<ValueOrContainer>) -> Vec<String> {
        let value = match item {
            None | Some(ValueOrContainer::Value(LoroValue::Null)) => {
                return Vec::from_iter(rule.required.then(|| format!("`{key}` is missing")));
            }
            Some(ValueOrContainer::Container(Container::Text(text)))
                if matches!(rule.of_type, Type::Text | Type::Any) =>
            {
                return self.text_problems(key, rule, &text);
            }
            Some(ValueOrContainer::Container(_)) => Value::Null,
            Some(ValueOrContainer::Value(value)) => loro::ToJson::to_json_value(&value),
        };
        let number = value.as_f64();
        let text = value.as_str();
        let (fits, expected) = match rule.of_type {
            Type::Any => (true, ""),
            Type::String => (text.is_some(), "a string"),
            Type::Text => (false, "a text container"),
            Type::Integer => (number.is_some_and(|number| number.fract() == 0.0), "a whole number"),
            Type::Number => (number.is_some(), "a number"),
            Type::Boolean => (value.is_boolean(), "true or false"),
        };
        let is_listed = |choices: &Vec<Value>| {
            choices.iter().any(|choice| *choice == value || (number.is_some() && choice.as_f64() == number))
        };
        let problems = [
            (!fits).then(|| format!("`{key}` must be {expected}")),
            rule.min
                .filter(|min| number.is_some_and(|number| number < *min))
                .map(|min| format!("`{key}` must be at least {min}")),
            rule.max
                .filter(|max| number.is_some_and(|number| number > *max))
                .map(|max| format!("`{key}` must be at most {max}")),
            too_long(key, rule, text.map_or(0, |text| text.chars().count())),
            rule.one_of
                .as_ref()
                .filter(|choices| !is_listed(choices))
                .map(|choices| format!("`{key}` must be one of {}", Value::from(choices.clone()))),
        ];
        problems.into_iter().flatten().collect()
    }

    fn text_problems(&self, key: &str, rule: &Rule, text: &LoroText) -> Vec<String> {
        let mut problems = BTreeSet::from_iter(too_long(key, rule, text.len_unicode()));
        for piece in text.to_delta() {
            let TextDelta::Insert { attributes: Some(marks), .. } = piece else { continue };
            let on: BTreeSet<_> = marks
                .into_iter()
                .filter(|(_, value)| !matches!(value, LoroValue::Null | LoroValue::Bool(false)))
                .map(|(name, _)| name)
                .collect();
            let unknown = rule.marks.iter().flat_map(|allowed| on.difference(allowed));
            problems.extend(unknown.map(|mark| format!("`{key}` cannot have the mark {}", shown(mark))));
            let clashes = self.exclusive_marks.iter().map(|group| group.intersection(&on).cloned().collect::<Vec<_>>());
            problems.extend(
                clashes
                    .filter(|marks| marks.len() > 1)
                    .map(|marks| format!("in `{key}`, {} overlap", marks.join(" and "))),
            );
        }
        problems.into_iter().take(10).collect()
    }
}

fn too_long(key: &str, rule: &Rule, length: usize) -> Option<String> {
    rule.max_length.filter(|most| length > *most).map(|most| format!("`{key}` is longer than {most} characters"))
}

/// What to do to one offender.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Repair {
    pub node: String,
    /// Attributes to set; null removes one.
    #[serde(default)]
    set: serde_json::Map<String, Value>,
    /// Marks to take off its texts.
    #[serde(default)]
    unmark: Vec<String>,
    /// Deletes the block with all below it, or empties the root text.
    #[serde(default)]
    delete: bool,
}

impl Repair {
    pub fn apply(&self, doc: &LoroDoc) -> Result<(), RoomError> {
        let root_text = self.node.as_str().try_into().ok().and_then(|id| living_text(doc, &id));
        let texts = match root_text {
            Some(text) if self.delete => return text.delete(0, text.len_unicode()).map_err(RoomError::misfit),
            Some(text) => vec![text],
            None if self.delete => return blocks::Block::find(doc, &self.node)?.delete(),
            None => {
                let fields = blocks::Block::find(doc, &self.node)?.fields()?;
                for (key, value) in &self.set {
                    let done = match (value, fields.get(key)) {
                        (Value::Null, _) => fields.delete(key),
                        (Value::String(new), Some(ValueOrContainer::Container(Container::Text(text)))) => {
                            text.splice(0, text.len_unicode(), new).map(drop)
                        }
                        _ => fields.insert(key, LoroValue::from(value.clone())),
                    };
                    done.map_err(RoomError::misfit)?;
                }
                fields.values().filter_map(|item| item.into_container().ok()?.into_text().ok()).collect()
            }
        };
        doc.config_default_text_style(Some(loro::StyleConfig { expand: loro::ExpandType::After }));
        for text in texts.iter().filter(|text| !text.is_empty()) {
            self.unmark
                .iter()
                .try_for_each(|mark| text.unmark(0..text.len_unicode(), mark))
                .map_err(RoomError::misfit)?;
        }
        Ok(())
    }
}
