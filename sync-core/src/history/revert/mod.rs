//! Undoes some of a document's ops by new ops, and keeps what all its other ops did.
//!
//! 1. [`survey`] reads the ops to undo, and every other op since the first of them.
//! 2. [`lookups`] says at which earlier versions to see what those ops deleted, moved or overwrote.
//! 3. [`returns`] puts that back into the present contents, and [`marks`] does the same for marks.
//! 4. [`moves`] finds the text that editors have written again in other blocks, and [`relocate`] follows it there.
//! 5. [`prune`] takes out what those ops inserted, except for the blocks that hold other work.

mod lookups;
mod marks;
mod moved_words;
mod moves;
mod prune;
mod relocate;
mod returns;
mod survey;

use loro::{IdSpan, LoroDoc};

use self::{lookups::Plan, moves::Moves, prune::Pruner, returns::Returns, survey::Survey};
use super::{
    changes::Changes,
    contents::{Contents, roots},
    copies::Copies,
    rewrite::{Rewriting, rewrite},
    skipped::{SkipReason, Skipped},
};
use crate::{error::RoomError, replica::past};

/// Undoes `ops`, which may be any of the document's ops. Those that it lacks are passed over.
pub fn revert(doc: &LoroDoc, ops: &[IdSpan], how: &Rewriting) -> Result<Skipped, RoomError> {
    let changes = Changes::of(doc);
    let copies = Copies::of(&changes);
    let mut skipped = Skipped::default();
    let survey = Survey::of(doc, &changes, &copies, ops, &mut skipped);
    let plan = Plan::of(&survey, &changes)?;
    skipped.add(SkipReason::ChangedLater, plan.changed_later);

    let mut wanted = Contents::of(doc);
    let mut returns = Returns::new(&survey);
    let mut rewinder = past::Rewinder::of(doc);
    for round in &plan.rounds {
        let earlier = rewinder.at(&past::frontiers(doc, &round.version))?;
        returns.take(&mut Contents::of(earlier), round, &mut wanted, &mut skipped)?;
    }
    let moves = Moves::of(doc, &survey, &mut skipped)?;
    marks::undo(&plan.markings, &returns.texts, &moves, &mut wanted, &mut skipped)?;

    let all_roots = roots(doc);
    let kept = relocate::run(doc, &changes, &moves, &mut returns, &mut wanted, &mut skipped)?;
    Pruner::new(&survey, returns, kept, &mut wanted, &mut skipped).run(&all_roots)?;
    rewrite(doc, all_roots, wanted, &copies, how, skipped)
}
