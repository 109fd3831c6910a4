//! Lines up two sequences by the IDs of their items.

use std::{collections::HashMap, hash::Hash};

/// For each of `wanted`, its place in `present` if it can stay there. As many stay as can keep their order.
pub(super) fn staying<K: Eq + Hash>(
    present: impl Iterator<Item = K>,
    wanted: impl Iterator<Item = K>,
) -> Vec<Option<usize>> {
    let places: HashMap<K, usize> = present.zip(0..).collect();
    let found: Vec<_> = wanted.map(|key| places.get(&key).copied()).collect();

    // The longest rising subsequence. `ends` has the best last (place, index) of a subsequence of each length.
    let mut ends = Vec::<(usize, usize)>::new();
    let mut previous = Vec::with_capacity(found.len());
    for (index, place) in found.iter().enumerate() {
        let Some(place) = *place else {
            previous.push(None);
            continue;
        };
        let length = ends.partition_point(|(end, _)| *end < place);
        previous.push(length.checked_sub(1).and_then(|shorter| ends.get(shorter)).copied());
        match ends.get_mut(length) {
            Some(end) => *end = (place, index),
            None => ends.push((place, index)),
        }
    }
    let mut kept = vec![None; found.len()];
    let chain = std::iter::successors(ends.last().copied(), |(_, index)| previous.get(*index).copied().flatten());
    for (place, index) in chain {
        if let Some(slot) = kept.get_mut(index) {
            *slot = Some(place);
        }
    }
    kept
}

/// Puts the items of `earlier` that `present` lacks, and that `comes_back` accepts, where they were among their
/// neighbours. Returns how many those are.
pub(super) fn put_back<T, K: Eq + Hash>(
    present: &mut Vec<T>,
    earlier: impl Iterator<Item = T>,
    key: impl Fn(&T) -> K,
    mut comes_back: impl FnMut(&T) -> bool,
) -> usize {
    let places: HashMap<K, usize> = present.iter().map(&key).zip(0..).collect();
    let mut before_place = HashMap::<usize, Vec<T>>::new();
    let mut next_place = 0;
    // Set once a neighbour on the left has gone for good. What was typed in its place then stays on the left.
    let mut is_adrift = false;
    let mut adrift = Vec::new();
    for item in earlier {
        if let Some(place) = places.get(&key(&item)) {
            if !adrift.is_empty() {
                before_place.entry(*place).or_default().append(&mut adrift);
            }
            next_place = place + 1;
            is_adrift = false;
        } else if !comes_back(&item) {
            is_adrift = true;
        } else if is_adrift {
            adrift.push(item);
        } else {
            before_place.entry(next_place).or_default().push(item);
        }
    }
    before_place.entry(present.len()).or_default().append(&mut adrift);

    let count = before_place.values().map(Vec::len).sum();
    let end = present.len();
    for (place, item) in std::mem::take(present).into_iter().enumerate() {
        present.extend(before_place.remove(&place).into_iter().flatten());
        present.push(item);
    }
    present.extend(before_place.remove(&end).into_iter().flatten());
    count
}
