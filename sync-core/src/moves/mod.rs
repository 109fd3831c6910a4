//! Text that goes from one block to another.
//!
//! Loro cannot move text, so an editor writes Enter, a join or a change of block type as a deletion and an insertion.
//! Comments and reverts both follow text across those: [`edits`] finds the ops, and [`likeness`] the words.

mod edits;
mod likeness;

pub(crate) use self::{
    edits::{DeletingEdit, OpLog, PossibleMove, Stretch, holders},
    likeness::{Alignment, CONVINCING_CHARACTERS, is_a_move},
};
