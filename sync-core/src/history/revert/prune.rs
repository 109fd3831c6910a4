//! Takes out what the ops to undo inserted, and gives maps their earlier values. A block that holds other work stays.

use std::collections::{BTreeMap, HashSet};

use loro::{ContainerID, ContainerType, ID, LoroValue, TreeID};

use super::{returns::Returns, survey::Survey};
use crate::{
    error::RoomError,
    history::{
        contents::{Body, Branches, Contents, Item},
        node_repairs::{NODE_KEYS, Node},
        skipped::{SkipReason, Skipped},
    },
    limits::MAX_CONTAINER_DEPTH,
};

/// What is known of a container from those above it.
#[derive(Clone, Copy)]
struct Scope {
    depth: usize,
    /// It would be there without the ops to undo.
    stays: bool,
    /// See [`Survey::stays`].
    is_in_staying_copy: bool,
}

/// What is left of a container.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Remainder {
    OtherWork,
    Nothing,
    /// A node that cannot stand without the children that it has lost.
    Shell,
}

impl Remainder {
    fn of(has_other_work: bool) -> Self {
        if has_other_work { Self::OtherWork } else { Self::Nothing }
    }
}

pub(super) struct Pruner<'a, 'doc> {
    survey: &'a Survey<'a>,
    returns: Returns<'a>,
    /// Characters that stay although the ops to undo inserted them.
    kept: HashSet<ID>,
    wanted: &'a mut Contents<'doc>,
    skipped: &'a mut Skipped,
    /// Grows with each list that has lost or regained an element.
    changed_lists: usize,
}

impl<'a, 'doc> Pruner<'a, 'doc> {
    pub fn new(
        survey: &'a Survey<'a>,
        returns: Returns<'a>,
        kept: HashSet<ID>,
        wanted: &'a mut Contents<'doc>,
        skipped: &'a mut Skipped,
    ) -> Self {
        Self { survey, returns, kept, wanted, skipped, changed_lists: 0 }
    }

    pub fn run(mut self, roots: &[ContainerID]) -> Result<(), RoomError> {
        for root in roots {
            self.container(root, Scope { depth: 0, stays: true, is_in_staying_copy: false })?;
        }
        let unreached = self.returns.containers.values().filter(|would_stay| **would_stay).count();
        self.skipped.add(SkipReason::BlockDeleted, unreached);
        Ok(())
    }

    /// The scope of the container or node that `id` made.
    fn scope_of(&self, id: ID, outer: Scope) -> Scope {
        let stays = self.survey.stays(id, outer.is_in_staying_copy);
        Scope { depth: outer.depth + 1, stays, is_in_staying_copy: stays && self.survey.undone.contains(id) }
    }

    fn container(&mut self, id: &ContainerID, scope: Scope) -> Result<Remainder, RoomError> {
        if scope.depth > MAX_CONTAINER_DEPTH {
            return Err(RoomError::TooDeep);
        }
        let has_returns = self.returns.containers.remove(id).is_some();
        match id.container_type() {
            ContainerType::Map => return self.map_or_node(id, scope),
            ContainerType::List => self.changed_lists += usize::from(has_returns),
            _ => {}
        }
        let mut body = self.wanted.take(id)?;
        let has_other_work = match &mut body {
            Body::Text(characters) => {
                characters.retain(|item| {
                    self.kept.contains(&item.id) || self.survey.stays(item.id, scope.is_in_staying_copy)
                });
                !characters.is_empty()
            }
            Body::List(items) if id.container_type() == ContainerType::List => self.list(items, scope)?,
            Body::List(items) => {
                let mut has_other_work = self.survey.edited_by_others.contains(id);
                for child in items.iter().filter_map(|item| item.value.as_container()) {
                    has_other_work |=
                        self.container(child, Scope { depth: scope.depth + 1, ..scope })? == Remainder::OtherWork;
                }
                has_other_work
            }
            Body::Tree(branches) => self.branch(branches, None, scope)?,
            Body::Map(_) | Body::Counter(_) | Body::Unknown => self.survey.edited_by_others.contains(id),
        };
        self.wanted.put(id, body);
        Ok(Remainder::of(has_other_work))
    }

    fn list(&mut self, items: &mut Vec<Item<LoroValue>>, outer: Scope) -> Result<bool, RoomError> {
        let length = items.len();
        for item in std::mem::take(items) {
            let scope = self.scope_of(item.id, outer);
            let remainder = item.value.as_container().map_or(Ok(Remainder::Nothing), |id| self.container(id, scope))?;
            if remainder == Remainder::OtherWork || (scope.stays && remainder != Remainder::Shell) {
                let is_block = item.value.as_container().is_some_and(|id| id.container_type() == ContainerType::Map);
                self.skipped.add(SkipReason::HoldsLaterWork, usize::from(!scope.stays && is_block));
                items.push(item);
            }
        }
        self.changed_lists += usize::from(items.len() != length);
        Ok(!items.is_empty())
    }

    /// Returns whether any child of `parent` stays.
    fn branch(&mut self, branches: &mut Branches, parent: Option<TreeID>, outer: Scope) -> Result<bool, RoomError> {
        let mut kept = Vec::new();
        for node in branches.remove(&parent).unwrap_or_default() {
            let scope = self.scope_of(node.id(), outer);
            let has_own_work = self.container(&node.associated_meta_container(), scope)? == Remainder::OtherWork;
            let has_children = self.branch(branches, Some(node), scope)?;
            if scope.stays || has_own_work || has_children {
                self.skipped.add(SkipReason::HoldsLaterWork, usize::from(!scope.stays));
                kept.push(node);
            }
        }
        let has_children = !kept.is_empty();
        branches.insert(parent, kept);
        Ok(has_children)
    }

    fn map_or_node(&mut self, id: &ContainerID, scope: Scope) -> Result<Remainder, RoomError> {
        let node = Node::read(self.wanted, id)?;
        let new_row = node.as_ref().filter(|node| node.is_table_row() && !scope.stays);
        let cells = new_row.map(|row| row.items(self.wanted)).transpose()?;
        let changed_before = self.changed_lists;

        let Body::Map(mut entries) = self.wanted.take(id)? else { return Ok(Remainder::Nothing) };
        let has_other_work = self.entries(id, &mut entries, node.is_some(), scope)?;
        self.wanted.put(id, Body::Map(entries));

        let Some(node) = Node::read(self.wanted, id)?.filter(|_| self.changed_lists != changed_before) else {
            return Ok(Remainder::of(has_other_work));
        };
        // Other work stays in its column.
        if let Some(cells) = cells.filter(|_| has_other_work) {
            self.wanted.put(&node.children, Body::List(cells));
        }
        Ok(if node.repair(self.wanted, &self.returns.elements)? {
            Remainder::of(has_other_work)
        } else {
            Remainder::Shell
        })
    }

    /// Returns whether the map holds other work.
    fn entries(
        &mut self,
        id: &ContainerID,
        entries: &mut BTreeMap<String, LoroValue>,
        is_node: bool,
        outer: Scope,
    ) -> Result<bool, RoomError> {
        let scope = Scope { depth: outer.depth + 1, ..outer };
        let mut with_other_work = Vec::new();
        for (key, value) in entries.iter() {
            if self.value(value, scope)? {
                with_other_work.push(key.clone());
            }
        }
        for (key, earlier) in self.returns.entries.remove(id).unwrap_or_default() {
            let is_needed = earlier.is_none() && is_node && NODE_KEYS.contains(&key.as_str());
            if is_needed || entries.get(&key) == earlier.as_ref() {
                continue;
            }
            if with_other_work.contains(&key) {
                self.skipped.add(SkipReason::HoldsLaterWork, 1);
            } else if let Some(value) = earlier {
                self.value(&value, scope)?;
                entries.insert(key, value);
            } else {
                entries.remove(&key);
            }
        }
        Ok(!with_other_work.is_empty() || self.survey.edited_by_others.contains(id))
    }

    /// Returns whether the value of a map's key holds other work.
    fn value(&mut self, value: &LoroValue, scope: Scope) -> Result<bool, RoomError> {
        let Some(child) = value.as_container() else { return Ok(false) };
        Ok(self.container(child, scope)? == Remainder::OtherWork)
    }
}
