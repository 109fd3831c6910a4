//! Copies containers into another LoroDoc, without their history.

use loro::{Container, LoroMap, LoroResult, LoroTree, TreeID, TreeParentId, ValueOrContainer};

pub(super) fn copy_node(from: &LoroTree, node: TreeID, to: &LoroTree, parent: TreeParentId) -> LoroResult<TreeID> {
    let copy = to.create(parent)?;
    copy_map(&from.get_meta(node)?, &to.get_meta(copy)?)?;
    for child in from.children(node).unwrap_or_default() {
        copy_node(from, child, to, copy.into())?;
    }
    Ok(copy)
}

fn copy_map(from: &LoroMap, to: &LoroMap) -> LoroResult<()> {
    from.keys().filter(|key| to.get(key).is_none()).filter_map(|key| Some((from.get(&key)?, key))).try_for_each(
        |(item, key)| match item {
            ValueOrContainer::Value(value) => to.insert(&key, value),
            ValueOrContainer::Container(inner) => {
                copy(&inner, &to.insert_container(&key, Container::new(inner.get_type()))?)
            }
        },
    )
}

pub(super) fn copy(from: &Container, to: &Container) -> LoroResult<()> {
    macro_rules! items {
        ($from:ident, $to:ident) => {
            (0..$from.len()).filter_map(|at| $from.get(at)).try_for_each(|item| match item {
                ValueOrContainer::Value(value) => $to.push(value),
                ValueOrContainer::Container(inner) => {
                    copy(&inner, &$to.push_container(Container::new(inner.get_type()))?)
                }
            })
        };
    }
    match (from, to) {
        (Container::Map(from), Container::Map(to)) => copy_map(from, to),
        (Container::List(from), Container::List(to)) => items!(from, to),
        (Container::MovableList(from), Container::MovableList(to)) => items!(from, to),
        (Container::Text(from), Container::Text(to)) => {
            let past_the_end = loro::TextDelta::Retain { retain: to.len_unicode(), attributes: None };
            to.apply_delta(&[vec![past_the_end], from.to_delta()].concat())
        }
        (Container::Counter(from), Container::Counter(to)) => to.increment(from.get_value()),
        (Container::Tree(from), Container::Tree(to)) => {
            from.roots().into_iter().try_for_each(|root| copy_node(from, root, to, TreeParentId::Root).map(drop))
        }
        _ => Err(loro::LoroError::NotImplemented("copying a container of an unknown kind")),
    }
}
