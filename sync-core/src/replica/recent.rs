//! Enough of a document's latest changes to prove that a keystroke fits the text that its author saw.

use std::collections::VecDeque;

use loro::{
    ContainerID, Frontiers, ID, IdSpan, JsonChange, JsonOpContent, JsonTextOp, LoroDoc, LoroError, cursor::PosType,
};

use super::keystroke::{Keystroke, TextOp};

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
    /// Only what has been taken off [`Text::least_length`].
    deleted: u32,
}

struct Text {
    id: ContainerID,
    /// Its length when it was measured, plus later inserts, less later deletes. Concurrent deletes can overlap, so
    /// the text may be longer. `None` until it is measured.
    least_length: Option<i64>,
}

impl Change {
    fn last(&self) -> ID {
        ID::new(self.span.peer, self.span.counter.end - 1)
    }
}

impl Recent {
    /// Takes note of `keystroke` if Loro is sure to accept it as it is. `None` says nothing against it.
    ///
    /// `state` must have every change but the keystrokes that were admitted since the last [`Self::note_import`].
    pub fn admit(&mut self, keystroke: &Keystroke, state: &LoroDoc) -> Option<()> {
        let next_time = |latest: u32, dependency| Some(latest.max(self.lamport_of(dependency)? + 1));
        if keystroke.dependencies().try_fold(0, next_time)? != keystroke.lamport {
            return None;
        }
        let index = self.texts.iter().rposition(|text| keystroke.text.is(&text.id))?;
        let unseen_growth = self.unseen_growth(keystroke)?;
        let text = self.texts.get_mut(index)?;
        let length = text.least_length.or_else(|| measure(state, &text.id))?;
        let (inserted, deleted) = match keystroke.op {
            TextOp::Insert(_) => (keystroke.length, 0),
            TextOp::Delete { .. } => (0, keystroke.length),
        };
        if i64::from(keystroke.position) + i64::from(deleted) > length - unseen_growth {
            return None;
        }

        text.least_length = Some(length + i64::from(inserted) - i64::from(deleted));
        let change = Change {
            span: keystroke.span(),
            lamport: keystroke.lamport,
            dependencies: keystroke.dependencies().collect(),
            text: Some(text.id.clone()),
            inserted,
            deleted,
        };
        self.heads.retain(|head| !change.dependencies.contains(head));
        self.heads.push(change.last());
        self.push(change);
        Some(())
    }

    /// For `changes` that Loro has just imported into `state`.
    pub fn note_import(&mut self, changes: &[JsonChange], state: &LoroDoc) {
        self.texts.iter_mut().for_each(|text| text.least_length = None);
        self.changes.iter_mut().for_each(|change| change.deleted = 0);
        self.heads = state.oplog_frontiers().to_vec();

        let mut in_order: Vec<_> = changes.iter().collect();
        in_order.sort_by_key(|change| change.lamport);
        for change in in_order.iter().skip(changes.len().saturating_sub(MAX_CHANGES)) {
            let mut inserted = 0_u32;
            for op in &change.ops {
                let JsonOpContent::Text(content) = &op.content else { continue };
                self.note_text(&op.container);
                if !matches!(content, JsonTextOp::Delete { .. }) {
                    inserted = inserted.saturating_add(op.content.op_len() as u32);
                }
            }
            let end = change.ops.last().map_or(change.id.counter, |op| op.counter + op.content.op_len() as i32);
            self.push(Change {
                span: IdSpan::new(change.id.peer, change.id.counter, end),
                lamport: change.lamport,
                dependencies: change.deps.iter().copied().collect(),
                text: None,
                inserted,
                deleted: 0,
            });
        }
    }

    fn note_text(&mut self, id: &ContainerID) {
        self.texts.retain(|text| text.id != *id);
        if self.texts.len() == MAX_TEXTS {
            self.texts.remove(0);
        }
        self.texts.push(Text { id: id.clone(), least_length: None });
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

    /// At most how much the changes that its author had not seen have added to the text's least length.
    fn unseen_growth(&self, keystroke: &Keystroke) -> Option<i64> {
        if self.heads.iter().all(|head| keystroke.dependencies().any(|dependency| dependency == *head)) {
            return Some(0);
        } else if self.heads.len() > MAX_CHANGES {
            return None;
        }
        // Both walk back through the changes, until the author's past has caught up with the document's.
        let mut seen: Vec<_> = keystroke.dependencies().collect();
        let mut others = self.heads.clone();
        let mut growth = 0;
        for change in self.changes.iter().rev() {
            let is_in_change = |op: &ID| change.span.contains(*op);
            let is_begun = seen.iter().any(is_in_change);
            if others.iter().any(is_in_change) && !seen.contains(&change.last()) {
                if change.span.peer == keystroke.id.peer {
                    return None;
                } else if change.text.as_ref().is_none_or(|text| keystroke.text.is(text)) {
                    growth += i64::from(change.inserted) - if is_begun { 0 } else { i64::from(change.deleted) };
                }
            }
            if is_begun {
                seen.extend(change.dependencies.iter());
            } else if others.iter().any(is_in_change) {
                others.extend(change.dependencies.iter());
            }
            others.retain(|op| !is_in_change(op) && !seen.contains(op));
            if others.is_empty() {
                return Some(growth);
            }
        }
        None
    }
}

/// The length of a text that is part of the document, with the starts and ends of its marks.
fn measure(state: &LoroDoc, text: &ContainerID) -> Option<i64> {
    state.get_path_to_container(text)?;
    // Loro tells this length only in an error.
    match state.inner().try_get_text(text)?.char_at(usize::MAX, PosType::Entity) {
        Err(LoroError::OutOfBound { len, .. }) => len.try_into().ok(),
        _ => None,
    }
}
