//! At which earlier versions a revert must look, and for what. Going to a version is slow, so lookups share them.

use loro::{ContainerID, ID, LoroValue, TreeID, VersionVector};

use super::survey::{Deletion, Op, Placement, Survey};
use crate::{
    error::RoomError,
    history::{
        changes::{Changes, Lamport},
        copies::creator_of,
    },
};

/// With more versions than these, a revert is planned again with [`Precision::Coarse`].
const MAX_EXACT_ROUNDS: usize = 32;
/// The tier is locked during a revert.
const MAX_ROUNDS: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Precision {
    /// A container is seen with all that others had done in it before the op to undo.
    Exact,
    /// Deleted text is seen at any version that has it, so it may lack a mark that others gave it just before. A mark
    /// may stay on text that others typed between two of the marking ops.
    Coarse,
}

impl Precision {
    /// The time from before which a lookup for `op` needs every op, if it cannot do with less than `least`.
    fn needs(self, op: &Op, least: Lamport) -> Lamport {
        if self == Self::Exact { least.max(op.settled_at) } else { least }
    }
}

pub(super) enum Sought {
    /// The characters or elements that have been deleted since.
    DeletedItems,
    /// The value of a map's key.
    Entry(String),
    /// The parent and the siblings of a tree's node.
    Place(TreeID),
    /// The marks of a text, to be kept under this number.
    Marks(usize),
}

/// A look at one container as it was before some ops.
pub(super) struct Lookup {
    pub container: ContainerID,
    pub sought: Sought,
    /// The version must lack these. The first has the time `before`.
    without: Vec<ID>,
    before: Lamport,
    /// The version must have every op from before this time.
    needs: Lamport,
}

impl Lookup {
    fn before(op: &Op, needs: Lamport, sought: Sought) -> Self {
        let needs = needs.min(op.time);
        Self { container: op.container.clone(), sought, without: vec![op.id], before: op.time, needs }
    }

    /// For the value that the last of `ops` overwrote, as far as they are to be undone. `None` if the last one stays.
    fn before_last_writes(ops: &[&Op], least: impl Fn(&Op) -> Lamport, sought: Sought) -> Option<Self> {
        let (earlier, last) = ops.split_at(ops.iter().rposition(|op| !op.is_undone).map_or(0, |at| at + 1));
        let first = last.first()?;
        let needs = earlier.last().map_or(0, |op| op.time + 1).max(least(first));
        Some(Self { without: last.iter().map(|op| op.id).collect(), ..Self::before(first, needs, sought) })
    }
}

/// One version, and the lookups that it serves.
pub(super) struct Round {
    pub version: VersionVector,
    pub lookups: Vec<Lookup>,
}

/// A run of ops to undo that set one mark in one text, with no other op on that mark between them.
pub(super) struct Marking {
    pub text: ContainerID,
    pub key: String,
    /// The values that the ops gave it. Null takes it off.
    pub values: Vec<LoroValue>,
    /// The numbers of the lookups before and after the run. There is none after it if nobody else has set that mark since.
    pub before: usize,
    pub after: Option<usize>,
}

pub(super) struct Plan {
    /// The latest first, so that each deleted item finds the neighbours that were deleted after it.
    pub rounds: Vec<Round>,
    /// How many keys and nodes stay as a later op has left them.
    pub changed_later: usize,
    /// For each text and mark, the earliest first.
    pub markings: Vec<Marking>,
}

impl Plan {
    pub fn of(survey: &Survey, changes: &Changes) -> Result<Self, RoomError> {
        let exact = Self::with(Precision::Exact, survey, changes);
        exact.or_else(|| Self::with(Precision::Coarse, survey, changes)).ok_or_else(|| {
            RoomError::misfit(format!(
                "these edits changed other work at more than {MAX_ROUNDS} separate times; revert them in shorter \
                 stretches, the latest first"
            ))
        })
    }

    /// `None` if it would take too many versions.
    fn with(precision: Precision, survey: &Survey, changes: &Changes) -> Option<Self> {
        let mut planner =
            Planner { survey, changes, precision, lookups: Vec::new(), markings: Vec::new(), changed_later: 0 };
        survey.deletions.iter().for_each(|deletion| planner.deletion(deletion));
        survey.entries.iter().for_each(|((_, key), ops)| planner.entry(key, ops));
        survey.placements.iter().for_each(|(node, placements)| planner.node(*node, placements));
        survey.marks.iter().for_each(|((text, key), ops)| planner.marks(text, key, ops));
        let Planner { lookups, markings, changed_later, .. } = planner;

        let limit = if precision == Precision::Exact { MAX_EXACT_ROUNDS } else { MAX_ROUNDS };
        let mut rounds = Vec::new();
        let mut without = Vec::new();
        for lookups in share_versions(lookups, limit)?.into_iter().rev() {
            without.extend(lookups.iter().flat_map(|lookup| lookup.without.iter().copied()));
            rounds.push(Round { version: changes.version_without(without.iter().copied()), lookups });
        }
        Some(Self { rounds, markings, changed_later })
    }
}

/// A group's version lacks the ops of its own lookups and of all later groups. So it has every op from before the
/// earliest of those. `None` if there would be more than `limit` groups.
fn share_versions(mut waiting: Vec<Lookup>, limit: usize) -> Option<Vec<Vec<Lookup>>> {
    waiting.sort_by_key(|lookup| lookup.before);
    let mut groups = Vec::new();
    while let Some(earliest) = waiting.first().map(|lookup| lookup.before) {
        if groups.len() == limit {
            return None;
        }
        groups.push(waiting.extract_if(.., |lookup| lookup.needs <= earliest).collect());
    }
    Some(groups)
}

struct Planner<'a> {
    survey: &'a Survey<'a>,
    changes: &'a Changes,
    precision: Precision,
    lookups: Vec<Lookup>,
    markings: Vec<Marking>,
    changed_later: usize,
}

impl Planner<'_> {
    /// Whether an item would only be taken out again, if it were put back.
    fn is_all_undone(&self, id: ID) -> bool {
        self.survey.has_inserted(id) && !self.survey.above_others_edits.contains(&id)
    }

    fn deletion(&mut self, Deletion { op, items }: &Deletion) {
        let mut ids = (items.counter.start..items.counter.end).map(|counter| ID::new(items.peer, counter));
        let youngest = ids.rfind(|id| !self.is_all_undone(*id) && self.survey.copies.latest(*id) == *id);
        // Nothing checks the IDs that a writer gives, so the container is looked at even if none is to come back.
        let inserted = youngest.and_then(|id| self.changes.time_of(id));
        let needs = inserted.map_or(0, |time| self.precision.needs(op, time + 1));
        self.lookups.push(Lookup::before(op, needs, Sought::DeletedItems));
    }

    fn entry(&mut self, key: &str, ops: &[Op]) {
        let Some(first) = ops.iter().find(|op| op.is_undone) else { return };
        // A map that these ops made goes as a whole, or else stays with the entries that make it what it is.
        let is_in_own_map = creator_of(&first.container).is_some_and(|map| self.survey.undone.contains(map));
        let ops: Vec<_> = ops.iter().skip_while(|op| is_in_own_map && op.is_undone).collect();
        let lookup = Lookup::before_last_writes(&ops, |_| 0, Sought::Entry(key.to_owned()));
        self.changed_later += usize::from(lookup.is_none() && ops.iter().any(|op| op.is_undone));
        self.lookups.extend(lookup);
    }

    fn node(&mut self, node: TreeID, placements: &[Placement]) {
        if self.survey.copies.latest_node(node) != node || !placements.iter().any(|each| each.op.is_undone) {
            return;
        }
        if self.survey.undone.contains(node.id()) {
            // A node that these ops made matters only if they have deleted it with other work in it.
            if let [.., before, Placement { op, is_deletion: true }] = placements
                && op.is_undone
                && !self.is_all_undone(node.id())
            {
                let needs = self.precision.needs(op, before.op.time + 1);
                self.lookups.push(Lookup::before(op, needs, Sought::Place(node)));
            }
            return;
        }
        let made = self.changes.time_of(node.id()).map_or(0, |time| time + 1);
        let ops: Vec<_> = placements.iter().map(|each| &each.op).collect();
        let lookup = Lookup::before_last_writes(&ops, |op| self.precision.needs(op, made), Sought::Place(node));
        self.changed_later += usize::from(lookup.is_none());
        self.lookups.extend(lookup);
    }

    fn marks(&mut self, text: &ContainerID, key: &str, ops: &[Op]) {
        let is_exact = self.precision == Precision::Exact;
        let goes_on = |left: &Op, right: &Op| {
            left.is_undone == right.is_undone && (!is_exact || !left.is_undone || left.settled_at == right.settled_at)
        };
        let last_by_others = ops.iter().rfind(|op| !op.is_undone).map(|op| (op.time, op.id.peer));
        let is_followed = |op: &&Op| op.is_undone && last_by_others > Some((op.time, op.id.peer));
        let mut previous: Option<&Op> = None;
        for run in ops.chunk_by(goes_on) {
            let Some(first) = run.first() else { continue };
            // A mark is two ops.
            let needs = previous.map_or(0, |op| op.time + 2).max(first.settled_at);
            let mut look_at = |container: &ContainerID| {
                let number = self.lookups.len();
                let without = run.iter().map(|op| op.id).collect();
                let lookup = Lookup::before(first, needs, Sought::Marks(number));
                self.lookups.push(Lookup { container: container.clone(), without, ..lookup });
                number
            };
            if let Some((marking, last)) = self.markings.last_mut().zip(previous.filter(is_followed)) {
                marking.after = Some(look_at(&last.container));
            }
            if first.is_undone {
                let before = look_at(&first.container);
                let mut values: Vec<_> =
                    run.iter().filter_map(|op| self.survey.mark_values.get(&op.id)).cloned().collect();
                values.dedup();
                self.markings.push(Marking { text: text.clone(), key: key.to_owned(), values, before, after: None });
            }
            previous = run.last();
        }
    }
}
