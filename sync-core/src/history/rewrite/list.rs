//! Rewrites a list or a movable list.

use loro::{Container, LoroValue, cursor::Side};

use super::{Rewriter, gaps};
use crate::{
    error::RoomError,
    history::{
        contents::{Item, op_at},
        order::staying,
    },
};

/// Loro's two kinds of list have the same methods, and no trait for them.
macro_rules! on_list {
    ($container:expr, $list:ident => $call:expr) => {
        match $container {
            Container::List($list) => $call,
            Container::MovableList($list) => $call,
            _ => return Err(RoomError::broken("a list is not a list")),
        }
    };
}

impl Rewriter<'_> {
    pub(super) fn list(
        &mut self,
        live: &Container,
        present: &[Item<LoroValue>],
        wanted: Vec<Item<LoroValue>>,
        depth: usize,
    ) -> Result<(), RoomError> {
        // A movable list's element can be given another value.
        let key = |item: &Item<LoroValue>| {
            (self.copies.latest(item.id), (!item.value.is_container()).then(|| item.value.clone()))
        };
        let kept = staying(present.iter().map(key), wanted.iter().map(key));
        for gap in gaps(&kept, present.len()) {
            on_list!(live, list => list.delete(gap.start, gap.len())).map_err(RoomError::misfit)?;
        }

        let mut at = 0;
        for (Item { id, value }, place) in wanted.into_iter().zip(kept) {
            match (place.and_then(|place| present.get(place)), &value) {
                (Some(Item { value: LoroValue::Container(own), .. }), LoroValue::Container(child)) => {
                    self.existing(child, own, depth + 1)?;
                }
                (Some(_), _) => {}
                (None, LoroValue::Container(child)) => {
                    if !self.can_copy(&value)? {
                        continue;
                    }
                    let empty = Container::new(child.container_type());
                    let copy = on_list!(live, list => list.insert_container(at, empty)).map_err(RoomError::misfit)?;
                    self.copy(child, &copy, depth + 1)?;
                }
                (None, _) => {
                    if self.is_erased(id) {
                        continue;
                    }
                    on_list!(live, list => list.insert(at, value)).map_err(RoomError::misfit)?;
                    self.record(id, op_at(on_list!(live, list => list.get_cursor(at, Side::Middle)))?);
                    self.recorder.commit_if_long();
                }
            }
            at += 1;
        }
        Ok(())
    }
}
