//! Finds out which of the new blocks are old ones, unchanged or edited.

use std::collections::HashSet;

use crate::content::{Node, plain, words};

/// With more pairs of changed blocks than this, each block is only compared with those near its own place.
const MAX_PAIRS: usize = 250_000;
const NEARBY: usize = 200;

/// A block can be edited into any other of its family, and keep its identity.
pub(super) fn family(block: &Node) -> &str {
    match block.standard_kind() {
        _ if block.is_textblock() => "paragraph",
        _ if block.is_list() => "bulletList",
        "taskItem" => "listItem",
        "tableHeader" => "tableCell",
        kind => kind,
    }
}

/// For each new block, the place of the old block that it comes from. Those places ascend.
pub(super) fn origins(old: &[&Node], new: &[&Node]) -> Vec<Option<usize>> {
    let changes = words::between(old, new);
    let mut origins = words::origins(&changes, new.len());
    for change in changes {
        let old_blocks = old.get(change.old.clone()).unwrap_or_default();
        let new_blocks = new.get(change.new.clone()).unwrap_or_default();
        for (from, to) in edited_pairs(old_blocks, new_blocks) {
            if let Some(origin) = origins.get_mut(change.new.start + to) {
                *origin = Some(change.old.start + from);
            }
        }
    }
    origins
}

fn edited_pairs(old: &[&Node], new: &[&Node]) -> Vec<(usize, usize)> {
    let size = if old.len() * new.len() <= MAX_PAIRS { old.len().max(new.len()).max(1) } else { NEARBY };
    let mut pairs = Vec::new();
    for (index, (old, new)) in old.chunks(size).zip(new.chunks(size)).enumerate() {
        let old: Vec<_> = old.iter().copied().map(Fingerprint::of).collect();
        let new: Vec<_> = new.iter().copied().map(Fingerprint::of).collect();
        pairs.extend(best_pairs(&old, &new).into_iter().map(|(from, to)| (index * size + from, index * size + to)));
    }
    pairs
}

struct Fingerprint<'a> {
    block: &'a Node,
    words: HashSet<String>,
}

impl<'a> Fingerprint<'a> {
    fn of(block: &'a Node) -> Self {
        let text = plain::render(block);
        let words = words::split(&text).into_iter().filter(|word| word.contains(char::is_alphanumeric));
        Self { block, words: words.map(str::to_owned).collect() }
    }

    /// It grows with the number of shared words, and with their share of all words.
    ///
    /// 0 if one cannot become the other. Blocks that share no word still score a little, as edits in place.
    fn likeness(&self, other: &Self) -> usize {
        if family(self.block) != family(other.block) {
            return 0;
        }
        let shared = self.words.intersection(&other.words).count();
        let all = (self.words.len() + other.words.len() - shared).max(1);
        1 + usize::from(self.block.kind == other.block.kind) + 1000 * shared * shared / all
    }
}

/// The pairs, none crossing another, whose likeness has the greatest sum.
fn best_pairs(old: &[Fingerprint<'_>], new: &[Fingerprint<'_>]) -> Vec<(usize, usize)> {
    // The greatest sum for the blocks from `from` and from `to` on.
    let mut sums = vec![0; (old.len() + 1) * (new.len() + 1)];
    let place = |from: usize, to: usize| from * (new.len() + 1) + to;
    let sum = |sums: &[usize], from, to| sums.get(place(from, to)).copied().unwrap_or(0);
    for (from, old_block) in old.iter().enumerate().rev() {
        for (to, new_block) in new.iter().enumerate().rev() {
            let paired = old_block.likeness(new_block) + sum(&sums, from + 1, to + 1);
            let best = paired.max(sum(&sums, from + 1, to)).max(sum(&sums, from, to + 1));
            sums.get_mut(place(from, to)).into_iter().for_each(|cell| *cell = best);
        }
    }
    let mut pairs = Vec::new();
    let mut from = 0;
    let mut to = 0;
    while let Some((old_block, new_block)) = old.get(from).zip(new.get(to)) {
        let best = sum(&sums, from, to);
        let likeness = old_block.likeness(new_block);
        if likeness > 0 && best == likeness + sum(&sums, from + 1, to + 1) {
            pairs.push((from, to));
            from += 1;
            to += 1;
        } else if best == sum(&sums, from + 1, to) {
            from += 1;
        } else {
            to += 1;
        }
    }
    pairs
}
