//! Merges the caller's changes into one line: its text, its marks, and the nodes within it.

use std::collections::{HashMap, HashSet};

use super::merge_attributes;
use crate::content::{
    Attributes, Child, Marks, Node, Text, standard_mark,
    words::{self, Change},
};

static NO_MARKS: Marks = Marks::new();

/// One character of a line, or one node within it.
#[derive(Clone, Copy)]
struct Atom<'a> {
    letter: char,
    marks: &'a Marks,
    node: Option<&'a Node>,
    text_id: Option<&'a str>,
}

fn atoms(line: &Node) -> Vec<Atom<'_>> {
    let mut atoms = Vec::new();
    for child in &line.children {
        match child {
            Child::Node(node) => {
                let letter = match node.standard_kind() {
                    "hardBreak" => '\n',
                    "image" => '\u{fffc}',
                    _ => '\u{fff9}',
                };
                atoms.push(Atom { letter, marks: &NO_MARKS, node: Some(node), text_id: None });
            }
            Child::Text(text) => atoms.extend(text.spans.iter().flat_map(|span| {
                span.text.chars().map(|letter| Atom {
                    letter,
                    marks: &span.marks,
                    node: None,
                    text_id: text.id.as_deref(),
                })
            })),
        }
    }
    atoms
}

fn changes(old: &[Atom<'_>], new: &[Atom<'_>]) -> Vec<Change> {
    let letters = |atoms: &[Atom<'_>]| atoms.iter().map(|atom| atom.letter).collect::<String>();
    words::smallest_changes(&letters(old), &letters(new))
}

/// The new children of the line `stored`.
pub(super) fn merge(stored: &Node, seen: &Node, given: &Node, is_code: bool) -> Vec<Child> {
    let versions = Versions::of(stored, seen, given);
    let mut line = Line { is_code, was_code: stored.standard_kind() == "codeBlock", ..Line::default() };
    versions.write(&mut line);
    // A line keeps its first LoroText even if all its text goes, since someone may be typing into that.
    let first_id = stored.children.first().and_then(Child::as_text).and_then(|text| text.id.clone());
    if let Some(id) = first_id.filter(|id| !line.used_ids.contains(id.as_str())) {
        match line.children.first_mut() {
            Some(Child::Text(text)) if text.id.is_none() => text.id = Some(id),
            None => line.children.push(Child::Text(Text { id: Some(id), ..Text::default() })),
            Some(_) => {}
        }
    }
    line.children
}

struct Versions<'a> {
    stored: Vec<Atom<'a>>,
    seen: Vec<Atom<'a>>,
    given: Vec<Atom<'a>>,
    /// From `stored` to `seen`: what the format leaves out or shows differently, such as a mention.
    disguises: Vec<Change>,
    /// From `seen` to `given`.
    edits: Vec<Change>,
    /// For each seen atom, its place among the stored ones.
    origins: Vec<Option<usize>>,
}

impl<'a> Versions<'a> {
    fn of(stored: &'a Node, seen: &'a Node, given: &'a Node) -> Self {
        let [stored, seen, given] = [stored, seen, given].map(atoms);
        let disguises = changes(&stored, &seen);
        let origins = words::origins(&disguises, seen.len());
        Self { edits: changes(&seen, &given), stored, seen, given, disguises, origins }
    }

    /// The stored and the seen atom at a place in `seen`.
    fn pair(&self, at: usize) -> Option<(Atom<'a>, Atom<'a>)> {
        Some((*self.stored.get((*self.origins.get(at)?)?)?, *self.seen.get(at)?))
    }

    /// Spaces that the format has left out would be one too many beside new text.
    fn is_edited(&self, disguise: &Change) -> bool {
        let hidden = self.stored.get(disguise.old.clone()).unwrap_or_default();
        let reach = usize::from(disguise.new.is_empty() && hidden.iter().all(|atom| atom.letter.is_whitespace()));
        let next = self.edits.partition_point(|edit| edit.old.end + reach <= disguise.new.start);
        self.edits.get(next).is_some_and(|edit| edit.old.start < disguise.new.end + reach)
    }

    fn write(&self, line: &mut Line<'a>) {
        let untouched = self.disguises.iter().filter(|disguise| !self.is_edited(disguise));
        let mut untouched: HashMap<_, _> = untouched.map(|disguise| (disguise.new.start, disguise)).collect();
        let mut edits = self.edits.iter().peekable();
        let mut seen_at = 0;
        let mut given_at = 0;
        loop {
            if let Some(disguise) = untouched.get(&seen_at).filter(|disguise| disguise.new.is_empty()).copied() {
                untouched.remove(&seen_at);
                self.keep(disguise, line);
            } else if let Some(edit) = edits.next_if(|edit| edit.old.start == seen_at) {
                self.insert(edit, line);
                seen_at = edit.old.end;
                given_at = edit.new.end;
            } else if let Some(disguise) = untouched.remove(&seen_at) {
                self.keep(disguise, line);
                seen_at = disguise.new.end;
                given_at += disguise.new.len();
            } else if let Some(given) = self.given.get(given_at) {
                match self.pair(seen_at) {
                    Some((stored, seen)) => line.push_kept(stored, seen, *given),
                    None => line.push_new(*given, given.marks),
                }
                seen_at += 1;
                given_at += 1;
            } else {
                return;
            }
        }
    }

    fn keep(&self, disguise: &Change, line: &mut Line<'a>) {
        for atom in self.stored.get(disguise.old.clone()).unwrap_or_default() {
            line.push_kept(*atom, *atom, *atom);
        }
    }

    /// New text has the unseen marks of the text that it replaces, or of the text on both its sides.
    fn insert(&self, edit: &Change, line: &mut Line<'a>) {
        let model = if edit.old.is_empty() { edit.old.start.checked_sub(1) } else { Some(edit.old.start) };
        let model = model.and_then(|at| self.pair(at));
        let next = self.pair(edit.old.start).map_or(&NO_MARKS, |(stored, _)| stored.marks);
        for given in self.given.get(edit.new.clone()).unwrap_or_default() {
            let Some((stored, seen)) = model else {
                line.push_new(*given, given.marks);
                continue;
            };
            let mut marks = merge_marks(stored.marks, seen.marks, given.marks);
            marks.retain(|name, _| given.marks.contains_key(standard_mark(name)) || next.contains_key(name));
            line.push_new(*given, &marks);
        }
    }
}

/// `stored` may have another editor's names for its marks.
fn merge_marks(stored: &Marks, seen: &Marks, given: &Marks) -> Marks {
    let none = Attributes::new();
    let mut merged = Marks::new();
    for (name, attributes) in stored {
        let seen = seen.get(standard_mark(name));
        let given = given.get(standard_mark(name));
        if seen.is_none() || given.is_some() {
            merged.insert(name.clone(), merge_attributes(attributes, seen.unwrap_or(&none), given.unwrap_or(&none)));
        }
    }
    let is_stored = |name: &str| stored.keys().any(|held| held == name || standard_mark(held) == name);
    let added = given.iter().filter(|(name, _)| !is_stored(name));
    merged.extend(added.map(|(name, attributes)| (name.clone(), attributes.clone())));
    merged
}

/// The merged line, as it grows.
#[derive(Default)]
struct Line<'a> {
    children: Vec<Child>,
    /// In code, a line break is text. Elsewhere it is a node.
    is_code: bool,
    was_code: bool,
    used_ids: HashSet<&'a str>,
}

impl<'a> Line<'a> {
    fn push_kept(&mut self, stored: Atom<'a>, seen: Atom<'a>, given: Atom<'a>) {
        let is_break = stored.letter == '\n';
        match (stored.node, seen.node.zip(given.node)) {
            _ if is_break && self.is_code != self.was_code => self.push_new(given, given.marks),
            _ if !is_break && seen.node.is_some() != given.node.is_some() => self.push_new(given, given.marks),
            (Some(node), Some((seen, given))) => {
                let attributes = merge_attributes(&node.attributes, &seen.attributes, &given.attributes);
                self.children.push(Child::Node(Node { attributes, ..node.clone() }));
            }
            (Some(node), None) => self.children.push(Child::Node(node.clone())),
            (None, _) if seen.marks == given.marks => self.push_letter(stored, stored.marks),
            (None, _) => self.push_letter(stored, &merge_marks(stored.marks, seen.marks, given.marks)),
        }
    }

    fn push_new(&mut self, given: Atom<'a>, marks: &Marks) {
        match (given.letter, given.node) {
            ('\n', _) if self.is_code => self.push_letter(given, &NO_MARKS),
            ('\n', _) => self.children.push(Child::Node(Node::new("hardBreak", Vec::new()))),
            (_, Some(node)) => self.children.push(Child::Node(node.clone())),
            (_, None) => self.push_letter(given, marks),
        }
    }

    fn push_letter(&mut self, atom: Atom<'a>, marks: &Marks) {
        if !matches!(self.children.last(), Some(Child::Text(_))) {
            self.children.push(Child::Text(Text::default()));
        }
        let Some(Child::Text(text)) = self.children.last_mut() else { return };
        if let Some(id) = atom.text_id.filter(|id| text.id.is_none() && self.used_ids.insert(id)) {
            text.id = Some(id.to_owned());
        }
        text.push(atom.letter.encode_utf8(&mut [0; 4]), marks);
    }
}
