//! Puts back what the ops to undo deleted, moved or overwrote, as earlier versions show it.

use std::{
    collections::{HashMap, HashSet},
    rc::Rc,
};

use loro::{ContainerID, ID, LoroValue, TreeID};

use super::{
    lookups::{Round, Sought},
    marks::EarlierText,
    survey::Survey,
};
use crate::{
    error::RoomError,
    history::{
        contents::{Body, Branches, Contents, Item},
        order::put_back,
        skipped::{SkipReason, Skipped},
    },
};

/// What one lookup has put back into one text.
pub(super) struct ReturnedCharacters {
    pub text: ContainerID,
    /// All that the text had then, in order.
    pub earlier: Vec<ID>,
    pub returned: HashSet<ID>,
}

/// What has been put back so far, and what has been found for the later steps.
pub(super) struct Returns<'a> {
    survey: &'a Survey<'a>,
    /// The containers that have got items back, each with whether any of those would stay.
    pub containers: HashMap<ContainerID, bool>,
    pub elements: HashSet<ID>,
    /// The characters that have come back, in the order of the lookups.
    pub characters: Vec<ReturnedCharacters>,
    /// By map, the value that each key had.
    pub entries: HashMap<ContainerID, Vec<(String, Option<LoroValue>)>>,
    /// By the number of their lookup.
    pub texts: HashMap<usize, EarlierText<'a>>,
}

impl<'a> Returns<'a> {
    pub fn new(survey: &'a Survey<'a>) -> Self {
        Self {
            survey,
            containers: HashMap::new(),
            elements: HashSet::new(),
            characters: Vec::new(),
            entries: HashMap::new(),
            texts: HashMap::new(),
        }
    }

    /// Carries out the lookups of one version.
    pub fn take(
        &mut self,
        past: &mut Contents,
        Round { version, lookups }: &'a Round,
        wanted: &mut Contents,
        skipped: &mut Skipped,
    ) -> Result<(), RoomError> {
        let mut by_container = HashMap::<_, Vec<_>>::new();
        for lookup in lookups {
            by_container.entry(&lookup.container).or_default().push(&lookup.sought);
        }
        for (container, all_sought) in by_container {
            let latest = self.survey.copies.latest_container(container);
            let earlier = Rc::new(past.take(container)?);
            let mut nodes = HashSet::new();
            for sought in &all_sought {
                match (sought, &*earlier) {
                    (Sought::Entry(key), Body::Map(entries)) => {
                        let value = entries.get(key).map(|value| self.latest_value(value));
                        self.entries.entry(latest.clone()).or_default().push((key.clone(), value));
                    }
                    (Sought::Marks(number), _) => {
                        self.texts.insert(*number, EarlierText { body: Rc::clone(&earlier), version });
                    }
                    (Sought::Place(node), _) => nodes.extend([*node]),
                    _ => {}
                }
            }
            if all_sought.iter().any(|sought| matches!(sought, Sought::DeletedItems)) {
                self.return_items(container, &latest, &earlier, wanted.get(&latest)?);
            } else if let Body::Tree(earlier) = &*earlier
                && let Body::Tree(present) = wanted.get(&latest)?
            {
                self.return_nodes(&nodes, earlier, present, skipped);
            }
        }
        Ok(())
    }

    fn latest_value(&self, value: &LoroValue) -> LoroValue {
        value.as_container().map_or_else(|| value.clone(), |id| self.survey.copies.latest_container(id).into())
    }

    fn return_items(&mut self, container: &ContainerID, latest: &ContainerID, earlier: &Body, present: &mut Body) {
        let survey = self.survey;
        let is_text = matches!(earlier, Body::Text(_));
        let mut returned = Vec::new();
        let mut comes_back = |id: ID| {
            // An item that is gone, and that nobody else has deleted, is one that these ops deleted. That does not hold
            // where copies were made, since those leave items out.
            let is_plain = container == latest && survey.copies.original_of(id).is_none();
            let is_theirs = !survey.deleted_by_others.contains(id)
                && (is_plain || survey.deleted_by_undone.contains(id) || (is_text && survey.has_carried(id)));
            returned.extend(is_theirs.then_some(id));
            is_theirs
        };
        let count = match (earlier, present) {
            (Body::Text(earlier), Body::Text(present)) => {
                let earlier = earlier.iter().map(|item| Item { id: survey.copies.latest(item.id), ..item.clone() });
                let count = put_back(present, earlier.clone(), |item| item.id, |item| comes_back(item.id));
                self.characters.push(ReturnedCharacters {
                    text: latest.clone(),
                    earlier: earlier.map(|item| item.id).collect(),
                    returned: returned.iter().copied().collect(),
                });
                count
            }
            (Body::List(earlier), Body::List(present)) => {
                let as_latest = |item: &Item<LoroValue>| Item {
                    id: survey.copies.latest(item.id),
                    value: self.latest_value(&item.value),
                };
                let count =
                    put_back(present, earlier.iter().map(as_latest), |item| item.id, |item| comes_back(item.id));
                self.elements.extend(&returned);
                count
            }
            _ => 0,
        };
        if count > 0 {
            *self.containers.entry(latest.clone()).or_default() |= returned.iter().any(|id| survey.stays(*id, false));
        }
    }

    /// From the roots down, so that a node's parent and its earlier siblings are back before it.
    fn return_nodes(&self, nodes: &HashSet<TreeID>, earlier: &Branches, present: &mut Branches, skipped: &mut Skipped) {
        let latest = |node: &TreeID| self.survey.copies.latest_node(*node);
        let mut parents: HashMap<TreeID, Option<TreeID>> =
            present.iter().flat_map(|(parent, children)| children.iter().map(|child| (*child, *parent))).collect();
        let mut open = vec![None];
        while let Some(earlier_parent) = open.pop() {
            let Some(siblings) = earlier.get(&earlier_parent) else { continue };
            open.extend(siblings.iter().copied().map(Some));
            let parent = earlier_parent.as_ref().map(latest);
            let children = present.get(&parent).into_iter().flatten().copied();
            let places: HashMap<_, usize> = children.zip(0..).collect();
            let is_in_order = siblings.iter().filter_map(|node| places.get(&latest(node))).is_sorted();
            let mut returning = HashSet::new();
            for node in siblings.iter().filter(|node| nodes.contains(node)) {
                if is_in_order && places.contains_key(node) {
                    continue;
                }
                if let Some(reason) = obstacle(&parents, *node, parent) {
                    skipped.add(reason, 1);
                    continue;
                }
                if let Some(old_siblings) = parents.insert(*node, parent).and_then(|old| present.get_mut(&old)) {
                    old_siblings.retain(|sibling| sibling != node);
                }
                returning.insert(*node);
            }
            if !returning.is_empty() {
                let children = present.entry(parent).or_default();
                put_back(children, siblings.iter().map(latest), |node| *node, |node| returning.contains(node));
            }
        }
    }
}

/// Why `node` cannot go under `parent`.
fn obstacle(parents: &HashMap<TreeID, Option<TreeID>>, node: TreeID, mut parent: Option<TreeID>) -> Option<SkipReason> {
    while let Some(ancestor) = parent {
        match parents.get(&ancestor) {
            _ if ancestor == node => return Some(SkipReason::ChangedLater),
            Some(above) => parent = *above,
            None => return Some(SkipReason::BlockDeleted),
        }
    }
    None
}
