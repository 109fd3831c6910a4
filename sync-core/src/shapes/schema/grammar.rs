//! A ProseMirror schema: which nodes may hold which, and which marks.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;
use serde::Deserialize;

use super::{Rule, shown};
use crate::content::{Attributes, Child, Marks, Node, standard_mark, words};

const TEXT: &str = "text";
const MAX_PROBLEMS: usize = 10;

/// The fields of ProseMirror's `NodeSpec` that say what is valid.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NodeRule {
    /// A content expression, such as `paragraph block*`.
    content: String,
    /// The groups that it is in, with spaces between them.
    group: String,
    /// The marks that its text may have, with spaces between them. Any, if not given or `_`.
    marks: Option<String>,
    pub attributes: BTreeMap<String, Rule>,
}

/// The same for a `MarkSpec`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MarkRule {
    /// The marks that cannot be on the same text, with spaces between them. `_` stands for all.
    excludes: String,
    pub attributes: BTreeMap<String, Rule>,
}

/// Rules for nodes and marks, ready for use.
#[derive(Debug, Clone)]
pub(in crate::shapes) struct Grammar {
    nodes: BTreeMap<String, CompiledNode>,
    marks: BTreeMap<String, MarkRule>,
    /// The editor's schema is not known, so whatever has no rule here is allowed.
    pub is_open: bool,
}

/// Each kind of node has a letter, which makes a content expression a regular expression.
#[derive(Debug, Clone)]
struct CompiledNode {
    rule: NodeRule,
    letter: char,
    content: Regex,
}

fn lists(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|listed| listed == name || listed == "_")
}

fn compile(expression: &str, nodes: &[(char, &String, &NodeRule)]) -> Result<Regex, String> {
    let mut pattern = String::new();
    let mut name = String::new();
    let mut is_in_count = false;
    for token in words::split(expression).into_iter().chain([" "]) {
        if !is_in_count && token.chars().all(|letter| letter.is_alphanumeric() || letter == '_') {
            name.push_str(token);
            continue;
        } else if !name.is_empty() {
            let meant = nodes.iter().filter(|(_, kind, rule)| **kind == name || lists(&rule.group, &name));
            let letters: String = meant.map(|(letter, ..)| *letter).collect();
            if letters.is_empty() {
                return Err(format!("{name:?} is neither a node nor a group"));
            }
            pattern.push_str(&format!("[{letters}]"));
            name.clear();
        }
        if !is_in_count && !"()|*+?{".contains(token) && !token.trim().is_empty() {
            return Err(format!("{token:?} has no meaning here"));
        }
        is_in_count = token == "{" || (is_in_count && token != "}");
        pattern.push_str(token.trim());
    }
    Regex::new(&format!("^(?:{pattern})$")).map_err(|_| "its brackets or repetitions are not well formed".to_owned())
}

impl Grammar {
    pub(super) fn closed(
        mut nodes: BTreeMap<String, NodeRule>,
        marks: BTreeMap<String, MarkRule>,
    ) -> Result<Self, String> {
        if !nodes.contains_key("doc") {
            return Err("`nodes` has no `doc`; declare it, or say `extends`".to_owned());
        }
        nodes.entry(TEXT.to_owned()).or_insert_with(|| NodeRule { group: "inline".to_owned(), ..NodeRule::default() });
        let lettered: Vec<_> = ('\u{100}'..).zip(&nodes).map(|(letter, (kind, rule))| (letter, kind, rule)).collect();
        let compiled = lettered.iter().map(|&(letter, kind, rule)| {
            let content =
                compile(&rule.content, &lettered).map_err(|cause| format!("in the `content` of {kind:?}, {cause}"))?;
            Ok((kind.clone(), CompiledNode { rule: rule.clone(), letter, content }))
        });
        Ok(Self { nodes: compiled.collect::<Result<_, String>>()?, marks, is_open: false })
    }

    /// Some editors keep an image within a line, and others as a block, so there is no rule for one.
    pub(super) fn open(
        mut nodes: BTreeMap<String, NodeRule>,
        marks: BTreeMap<String, MarkRule>,
    ) -> Result<Self, String> {
        nodes.remove("image");
        Ok(Self { is_open: true, ..Self::closed(nodes, marks)? })
    }

    fn compiled(&self, node: &Node) -> Option<&CompiledNode> {
        self.nodes.get(if self.is_open { node.standard_kind() } else { &node.kind })
    }

    pub(super) fn node_rule(&self, node: &Node) -> Option<&NodeRule> {
        self.compiled(node).map(|compiled| &compiled.rule)
    }

    pub(super) fn mark_rule(&self, name: &str) -> Option<&MarkRule> {
        self.marks.get(if self.is_open { standard_mark(name) } else { name })
    }

    pub(super) fn kinds(&self) -> impl Iterator<Item = &str> {
        self.nodes.keys().map(String::as_str)
    }

    pub(in crate::shapes) fn mark_names(&self) -> impl Iterator<Item = &str> {
        self.marks.keys().map(String::as_str)
    }

    pub(super) fn is_block(&self, node: &Node) -> bool {
        self.node_rule(node).is_some_and(|rule| lists(&rule.group, "block"))
    }

    pub(super) fn allows_mark(&self, parent: &Node, mark: &str) -> bool {
        self.node_rule(parent).and_then(|rule| rule.marks.as_ref()).is_none_or(|allowed| lists(allowed, mark))
    }

    /// A mark, and another one that it excludes. Marks that have no rule may go with any.
    pub(super) fn clash<'a>(&self, marks: &'a Marks) -> Option<(&'a String, &'a String)> {
        marks.keys().find_map(|name| {
            let excluded = &self.mark_rule(name)?.excludes;
            let is_excluded =
                |other: &&String| *other != name && self.mark_rule(other).is_some() && lists(excluded, other);
            Some((name, marks.keys().find(is_excluded)?))
        })
    }

    /// Whether its children are what its content expression asks for. A child that has no rule is a problem of its own.
    pub(super) fn holds_the_right_children(&self, node: &Node) -> bool {
        let letter = |child: &Child| match child {
            Child::Node(node) => self.compiled(node).map(|compiled| compiled.letter),
            Child::Text(_) => self.nodes.get(TEXT).map(|compiled| compiled.letter),
        };
        let present = node.children.iter().filter(|child| child.as_text().is_none_or(|text| !text.spans.is_empty()));
        let letters: Option<String> = present.map(letter).collect();
        self.compiled(node).zip(letters).is_none_or(|(compiled, letters)| compiled.content.is_match(&letters))
    }

    /// What is wrong with `node` itself, and with its own text.
    pub(in crate::shapes) fn problems(&self, node: &Node) -> Vec<String> {
        let kind = shown(&node.kind);
        let mut problems = BTreeSet::new();
        match self.node_rule(node) {
            None if self.is_open => {}
            None => return vec![format!("the node {kind} is unknown")],
            Some(rule) => {
                problems.extend(self.attribute_problems(&rule.attributes, &node.attributes));
                if !self.holds_the_right_children(node) {
                    problems.insert(format!("the content of {kind} must be `{}`", rule.content));
                }
            }
        }
        if node.nodes().any(|child| child.id.is_none()) {
            problems.insert("one of its children is neither a node nor a text".to_owned());
        }
        for marks in node.spans().map(|span| &span.marks) {
            problems.extend(marks.iter().flat_map(|(name, attributes)| self.mark_problems(node, name, attributes)));
            let clash = self.clash(marks);
            problems.extend(
                clash.map(|(a, b)| format!("the marks {} and {} cannot be on the same text", shown(a), shown(b))),
            );
        }
        problems.into_iter().take(MAX_PROBLEMS).collect()
    }

    fn mark_problems(&self, parent: &Node, name: &str, attributes: &Attributes) -> Vec<String> {
        match self.mark_rule(name) {
            _ if !self.allows_mark(parent, name) => {
                vec![format!("text in {} cannot have the mark {}", shown(&parent.kind), shown(name))]
            }
            None if self.is_open => Vec::new(),
            None => vec![format!("the mark {} is unknown", shown(name))],
            Some(rule) => {
                let problems = self.attribute_problems(&rule.attributes, attributes).into_iter();
                problems.map(|problem| format!("in the mark {}, {problem}", shown(name))).collect()
            }
        }
    }

    /// ProseMirror ignores an attribute that it does not know, so that is no problem.
    fn attribute_problems(&self, rules: &BTreeMap<String, Rule>, attributes: &Attributes) -> Vec<String> {
        rules.iter().flat_map(|(key, rule)| rule.problems(key, attributes.get(key))).collect()
    }
}
