//! Where text has moved since the first op to undo, as far as it bears on the revert.

use std::collections::{HashMap, HashSet};

use loro::{ContainerID, ID, IdSpan, LoroDoc};

use super::{
    moved_words::{Move, MovedWords},
    survey::Survey,
};
use crate::{
    error::RoomError,
    history::{
        contents::{Character, Item},
        copies::Copies,
        skipped::{SkipReason, Skipped},
    },
    moves::{DeletingEdit, PossibleMove, Stretch, holders},
    replica::past,
};

/// Each takes two trips through the history, and the tier is locked during a revert.
const MAX_COMPARISONS: usize = 400;

/// The characters that editors have deleted and written again. A later form is always younger than an earlier one.
pub(super) struct Moves<'a> {
    pub survey: &'a Survey<'a>,
    pub copies: &'a Copies,
    /// By the character that was deleted. Editors that move it at the same time each make a copy, and the last is here.
    onward: HashMap<ID, Move>,
    /// For each character that was written again, the one that it stands for.
    back: HashMap<ID, ID>,
    /// The targets that have gone with a block that someone else deleted.
    deleted_texts: HashSet<ContainerID>,
}

impl<'a> Moves<'a> {
    pub fn of(doc: &LoroDoc, survey: &'a Survey<'a>, skipped: &mut Skipped) -> Result<Self, RoomError> {
        let copies = survey.copies;
        let mut moves =
            Self { survey, copies, onward: HashMap::new(), back: HashMap::new(), deleted_texts: HashSet::new() };
        if !survey.has_later_work() || survey.texts.iter().all(|text| text.is_root() && !text.is_mergeable()) {
            return Ok(moves);
        }
        let mut finder = Finder { doc, sides: None, comparisons: 0, holders: HashMap::new() };
        let mut watched: HashSet<ID> = survey.texts.iter().flat_map(|text| holders(doc, text)).collect();
        let stretches: Vec<_> = survey.stretches.iter().map(|span| Stretch::of(doc, *span)).collect();
        let mut deletions: Vec<_> =
            stretches.iter().flat_map(|stretch| stretch.deletions().map(move |each| (stretch, each))).collect();
        deletions.sort_by_key(|(_, deletion)| deletion.time);

        // By peer, the counter after its last move.
        let mut explained = HashMap::new();
        for (stretch, deletion) in deletions {
            let is_undone = survey.undone.contains(deletion.id);
            let is_watched = match deletion.text {
                Some(text) => finder.holders(text).first().is_some_and(|made| watched.contains(made)),
                None => watched.iter().any(|block| deletion.items.iter().any(|span| span.contains(*block))),
            };
            let from = explained.get(&deletion.id.peer).copied().unwrap_or(0);
            let extents = if is_undone || is_watched { stretch.moves_around(deletion.id, from) } else { Vec::new() };
            if !extents.is_empty() && finder.comparisons >= MAX_COMPARISONS {
                skipped.add(SkipReason::MaybeMoved, 1);
                continue;
            }
            let Some((last, words)) = finder.best_of(extents, deletion.items)? else { continue };
            let is_theirs = |id: ID| !is_undone && survey.undone.contains(moves.first_form(id));
            skipped.add(SkipReason::MaybeMoved, usize::from(words.doubtful.iter().any(|(id, _)| is_theirs(*id))));
            if !words.sure.is_empty() {
                explained.insert(last.peer, last.counter + 1);
            }
            for moved in words.sure {
                watched.extend(finder.holders(&moved.target));
                let target = copies.latest_container(&moved.target);
                if finder.holders(&target).iter().any(|block| survey.deleted_by_others.contains(*block)) {
                    moves.deleted_texts.insert(moved.target.clone());
                }
                moves.back.insert(moved.to, moved.from);
                moves.onward.insert(moved.from, moved);
            }
        }
        Ok(moves)
    }

    pub fn is_empty(&self) -> bool {
        self.back.is_empty()
    }

    /// The op that first wrote what `id` holds, before any move, restore or revert.
    pub fn first_form(&self, id: ID) -> ID {
        let earlier = |id: &ID| self.back.get(id).map(|from| self.copies.origin(*from));
        std::iter::successors(Some(self.copies.origin(id)), earlier).last().unwrap_or(id)
    }

    /// The move that wrote `id`, or what it is a copy of.
    pub fn arrival(&self, id: ID) -> Option<&Move> {
        self.onward.get(self.back.get(&self.copies.origin(id))?)
    }

    /// Each move of a character from `id` on.
    pub fn after(&self, id: ID) -> impl Iterator<Item = &Move> {
        std::iter::successors(self.onward.get(&id), |moved| self.onward.get(&self.copies.latest(moved.to)))
    }

    /// Those of them that stay. There are none for a character that the ops to undo wrote, be it by a move.
    pub fn by_others(&self, id: ID) -> impl Iterator<Item = &Move> {
        self.after(id).filter(move |moved| !self.survey.has_inserted(id) && !self.survey.undone.contains(moved.to))
    }

    /// The texts to which others have moved any of `characters`.
    pub fn targets_of(&self, characters: &[Item<Character>]) -> HashSet<ContainerID> {
        let moves = characters.iter().flat_map(|item| self.by_others(item.id));
        moves.map(|moved| self.copies.latest_container(&moved.target)).collect()
    }

    /// Whether the ops to undo moved `id` and then deleted it, before someone else deleted its new block or made it anew.
    pub fn is_left_behind(&self, id: ID) -> bool {
        let is_deleted = |last: &Move| {
            self.survey.deleted_by_undone.contains(last.to) && !self.survey.deleted_by_others.contains(last.to)
        };
        self.copies.latest(id) == id
            && !self.survey.undone.contains(self.first_form(id))
            && self.after(id).all(|moved| self.survey.undone.contains(moved.to))
            && self.after(id).last().is_some_and(is_deleted)
            && self.is_taken_by_others(id)
    }

    /// Whether someone else has deleted a later form of `id`, or moved it on.
    pub fn is_taken_by_others(&self, id: ID) -> bool {
        self.after(id).any(|moved| {
            !self.survey.undone.contains(moved.to)
                || self.survey.deleted_by_others.contains(self.copies.latest(moved.to))
                || self.deleted_texts.contains(&moved.target)
        })
    }
}

/// Compares the document before and after edits.
struct Finder<'a> {
    doc: &'a LoroDoc,
    sides: Option<(past::Rewinder<'a>, past::Rewinder<'a>)>,
    comparisons: usize,
    holders: HashMap<ContainerID, Vec<ID>>,
}

impl Finder<'_> {
    fn holders(&mut self, text: &ContainerID) -> &[ID] {
        self.holders.entry(text.clone()).or_insert_with(|| holders(self.doc, text))
    }

    /// Of the extents, the one that explains most of what a deletion took, with its last op.
    fn best_of(&mut self, extents: Vec<PossibleMove>, taken: &[IdSpan]) -> Result<Option<(ID, MovedWords)>, RoomError> {
        let mut best = None;
        let mut most = (0, 0);
        for extent in extents {
            let mut words = self.compare(&extent)?;
            let mut is_taken = |id: &ID, text: &ContainerID| {
                self.holders(text).iter().chain([id]).any(|id| taken.iter().any(|span| span.contains(*id)))
            };
            let sure = words.sure.iter().filter(|moved| is_taken(&moved.from, &moved.source)).count();
            let doubtful = words.doubtful.iter().filter(|(id, text)| is_taken(id, text)).count();
            if sure == 0 {
                // Those belong to another deletion, which has its own turn.
                words.sure.clear();
            }
            let is_complete = words.is_complete && sure > 0;
            if (sure, doubtful) > most {
                most = (sure, doubtful);
                best = Some((extent.edit.last, words));
            }
            if is_complete {
                break;
            }
        }
        Ok(best)
    }

    fn compare(&mut self, extent: &PossibleMove) -> Result<MovedWords, RoomError> {
        let doc = self.doc;
        let DeletingEdit { first, last, .. } = extent.edit;
        let mut version = past::version(doc, &first.into());
        version.set_end(first);
        let (before, after) = self.sides.get_or_insert_with(|| (past::Rewinder::of(doc), past::Rewinder::of(doc)));
        let before = before.at(&past::frontiers(doc, &version))?;
        let after = after.at(&last.into())?;
        self.comparisons += 1;
        MovedWords::of(before, after, extent)
    }
}
