//! What the ops to undo did, and what other ops have done since the first of them.

use std::collections::{BTreeMap, HashMap, HashSet};

use loro::{
    ContainerID, Counter, ID, IdSpan, JsonListOp, JsonMapOp, JsonOp, JsonOpContent, JsonTextOp, JsonTreeOp, LoroDoc,
    LoroValue, PeerID, TreeID,
};

use crate::history::{
    changes::{Changes, Lamport},
    copies::{Copies, is_rewrite},
    id_set::IdSet,
    skipped::{SkipReason, Skipped},
};

/// One op, without its content.
#[derive(Clone)]
pub(super) struct Op {
    pub id: ID,
    pub time: Lamport,
    pub container: ContainerID,
    pub is_undone: bool,
    /// The time after the last earlier op on its container that is not to be undone.
    pub settled_at: Lamport,
}

/// An op to undo that deleted characters or elements.
pub(super) struct Deletion {
    pub op: Op,
    /// As the op's writer gave them.
    pub items: IdSpan,
}

/// An op that created, moved or deleted a node of a tree.
pub(super) struct Placement {
    pub op: Op,
    pub is_deletion: bool,
}

/// Each list of ops is in the order in which they win over each other. Keys name the latest copy of a container.
pub(super) struct Survey<'a> {
    pub copies: &'a Copies,
    pub undone: IdSet,
    pub deletions: Vec<Deletion>,
    pub deleted_by_undone: IdSet,
    pub deleted_by_others: IdSet,
    pub entries: HashMap<(ContainerID, String), Vec<Op>>,
    pub marks: HashMap<(ContainerID, String), Vec<Op>>,
    /// By op, the value that it gave a mark. Null takes the mark off.
    pub mark_values: HashMap<ID, LoroValue>,
    pub placements: BTreeMap<TreeID, Vec<Placement>>,
    /// The containers in which someone else has made an edit. A restore or a revert is no such edit.
    pub edited_by_others: HashSet<ContainerID>,
    /// The ops that created those containers, or any container or node above one.
    pub above_others_edits: HashSet<ID>,
    /// The texts that the ops to undo have changed, and those into which a restore or a revert may have copied their work.
    pub texts: HashSet<ContainerID>,
    /// Each is all to be undone or all to stay, and its writer took in no other op during it. Restores and reverts are left out.
    pub stretches: Vec<IdSpan>,
    map_insertions: HashSet<ID>,
    parents: HashMap<ContainerID, ContainerID>,
    settled_at: HashMap<ContainerID, Lamport>,
}

impl<'a> Survey<'a> {
    pub fn of(doc: &LoroDoc, changes: &Changes, copies: &'a Copies, ops: &[IdSpan], skipped: &mut Skipped) -> Self {
        let mut undone = IdSet::default();
        for span in ops {
            let held = changes.version.get(&span.peer).copied().unwrap_or(0);
            undone.insert(IdSpan::new(span.peer, span.counter.start.max(0), span.counter.end.min(held)));
        }
        let (since, stretches) = ops_since(doc, changes, &undone);
        let mut survey = Self {
            copies,
            undone,
            deletions: Vec::new(),
            deleted_by_undone: IdSet::default(),
            deleted_by_others: IdSet::default(),
            entries: HashMap::new(),
            marks: HashMap::new(),
            mark_values: HashMap::new(),
            placements: BTreeMap::new(),
            edited_by_others: HashSet::new(),
            above_others_edits: HashSet::new(),
            texts: HashSet::new(),
            stretches,
            map_insertions: HashSet::new(),
            parents: HashMap::new(),
            settled_at: HashMap::new(),
        };
        for read in since {
            survey.note(read, skipped);
        }
        survey.find_ancestors();
        survey
    }

    fn note(&mut self, ReadOp { mut op, content, is_rewrite }: ReadOp, skipped: &mut Skipped) {
        op.settled_at = self.settled_at.get(&op.container).copied().unwrap_or(0);
        let end = op.time + content.op_len() as Lamport;
        let container = self.copies.latest_container(&op.container);
        let mut is_work = !is_rewrite;
        if matches!(content, JsonOpContent::Text(_)) && (op.is_undone || is_rewrite) {
            self.texts.insert(op.container.clone());
        }
        match content {
            JsonOpContent::Text(JsonTextOp::Delete { len, start_id, .. })
            | JsonOpContent::List(JsonListOp::Delete { len, start_id, .. }) => self.note_deletion(&op, start_id, len),
            JsonOpContent::Text(JsonTextOp::Mark { style_key, style_value, .. }) => {
                self.mark_values.insert(op.id, style_value);
                self.marks.entry((container.clone(), style_key)).or_default().push(op.clone());
            }
            JsonOpContent::Text(_) => {}
            JsonOpContent::List(JsonListOp::Insert { value, .. }) => {
                value.iter().for_each(|child| self.note_child(child, &op.container));
            }
            JsonOpContent::Map(JsonMapOp::Insert { key, value }) => {
                self.note_child(&value, &op.container);
                self.map_insertions.insert(op.id);
                self.entries.entry((container.clone(), key)).or_default().push(op.clone());
            }
            JsonOpContent::Map(JsonMapOp::Delete { key }) => {
                let writes = self.entries.entry((container.clone(), key)).or_default();
                // `loro-prosemirror` deletes a node's unset attributes whenever it looks at them.
                is_work &= writes.iter().any(|write| self.map_insertions.contains(&write.id));
                writes.push(op.clone());
            }
            JsonOpContent::Tree(
                JsonTreeOp::Create { target, parent, .. } | JsonTreeOp::Move { target, parent, .. },
            ) => {
                if let Some(parent) = parent.map(|parent| parent.associated_meta_container()) {
                    self.above_others_edits.extend((!op.is_undone).then(|| target.id()));
                    self.parents.insert(target.associated_meta_container(), parent);
                }
                self.placements.entry(target).or_default().push(Placement { op: op.clone(), is_deletion: false });
            }
            JsonOpContent::Tree(JsonTreeOp::Delete { target }) => {
                self.note_deleted(&op, IdSpan::new(target.peer, target.counter, target.counter.saturating_add(1)));
                self.placements.entry(target).or_default().push(Placement { op: op.clone(), is_deletion: true });
            }
            JsonOpContent::MovableList(_) | JsonOpContent::Future(_) => {
                skipped.add(SkipReason::Unsupported, usize::from(op.is_undone));
            }
        }
        if !op.is_undone {
            self.settled_at.insert(op.container, op.settled_at.max(end));
            self.edited_by_others.extend(is_work.then_some(container));
        }
    }

    fn note_deletion(&mut self, op: &Op, first: ID, length: i32) {
        let items = IdSpan::new(first.peer, first.counter, first.counter.saturating_add(length.saturating_abs()));
        self.note_deleted(op, items);
        if op.is_undone {
            self.deletions.push(Deletion { op: op.clone(), items });
        }
    }

    fn note_deleted(&mut self, op: &Op, items: IdSpan) {
        if op.is_undone { &mut self.deleted_by_undone } else { &mut self.deleted_by_others }.insert(items);
    }

    fn note_child(&mut self, value: &LoroValue, parent: &ContainerID) {
        self.parents.extend(value.as_container().map(|child| (child.clone(), parent.clone())));
    }

    fn find_ancestors(&mut self) {
        let nodes = self.above_others_edits.iter().map(|node| TreeID::from_id(*node).associated_meta_container());
        let mut open: Vec<_> = self.edited_by_others.iter().cloned().chain(nodes).collect();
        let mut seen = HashSet::new();
        while let Some(container) = open.pop() {
            if !seen.insert(container.clone()) {
                continue;
            }
            if let ContainerID::Normal { peer, counter, .. } = container {
                self.above_others_edits.insert(ID::new(peer, counter));
            }
            open.extend(self.parents.get(&container).cloned());
            open.extend(container.parse_mergeable().map(|(parent, ..)| parent));
        }
    }

    /// Whether `id` is a copy that the ops to undo made of an item which they deleted.
    pub fn has_carried(&self, id: ID) -> bool {
        self.undone.contains(id)
            && self.copies.original_of(id).is_some_and(|from| self.deleted_by_undone.contains(from))
    }

    /// Whether any op that stays has been made since the first one to undo.
    pub fn has_later_work(&self) -> bool {
        !self.settled_at.is_empty()
    }

    /// Whether the ops to undo first wrote what `id` holds.
    pub fn has_inserted(&self, id: ID) -> bool {
        self.undone.contains(self.copies.origin(id)) || self.undone.contains(self.copies.first_written(id))
    }

    /// Whether an item would be there without the ops to undo. Those may have copied it, if they include a restore or a
    /// revert. Such a copy stays if they also deleted the original, or the block around it: `is_in_staying_copy`.
    pub fn stays(&self, mut id: ID, is_in_staying_copy: bool) -> bool {
        if self.has_inserted(id) {
            return false;
        }
        while let Some(original) = self.copies.original_of(id).filter(|_| self.undone.contains(id)) {
            if !is_in_staying_copy && !self.deleted_by_undone.contains(original) {
                return false;
            }
            id = original;
        }
        true
    }
}

struct ReadOp {
    op: Op,
    content: JsonOpContent,
    is_rewrite: bool,
}

/// `undone`, and every other op whose time is not before all of theirs. The earliest is first. They come with
/// their [`Survey::stretches`].
fn ops_since(doc: &LoroDoc, changes: &Changes, undone: &IdSet) -> (Vec<ReadOp>, Vec<IdSpan>) {
    let Some(start) = undone.spans().filter_map(|span| changes.time_of(ID::new(span.peer, span.counter.start))).min()
    else {
        return Default::default();
    };
    let mut first_counters = HashMap::<PeerID, Counter>::new();
    for change in changes.in_order.iter().filter(|change| change.lamport + change.len as Lamport > start) {
        first_counters.entry(change.id.peer).or_insert(change.id.counter);
    }
    let others = first_counters.into_iter().flat_map(|(peer, first)| {
        undone.gaps_in(IdSpan::new(peer, first, changes.version.get(&peer).copied().unwrap_or(first)))
    });

    // Loro merges neighbouring ops. Reading the two kinds of span apart splits them again.
    let mut ops = Vec::new();
    let mut stretches = Vec::<IdSpan>::new();
    for (span, is_undone) in undone.spans().map(|span| (span, true)).chain(others.map(|span| (span, false))) {
        for change in doc.export_json_in_id_span(span) {
            let is_rewrite = is_rewrite(&change);
            let start = change.id.counter;
            let end = change.ops.last().map_or(start, |op| op.counter + op.content.op_len() as Counter);
            let goes_on = start > span.counter.start && change.deps == [ID::new(span.peer, start - 1)];
            match stretches.last_mut().filter(|last| goes_on && last.peer == span.peer && last.counter.end == start) {
                _ if is_rewrite => {}
                Some(last) => last.counter.end = end,
                None => stretches.push(IdSpan::new(span.peer, start, end)),
            }
            for JsonOp { content, container, counter } in change.ops {
                let time = change.lamport + counter.abs_diff(change.id.counter);
                let op = Op { id: ID::new(span.peer, counter), time, container, is_undone, settled_at: 0 };
                ops.push(ReadOp { op, content, is_rewrite });
            }
        }
    }
    ops.sort_by_key(|read| (read.op.time, read.op.id.peer));
    (ops, stretches)
}
