//! Makes a revert hold for text that has moved. Each character ends up in one place, and among its neighbours.

use std::collections::{HashMap, HashSet};

use loro::{ContainerID, ContainerType, ID, LoroDoc, TreeID};

use super::{
    moves::Moves,
    returns::{ReturnedCharacters, Returns},
};
use crate::{
    error::RoomError,
    history::{
        changes::Changes,
        contents::{Body, Character, Contents, Item, roots},
        skipped::{SkipReason, Skipped},
    },
    limits::MAX_CONTAINER_DEPTH,
};

/// Returns the characters that the ops to undo moved, and that must stay where they are since they have no way back.
pub(super) fn run(
    doc: &LoroDoc,
    changes: &Changes,
    moves: &Moves,
    returns: &mut Returns,
    wanted: &mut Contents,
    skipped: &mut Skipped,
) -> Result<HashSet<ID>, RoomError> {
    let mut kept = HashSet::new();
    let carried = returns.characters.iter().flat_map(|each| each.returned.iter().map(|id| (*id, &each.text)));
    let carried: HashMap<_, _> = carried.filter(|(id, _)| moves.survey.has_carried(*id)).collect();
    if moves.is_empty() && carried.is_empty() {
        return Ok(kept);
    }
    let mut relocation = Relocation {
        doc,
        changes,
        moves,
        wanted,
        texts: Vec::new(),
        homes: HashMap::new(),
        left_behind: Vec::new(),
        moved_on: 0,
    };
    for root in roots(doc) {
        relocation.sweep(&root, &returns.elements, false, 0)?;
    }
    relocation.keep_once(carried)?;
    for characters in std::mem::take(&mut relocation.left_behind).iter().chain(&returns.characters) {
        relocation.follow_neighbours(characters)?;
    }
    let returned: HashSet<_> = returns.characters.iter().flat_map(|each| &each.returned).collect();
    for ReturnedCharacters { text, .. } in &returns.characters {
        // Nothing is left to report of a deleted block whose characters have all found a place.
        let is_astray = |item: &Item<Character>| {
            returned.contains(&item.id) && !moves.survey.has_inserted(item.id) && !moves.is_taken_by_others(item.id)
        };
        if !relocation.characters(text)?.iter().any(is_astray) {
            returns.containers.remove(text);
        }
    }
    for text in std::mem::take(&mut relocation.texts) {
        relocation.take_later_work_back(&text, &mut kept)?;
    }
    skipped.add(SkipReason::ChangedLater, relocation.moved_on + usize::from(!kept.is_empty()));
    Ok(kept)
}

/// What a sweep has left of the text in a container. A container has the greatest of its parts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Swept {
    NoText,
    Emptied,
    HasText,
}

/// Next to which character some others go. It is named by its first form.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    After(ID),
    Before(ID),
}

impl Place {
    fn neighbour(self) -> ID {
        let (Self::After(id) | Self::Before(id)) = self;
        id
    }
}

struct Relocation<'a, 'doc> {
    doc: &'a LoroDoc,
    changes: &'a Changes,
    moves: &'a Moves<'a>,
    wanted: &'a mut Contents<'doc>,
    /// Those that the document is to have.
    texts: Vec<ContainerID>,
    /// By its first form, the text in which a character stays.
    homes: HashMap<ID, ContainerID>,
    /// See [`Moves::is_left_behind`]. They wait for a place in texts that the document does not have.
    left_behind: Vec<ReturnedCharacters>,
    /// How many texts do not get back what the ops to undo moved, since others have moved it on.
    moved_on: usize,
}

impl Relocation<'_, '_> {
    fn characters(&mut self, text: &ContainerID) -> Result<&mut Vec<Item<Character>>, RoomError> {
        match self.wanted.get(text)? {
            Body::Text(characters) => Ok(characters),
            _ => Err(RoomError::broken("a text is of another kind")),
        }
    }

    /// Takes out the later forms of what the ops to undo wrote, and the earlier forms of what others have taken since.
    /// A block that has come back only for those goes too.
    fn sweep(
        &mut self,
        id: &ContainerID,
        returned: &HashSet<ID>,
        is_back: bool,
        depth: usize,
    ) -> Result<Swept, RoomError> {
        if depth > MAX_CONTAINER_DEPTH {
            return Err(RoomError::TooDeep);
        }
        let mut body = self.wanted.take(id)?;
        let mut swept = Swept::NoText;
        match &mut body {
            Body::Text(characters) => swept = self.sweep_text(id, characters),
            Body::Map(entries) => {
                for child in entries.values().filter_map(|value| value.as_container()) {
                    swept = swept.max(self.sweep(child, returned, is_back, depth + 1)?);
                }
            }
            Body::List(items) => {
                for item in std::mem::take(items) {
                    let has_returned = returned.contains(&item.id);
                    let child = item.value.as_container();
                    let own = child.map(|child| self.sweep(child, returned, is_back || has_returned, depth + 1));
                    let own = own.transpose()?.unwrap_or(Swept::NoText);
                    swept = swept.max(own);
                    let is_text = child.is_some_and(|child| child.container_type() == ContainerType::Text);
                    if own != Swept::Emptied || !(has_returned || (is_back && is_text)) {
                        items.push(item);
                    }
                }
            }
            Body::Tree(branches) => {
                let mut open: Vec<Option<TreeID>> = vec![None];
                while let Some(parent) = open.pop() {
                    for node in branches.get(&parent).into_iter().flatten() {
                        swept =
                            swept.max(self.sweep(&node.associated_meta_container(), returned, is_back, depth + 1)?);
                        open.push(Some(*node));
                    }
                }
            }
            Body::Counter(_) | Body::Unknown => {}
        }
        self.wanted.put(id, body);
        Ok(swept)
    }

    fn sweep_text(&mut self, text: &ContainerID, characters: &mut Vec<Item<Character>>) -> Swept {
        let moves = self.moves;
        let had_any = !characters.is_empty();
        let left: Vec<_> = characters.iter().filter(|item| moves.is_left_behind(item.id)).cloned().collect();
        if !left.is_empty() {
            let returned = left.iter().map(|item| item.id).collect();
            let earlier = characters.iter().map(|item| item.id).collect();
            let waiting = self.wanted.add(ContainerType::Text, Body::Text(left)).value.as_container().cloned();
            self.left_behind.extend(waiting.map(|text| ReturnedCharacters { text, earlier, returned }));
        }
        self.moved_on += usize::from(characters.iter().any(|item| moves.by_others(item.id).next().is_some()));
        characters.retain(|item| {
            let is_theirs = moves.arrival(item.id).is_some() && moves.survey.undone.contains(moves.first_form(item.id));
            !is_theirs && !moves.is_taken_by_others(item.id)
        });
        let staying = characters.iter().filter(|item| !moves.survey.has_inserted(item.id));
        self.homes.extend(staying.map(|item| (moves.first_form(item.id), text.clone())));
        self.texts.push(text.clone());
        match (had_any, characters.is_empty()) {
            (_, false) => Swept::HasText,
            (true, true) => Swept::Emptied,
            (false, true) => Swept::NoText,
        }
    }

    /// An earlier revert took these characters to another text. Each is now back in the text that is given with it.
    fn keep_once(&mut self, mut carried: HashMap<ID, &ContainerID>) -> Result<(), RoomError> {
        carried.retain(|_, home| self.texts.contains(home));
        for text in self.texts.clone() {
            self.characters(&text)?.retain(|item| carried.get(&item.id).is_none_or(|home| **home == text));
        }
        self.homes.extend(carried.into_iter().map(|(id, home)| (self.moves.first_form(id), home.clone())));
        Ok(())
    }

    /// Takes characters that have come back to where their neighbours have been moved.
    fn follow_neighbours(
        &mut self,
        ReturnedCharacters { text, earlier, returned }: &ReturnedCharacters,
    ) -> Result<(), RoomError> {
        let moves = self.moves;
        let housed = |id: &ID| Some(moves.first_form(*id)).filter(|id| self.homes.contains_key(id));
        let mut place = earlier.iter().filter(|id| !returned.contains(id)).find_map(housed).map(Place::Before);
        let mut places = HashMap::new();
        for id in earlier {
            if !returned.contains(id) {
                place = housed(id).map(Place::After).or(place);
            } else if !moves.survey.has_inserted(*id) && (!moves.is_taken_by_others(*id) || moves.is_left_behind(*id)) {
                let elsewhere = place.filter(|place| self.homes.get(&place.neighbour()) != Some(text));
                places.extend(elsewhere.map(|place| (*id, place)));
            }
        }
        self.carry(text, &places)
    }

    /// What others have done in text that the ops to undo moved goes back with that text.
    fn take_later_work_back(&mut self, text: &ContainerID, kept: &mut HashSet<ID>) -> Result<(), RoomError> {
        let Self { moves, changes, .. } = *self;
        let is_leaving = |id: ID| moves.survey.has_inserted(id) && moves.arrival(id).is_some();
        let characters = self.characters(text)?;
        if !characters.iter().any(|item| is_leaving(item.id)) {
            return Ok(());
        }
        let ids: Vec<_> = characters.iter().map(|item| item.id).collect();
        self.settle_leavers(text, ids.iter().copied().filter(|id| is_leaving(*id)).collect(), kept)?;

        let time = |id: ID| changes.time_of(moves.copies.origin(id));
        let anchor = |id: ID| is_leaving(id) && !kept.contains(&id) && self.homes.contains_key(&moves.first_form(id));
        let mut beside = ids.iter().find(|id| anchor(**id)).map(|id| (Place::Before(moves.first_form(*id)), time(*id)));
        let mut places = HashMap::new();
        for id in ids {
            if anchor(id) {
                beside = Some((Place::After(moves.first_form(id)), time(id)));
            } else if kept.contains(&id) || !moves.survey.has_inserted(id) {
                // What was in this text before the move stays in it, and so does what follows that.
                beside = beside.filter(|(_, arrived)| !kept.contains(&id) && time(id) > *arrived);
                places.extend(beside.map(|(place, _)| (id, place)));
            }
        }
        self.carry(text, &places)
    }

    /// Gives the earlier form of each of `leaving` the marks that others have set since. One that has no earlier form to go
    /// back to is `kept` as it is.
    fn settle_leavers(
        &mut self,
        text: &ContainerID,
        leaving: HashSet<ID>,
        kept: &mut HashSet<ID>,
    ) -> Result<(), RoomError> {
        let moves = self.moves;
        let Body::Text(present) = Body::read(self.doc, text)? else { return Ok(()) };
        let marked =
            moves.survey.marks.iter().filter(|((own, _), ops)| own == text && ops.iter().any(|op| !op.is_undone));
        let keys: Vec<_> = marked.map(|((_, key), _)| key).collect();
        for item in present.iter().filter(|item| leaving.contains(&item.id)) {
            let first = moves.first_form(item.id);
            let Some(home) = self.homes.get(&first).cloned() else {
                if moves.after(item.id).next().is_none() {
                    kept.insert(item.id);
                    let own = self.characters(text)?.iter_mut().find(|own| own.id == item.id);
                    own.into_iter().for_each(|own| own.value = item.value.clone());
                }
                continue;
            };
            let had = moves.arrival(item.id).map(|moved| &moved.marks);
            for key in keys.iter().filter(|key| had.is_some_and(|had| had.get(**key) != item.value.marks.get(**key))) {
                let at = self.position(&home, first)?;
                if let Some(earlier) = self.characters(&home)?.get_mut(at) {
                    super::marks::set_mark(&mut earlier.value, key, item.value.marks.get(*key).cloned());
                }
            }
        }
        Ok(())
    }

    /// Where in its home a character is.
    fn position(&mut self, home: &ContainerID, first_form: ID) -> Result<usize, RoomError> {
        let moves = self.moves;
        let characters = self.characters(home)?;
        let is_it =
            |item: &Item<Character>| moves.first_form(item.id) == first_form && !moves.survey.has_inserted(item.id);
        Ok(characters.iter().position(is_it).unwrap_or(characters.len()))
    }

    /// Takes characters out of `text`, each to its place.
    fn carry(&mut self, text: &ContainerID, places: &HashMap<ID, Place>) -> Result<(), RoomError> {
        let carried: Vec<_> = self.characters(text)?.extract_if(.., |item| places.contains_key(&item.id)).collect();
        for run in carried.chunk_by(|left, right| places.get(&left.id) == places.get(&right.id)) {
            let Some(place) = run.first().and_then(|first| places.get(&first.id)) else { continue };
            let home = self.homes.get(&place.neighbour()).unwrap_or(text).clone();
            let at = self.position(&home, place.neighbour())? + usize::from(matches!(place, Place::After(_)));
            let characters = self.characters(&home)?;
            let at = at.min(characters.len());
            characters.splice(at..at, run.iter().cloned());
            self.homes.extend(run.iter().map(|item| (self.moves.first_form(item.id), home.clone())));
        }
        Ok(())
    }
}
