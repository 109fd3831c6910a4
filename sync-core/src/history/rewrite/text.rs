//! Rewrites a text and its marks.

use std::collections::BTreeSet;

use loro::{LoroText, LoroValue, cursor::Side};

use super::{Rewriter, gaps};
use crate::{
    error::RoomError,
    history::{
        contents::{Character, Item, marked_characters, op_at},
        order::staying,
    },
};

/// A character that the text is to have.
struct Planned {
    item: Item<Character>,
    is_missing: bool,
}

impl Rewriter<'_> {
    pub(super) fn text(
        &mut self,
        text: &LoroText,
        present: &[Item<Character>],
        wanted: Vec<Item<Character>>,
    ) -> Result<(), RoomError> {
        let key = |item: &Item<Character>| self.copies.latest(item.id);
        let kept = staying(present.iter().map(key), wanted.iter().map(key));
        for gap in gaps(&kept, present.len()) {
            text.delete(gap.start, gap.len()).map_err(RoomError::misfit)?;
        }

        let planned = wanted.into_iter().zip(kept).map(|(item, place)| Planned { item, is_missing: place.is_none() });
        let planned: Vec<_> = planned.filter(|each| !(each.is_missing && self.is_erased(each.item.id))).collect();
        let mut at = 0;
        // One insertion for each run of consecutive originals, so that a commit can end between any two.
        let goes_on = |left: &Planned, right: &Planned| {
            left.is_missing == right.is_missing && left.item.id.inc(1) == right.item.id
        };
        for run in planned.chunk_by(goes_on) {
            if run.iter().all(|each| each.is_missing) {
                let symbols: String = run.iter().map(|each| each.item.value.symbol).collect();
                text.insert(at, &symbols).map_err(RoomError::misfit)?;
                let first_copy = op_at(text.get_cursor(at, Side::Middle))?;
                for (offset, each) in (0..).zip(run) {
                    self.record(each.item.id, first_copy.inc(offset));
                }
                self.recorder.commit_if_long();
            }
            at += run.len();
        }
        set_marks(text, &planned.into_iter().map(|each| each.item.value).collect::<Vec<_>>())
    }
}

/// `text` has the characters of `wanted` already.
fn set_marks(text: &LoroText, wanted: &[Character]) -> Result<(), RoomError> {
    let present = marked_characters(text);
    let keys: BTreeSet<_> = wanted.iter().chain(&present).flat_map(|character| character.marks.keys()).collect();
    for key in keys {
        // For each character, the value to give it, if it has another. Null takes the mark off.
        let changes: Vec<_> = wanted
            .iter()
            .zip(&present)
            .map(|(wanted, present)| (wanted.marks.get(key), present.marks.get(key)))
            .map(|(wanted, present)| (wanted != present).then(|| wanted.unwrap_or(&LoroValue::Null)))
            .collect();
        let mut at = 0;
        for run in changes.chunk_by(PartialEq::eq) {
            let range = at..at + run.len();
            at = range.end;
            match run.first() {
                Some(Some(LoroValue::Null)) => text.unmark(range, key).map_err(RoomError::misfit)?,
                Some(Some(value)) => text.mark(range, key, (*value).clone()).map_err(RoomError::misfit)?,
                _ => {}
            }
        }
    }
    Ok(())
}
