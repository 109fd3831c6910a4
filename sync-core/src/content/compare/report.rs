//! Puts into words what two aligned outlines differ in.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
    ptr,
};

use super::{
    align::part,
    change::{Block, Change, ChangeKind, Mark, Place},
    outline::{Item, Line, Outline, describe},
};
use crate::content::{Marks, Node, words};

/// The changes found so far.
pub(super) struct Report<'a> {
    old: &'a Outline<'a>,
    new: &'a Outline<'a>,
    changes: Vec<Change>,
    /// For each mark that came or went, the place in `changes` of its latest change, which may go on.
    open_marks: HashMap<(ChangeKind, &'a str), usize>,
    /// The outer blocks of the old version whose attributes have been reported.
    reported: HashSet<*const Node>,
    /// The latest line that both versions have, if it is in the same kinds of block in both.
    previous: Option<(&'a Line<'a>, &'a Line<'a>)>,
}

/// Something that only one version has.
struct Surplus {
    form: Form,
    items: Range<usize>,
}

enum Form {
    Words,
    Block,
    /// The start of a block whose words both versions have.
    Break,
}

impl<'a> Report<'a> {
    pub fn new(old: &'a Outline<'a>, new: &'a Outline<'a>) -> Self {
        Self { old, new, changes: Vec::new(), open_marks: HashMap::new(), reported: HashSet::new(), previous: None }
    }

    pub fn finish(self) -> Vec<Change> {
        self.changes
    }

    pub fn add_replaced(&mut self, words::Change { old, new }: &words::Change) {
        let gap = self.new.point_before(new.start);
        for surplus in surplus_in(self.old, old) {
            let kind = match surplus.form {
                Form::Words => ChangeKind::TextDeleted,
                Form::Block => ChangeKind::BlockDeleted,
                Form::Break => ChangeKind::BlockJoined,
            };
            let change = Change::new(kind, surplus.place(self.old), gap.clone());
            self.changes.push(surplus.with_text(self.old, Change { from: surplus.block(self.old), ..change }));
        }
        // New words go after those that they replace, but not into a later line.
        let in_this_line = part(&self.old.items, old).iter().take_while(|item| matches!(item, Item::Character { .. }));
        let gap = self.old.point_before(old.start + in_this_line.count());
        for surplus in surplus_in(self.new, new) {
            let kind = match surplus.form {
                Form::Words => ChangeKind::TextInserted,
                Form::Block => ChangeKind::BlockInserted,
                Form::Break => ChangeKind::BlockSplit,
            };
            let change = Change::new(kind, gap.clone(), surplus.place(self.new));
            self.changes.push(surplus.with_text(self.new, Change { to: surplus.block(self.new), ..change }));
        }
    }

    /// What stayed may have other marks or attributes.
    pub fn add_kept(&mut self, stretch: &words::Change) {
        for (old_at, new_at) in stretch.old.clone().zip(stretch.new.clone()) {
            let Some((old, new)) = self.old.items.get(old_at).zip(self.new.items.get(new_at)) else { return };
            match (*old, *new) {
                (Item::LineStart, Item::LineStart) => self.add_line(old_at, new_at),
                (Item::InlineNode(old), Item::InlineNode(new)) if is_alike(old, new) => {}
                (Item::InlineNode(_), Item::InlineNode(_)) => self.add_block(ChangeKind::BlockChanged, old_at, new_at),
                (Item::Character { value, marks: had, .. }, Item::Character { value: same, marks: has, .. })
                    if value == same =>
                {
                    self.add_marks(ChangeKind::MarkRemoved, had, has, value, (old_at, new_at));
                    self.add_marks(ChangeKind::MarkAdded, has, had, value, (old_at, new_at));
                }
                _ => self.add_replaced(&words::Change { old: old_at..old_at + 1, new: new_at..new_at + 1 }),
            }
        }
    }

    /// Reports those of `marks` that `others` lacks, for one character.
    fn add_marks(&mut self, kind: ChangeKind, marks: &'a Marks, others: &Marks, value: char, at: (usize, usize)) {
        for (name, attributes) in marks.iter().filter(|(name, attributes)| others.get(*name) != Some(*attributes)) {
            let mark = Some(Mark { name: name.clone(), attributes: attributes.clone() });
            let before = self.old.place_of(at.0);
            let after = self.new.place_of(at.1);
            let leads_to = |first: &Place, next: &Place| first.container == next.container && first.end == next.start;
            let goes_on = |open: &&mut Change| {
                open.mark == mark && leads_to(&open.before, &before) && leads_to(&open.after, &after)
            };
            let open = self.open_marks.get(&(kind, name.as_str())).and_then(|open| self.changes.get_mut(*open));
            if let Some(open) = open.filter(goes_on) {
                open.before.end += 1;
                open.after.end += 1;
                open.text.get_or_insert_default().push(value);
            } else {
                self.open_marks.insert((kind, name), self.changes.len());
                self.changes.push(Change { text: Some(value.into()), mark, ..Change::new(kind, before, after) });
            }
        }
    }

    fn add_line(&mut self, old_at: usize, new_at: usize) {
        let Some((old, new)) = self.old.line(old_at).zip(self.new.line(new_at)) else { return };
        let previous = self.previous.take();
        if !old.ancestors.iter().map(|node| &node.kind).eq(new.ancestors.iter().map(|node| &node.kind)) {
            return self.add_block(ChangeKind::BlockChanged, old_at, new_at);
        }
        self.previous = Some((old, new));
        for (depth, (had, has)) in old.ancestors.iter().zip(&new.ancestors).enumerate() {
            if !is_alike(had, has) && self.reported.insert(ptr::from_ref(*had)) {
                let before = Place { block: had.id.clone(), ..self.old.place_of(old_at) };
                let after = Place { block: has.id.clone(), ..self.new.place_of(new_at) };
                self.changes.push(Change {
                    from: Some(describe(had, part(&old.ancestors, &(0..depth)))),
                    to: Some(describe(has, part(&new.ancestors, &(0..depth)))),
                    ..Change::new(ChangeKind::BlockChanged, before, after)
                });
            }
        }
        if !is_alike(old.node, new.node) {
            self.add_block(ChangeKind::BlockChanged, old_at, new_at);
        } else if previous.is_some_and(|(had, has)| shared_depth(had, old) != shared_depth(has, new)) {
            self.add_block(ChangeKind::BlockRegrouped, old_at, new_at);
        }
    }

    fn add_block(&mut self, kind: ChangeKind, old_at: usize, new_at: usize) {
        let change = Change::new(kind, self.old.place_of(old_at), self.new.place_of(new_at));
        self.changes.push(Change { from: self.old.block_at(old_at), to: self.new.block_at(new_at), ..change });
    }
}

fn is_alike(old: &Node, new: &Node) -> bool {
    old.kind == new.kind && old.attributes == new.attributes
}

/// How many blocks hold both lines.
fn shared_depth(first: &Line<'_>, second: &Line<'_>) -> usize {
    first.ancestors.iter().zip(&second.ancestors).take_while(|(first, second)| ptr::eq(**first, **second)).count()
}

/// Divides items that only one version has into blocks, breaks and runs of words.
fn surplus_in(outline: &Outline<'_>, items: &Range<usize>) -> Vec<Surplus> {
    let mut found = Vec::<Surplus>::new();
    // The words of a whole block are reported with it.
    let mut whole_until = 0;
    let mut latest_text = None;
    for (at, item) in items.clone().zip(part(&outline.items, items)) {
        let text = if let Item::Character { text, .. } = item { Some(ptr::from_ref(*text)) } else { None };
        let goes_on = std::mem::replace(&mut latest_text, text) == text;
        let whole_line = outline.line(at).map(|line| line.items.clone()).filter(|line| line.end <= items.end);
        match (item, whole_line, found.last_mut()) {
            (Item::LineStart, Some(line), _) => {
                whole_until = line.end;
                found.push(Surplus { form: Form::Block, items: line });
            }
            (Item::LineStart, None, _) => found.push(Surplus { form: Form::Break, items: at..at + 1 }),
            (Item::InlineNode(_), ..) => found.push(Surplus { form: Form::Block, items: at..at + 1 }),
            _ if at < whole_until => {}
            (_, _, Some(words)) if goes_on => words.items.end += 1,
            _ => found.push(Surplus { form: Form::Words, items: at..at + 1 }),
        }
    }
    found
}

impl Surplus {
    fn place(&self, outline: &Outline<'_>) -> Place {
        let first = outline.place_of(self.items.start);
        if matches!(self.form, Form::Words) { Place { end: first.start + self.items.len(), ..first } } else { first }
    }

    fn block(&self, outline: &Outline<'_>) -> Option<Block> {
        if matches!(self.form, Form::Words) { None } else { outline.block_at(self.items.start) }
    }

    fn with_text(&self, outline: &Outline<'_>, change: Change) -> Change {
        if matches!(self.form, Form::Break) {
            return change;
        }
        let spans = outline.spans(&self.items);
        let text = Some(spans.iter().map(|span| span.text.as_str()).collect());
        let has_marks = spans.iter().any(|span| !span.marks.is_empty());
        Change { text, spans: if has_marks { spans } else { Vec::new() }, ..change }
    }
}
