//! Enough of a document's latest changes to prove that a keystroke fits the text that its author saw.

use std::{collections::VecDeque, ops::Range};

use loro::{ContainerID, Frontiers, ID, IdSpan, JsonChange, JsonOpContent, JsonTextOp, LoroDoc};

use super::{
    anchors::{self, Size},
    keystroke::{Keystroke, TextOp},
};

/// A keystroke whose author lacked more changes than this is left to Loro.
const MAX_CHANGES: usize = 32;
const MAX_TEXTS: usize = 32;

#[derive(Default)]
pub(super) struct Recent {
    /// Each comes after those that it depends on.
    changes: VecDeque<Change>,
    /// The ops that no other op depends on.
    heads: Vec<ID>,
    /// Texts that Loro has imported an op for, the latest last. Asking for any other root would create it.
    texts: Vec<Text>,
}

struct Change {
    span: IdSpan,
    lamport: u32,
    dependencies: Frontiers,
    /// `None` if it may have changed any text.
    text: Option<ContainerID>,
    inserted: u32,
    deleted: u32,
    /// Whether `deleted` has been taken off [`Text::least_length`].
    is_subtracted: bool,
}

/// At most what the changes that a keystroke's author had not seen have done to its text.
#[derive(Default, Clone, Copy)]
struct Unseen {
    inserted: usize,
    deleted: usize,
    /// What they have added to [`Text::least_length`].
    growth: i64,
}

/// A keystroke that Loro has not imported, with bounds on where it falls once it is merged.
struct Shift {
    earliest: usize,
    latest: usize,
    inserted: usize,
    /// Someone else may have deleted the same characters.
    least_deleted: usize,
    most_deleted: usize,
}

impl Shift {
    fn new(position: usize, inserted: usize, deleted: usize, unseen: Unseen) -> Self {
        Self {
            earliest: position.saturating_sub(unseen.deleted),
            latest: position + unseen.inserted,
            inserted,
            least_deleted: if unseen.deleted == 0 { deleted } else { 0 },
            most_deleted: deleted,
        }
    }

    /// Where anything that is at `positions` after it can have been before it.
    fn undo(&self, Range { start, end }: Range<usize>) -> Range<usize> {
        let without_insert = |position: usize, at: usize| position.saturating_sub(self.inserted).max(at).min(position);
        let start = without_insert(start, self.earliest) + if start >= self.latest { self.least_deleted } else { 0 };
        let end = without_insert(end, self.latest) + if end > self.earliest { self.most_deleted } else { 0 };
        start..end
    }
}

struct Text {
    id: ContainerID,
    /// Its length when it was measured, plus later inserts, less later deletes. Concurrent deletes can overlap, so
    /// the text may be longer. `None` until it is measured.
    least_length: Option<i64>,
    anchors: usize,
    /// Its keystrokes in the backlog, if it has anchors.
    shifts: Vec<Shift>,
}

impl Text {
    /// `None` unless it is part of the document.
    fn measure(&mut self, state: &LoroDoc) -> Option<i64> {
        if self.least_length.is_none() {
            state.get_path_to_container(&self.id)?;
            let size = Size::of(state, &self.id)?;
            self.anchors = size.anchors;
            self.least_length = size.length.try_into().ok();
        }
        self.least_length
    }

    /// Whether `next` is sure to delete no anchor. Every anchor is in `state`, since no keystroke adds one.
    fn keeps_anchors(&self, next: &Shift, state: &LoroDoc) -> bool {
        if next.most_deleted == 0 {
            return true;
        }
        let merged = next.earliest..next.latest + next.most_deleted;
        let in_state = self.shifts.iter().rev().fold(merged, |positions, shift| shift.undo(positions));
        anchors::none_within(state, &self.id, in_state) == Some(true)
    }
}

impl Change {
    fn last(&self) -> ID {
        ID::new(self.span.peer, self.span.counter.end - 1)
    }
}

impl Recent {
    /// Takes note of `keystroke` if Loro is sure to accept it as it is. `None` says nothing against it.
    ///
    /// `state` must have every change but the keystrokes that were admitted since the last [`Self::note_flush`].
    pub fn admit(&mut self, keystroke: &Keystroke, state: &LoroDoc) -> Option<()> {
        let next_time = |latest: u32, dependency| Some(latest.max(self.lamport_of(dependency)? + 1));
        if keystroke.dependencies().try_fold(0, next_time)? != keystroke.lamport {
            return None;
        }
        let index = self.texts.iter().rposition(|text| keystroke.text.is(&text.id))?;
        let unseen = self.unseen(keystroke)?;
        let text = self.texts.get_mut(index)?;
        let length = text.measure(state)?;
        // With its first character, a root can hide another of the same name.
        if text.id.is_root() && length <= text.anchors as i64 {
            return None;
        }
        let (inserted, deleted) = match keystroke.op {
            TextOp::Insert(_) => (keystroke.length, 0),
            TextOp::Delete { .. } => (0, keystroke.length),
        };
        if i64::from(keystroke.position) + i64::from(deleted) > length - unseen.growth {
            return None;
        }
        if text.anchors > 0 {
            let shift = Shift::new(keystroke.position as usize, inserted as usize, deleted as usize, unseen);
            if !text.keeps_anchors(&shift, state) {
                return None;
            }
            text.shifts.push(shift);
        }

        text.least_length = Some(length + i64::from(inserted) - i64::from(deleted));
        let change = Change {
            span: keystroke.span(),
            lamport: keystroke.lamport,
            dependencies: keystroke.dependencies().collect(),
            text: Some(text.id.clone()),
            inserted,
            deleted,
            is_subtracted: true,
        };
        self.heads.retain(|head| !change.dependencies.contains(head));
        self.heads.push(change.last());
        self.push(change);
        Some(())
    }

    /// For when Loro imports the keystrokes that were admitted.
    pub fn note_flush(&mut self) {
        self.texts.iter_mut().for_each(|text| text.shifts = Vec::new());
    }

    /// For `changes` that Loro has just imported into `state`.
    pub fn note_import(&mut self, changes: &[JsonChange], state: &LoroDoc) {
        self.texts.iter_mut().for_each(|text| text.least_length = None);
        self.changes.iter_mut().for_each(|change| change.is_subtracted = false);
        self.heads = state.oplog_frontiers().to_vec();

        let mut in_order: Vec<_> = changes.iter().collect();
        in_order.sort_by_key(|change| change.lamport);
        for change in in_order.iter().skip(changes.len().saturating_sub(MAX_CHANGES)) {
            let mut inserted = 0_u32;
            let mut deleted = 0_u32;
            for op in &change.ops {
                let JsonOpContent::Text(content) = &op.content else { continue };
                self.note_text(&op.container);
                let total = if matches!(content, JsonTextOp::Delete { .. }) { &mut deleted } else { &mut inserted };
                *total = total.saturating_add(op.content.op_len() as u32);
            }
            let end = change.ops.last().map_or(change.id.counter, |op| op.counter + op.content.op_len() as i32);
            self.push(Change {
                span: IdSpan::new(change.id.peer, change.id.counter, end),
                lamport: change.lamport,
                dependencies: change.deps.iter().copied().collect(),
                text: None,
                inserted,
                deleted,
                is_subtracted: false,
            });
        }
    }

    fn note_text(&mut self, id: &ContainerID) {
        self.texts.retain(|text| text.id != *id);
        if self.texts.len() == MAX_TEXTS {
            self.texts.remove(0);
        }
        self.texts.push(Text { id: id.clone(), least_length: None, anchors: 0, shifts: Vec::new() });
    }

    fn push(&mut self, change: Change) {
        if self.changes.len() == MAX_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(change);
    }

    fn lamport_of(&self, op: ID) -> Option<u32> {
        let change = self.changes.iter().rev().find(|change| change.span.contains(op))?;
        Some(change.lamport + op.counter.abs_diff(change.span.counter.start))
    }

    fn unseen(&self, keystroke: &Keystroke) -> Option<Unseen> {
        if self.heads.iter().all(|head| keystroke.dependencies().any(|dependency| dependency == *head)) {
            return Some(Unseen::default());
        } else if self.heads.len() > MAX_CHANGES {
            return None;
        }
        // Both walk back through the changes, until the author's past has caught up with the document's.
        let mut seen: Vec<_> = keystroke.dependencies().collect();
        let mut others = self.heads.clone();
        let mut unseen = Unseen::default();
        for change in self.changes.iter().rev() {
            let is_in_change = |op: &ID| change.span.contains(*op);
            let is_begun = seen.iter().any(is_in_change);
            if others.iter().any(is_in_change) && !seen.contains(&change.last()) {
                if change.span.peer == keystroke.id.peer {
                    return None;
                } else if change.text.as_ref().is_none_or(|text| keystroke.text.is(text)) {
                    let given_back = if change.is_subtracted && !is_begun { change.deleted } else { 0 };
                    unseen.growth += i64::from(change.inserted) - i64::from(given_back);
                    unseen.inserted += change.inserted as usize;
                    unseen.deleted += change.deleted as usize;
                }
            }
            if is_begun {
                seen.extend(change.dependencies.iter());
            } else if others.iter().any(is_in_change) {
                others.extend(change.dependencies.iter());
            }
            others.retain(|op| !is_in_change(op) && !seen.contains(op));
            if others.is_empty() {
                return Some(unseen);
            }
        }
        None
    }
}
