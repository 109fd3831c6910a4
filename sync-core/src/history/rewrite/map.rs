//! Rewrites a map.

use std::collections::BTreeMap;

use loro::{Container, ContainerID, ContainerTrait, ContainerType, LoroMap, LoroResult, LoroValue};

use super::Rewriter;
use crate::error::RoomError;

impl Rewriter<'_> {
    pub(super) fn map(
        &mut self,
        map: &LoroMap,
        present: &BTreeMap<String, LoroValue>,
        mut wanted: BTreeMap<String, LoroValue>,
        depth: usize,
    ) -> Result<(), RoomError> {
        // An erasure leaves nulls in place of values.
        wanted.retain(|key, value| self.erased.is_empty() || !value.is_null() || present.get(key) == Some(value));
        for key in present.keys().filter(|key| !wanted.contains_key(*key)) {
            map.delete(key).map_err(RoomError::misfit)?;
        }
        for (key, value) in &wanted {
            let live = present.get(key);
            match (value, live.and_then(LoroValue::as_container)) {
                (LoroValue::Container(child), Some(live)) if self.stands_for(live, child) => {
                    self.existing(child, live, depth + 1)?;
                }
                (LoroValue::Container(child), _) if child.is_mergeable() => {
                    let made = set_mergeable(map, key, child.container_type()).map_err(RoomError::misfit)?;
                    self.container(child, &made, depth + 1)?;
                }
                (LoroValue::Container(child), _) => {
                    if self.can_copy(value)? {
                        let copy = map.insert_container(key, Container::new(child.container_type()));
                        self.copy(child, &copy.map_err(RoomError::misfit)?, depth + 1)?;
                    }
                }
                _ if live == Some(value) => {}
                _ => map.insert(key, value.clone()).map_err(RoomError::misfit)?,
            }
        }
        Ok(())
    }

    fn stands_for(&self, live: &ContainerID, wanted: &ContainerID) -> bool {
        live == wanted || *live == self.copies.latest_container(wanted)
    }
}

fn set_mergeable(map: &LoroMap, key: &str, kind: ContainerType) -> LoroResult<Container> {
    if map.get(key).is_some() {
        map.delete(key)?;
    }
    Ok(match kind {
        ContainerType::List => map.ensure_mergeable_list(key)?.to_container(),
        ContainerType::MovableList => map.ensure_mergeable_movable_list(key)?.to_container(),
        ContainerType::Text => map.ensure_mergeable_text(key)?.to_container(),
        ContainerType::Tree => map.ensure_mergeable_tree(key)?.to_container(),
        ContainerType::Counter => map.ensure_mergeable_counter(key)?.to_container(),
        // Loro has no mergeable container of an unknown kind.
        ContainerType::Map | ContainerType::Unknown(_) => map.ensure_mergeable_map(key)?.to_container(),
    })
}
