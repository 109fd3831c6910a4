//! Holds a tree of blocks, or a root text, against a schema.

use std::collections::{BTreeMap, BTreeSet};

use loro::{Container, LoroText, LoroTree, LoroValue, ToJson, TreeID, ValueOrContainer};
use serde::Deserialize;
use serde_json::Value;

use super::{Offender, Rule, Schema, Type, shown};
use crate::shapes::spans;

/// One kind of block in a tree.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(in crate::shapes) struct Kind {
    pub attributes: BTreeMap<String, Rule>,
    pub(super) children: BTreeSet<String>,
    max_children: Option<usize>,
}

impl Schema {
    /// In the document's order.
    pub(in crate::shapes) fn tree_offenders(&self, tree: &LoroTree) -> Vec<Offender> {
        let mut found = Vec::new();
        let mut note = |node: String, problems: Vec<String>| {
            found.extend((!problems.is_empty()).then_some(Offender { node, problems }));
        };
        let roots = tree.roots().into_iter().rev();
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
        match item {
            None | Some(ValueOrContainer::Value(LoroValue::Null)) => rule.problems(key, None),
            Some(ValueOrContainer::Container(Container::Text(text)))
                if matches!(rule.of_type, Type::Text | Type::Any) =>
            {
                self.text_problems(key, rule, &text)
            }
            Some(ValueOrContainer::Container(_)) => rule.problems(key, Some(&Value::Null)),
            Some(ValueOrContainer::Value(value)) => rule.problems(key, Some(&value.to_json_value())),
        }
    }

    pub(in crate::shapes) fn text_problems(&self, key: &str, rule: &Rule, text: &LoroText) -> Vec<String> {
        let mut problems = BTreeSet::from_iter(rule.too_long(key, text.len_unicode()));
        for span in spans::read(text).spans {
            let on: BTreeSet<_> = span.marks.into_keys().collect();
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
