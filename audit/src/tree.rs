//! The RFC 6962 tree over the log. Its leaves are the rows' hashes, in the order of their IDs.

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use tiergate_policies::Digest;
use tlog_tiles::{Hash, node_hash, record_hash};

use crate::line::as_hex;

/// A whole subtree: `rows` is a power of two, and so many divide the number of rows before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subtree {
    pub rows: u64,
    #[serde(with = "as_hex")]
    pub hash: Digest,
}

impl Subtree {
    pub fn leaf(row_hash: &Digest) -> Self {
        Self { rows: 1, hash: record_hash(row_hash).0 }
    }
}

/// The fewest subtrees that cover a run of rows. There are at most two for each bit of its length.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tree {
    size: u64,
    subtrees: Vec<Subtree>,
}

impl Tree {
    /// For a run that does not begin the log, and so has no root.
    pub(crate) fn after(size: u64) -> Self {
        Self { size, subtrees: Vec::new() }
    }

    /// The ID of the last row.
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn subtrees(&self) -> &[Subtree] {
        &self.subtrees
    }

    pub fn add_row(&mut self, row_hash: &Digest) {
        self.add(Subtree::leaf(row_hash));
    }

    /// Returns whether it fits here.
    pub(crate) fn add(&mut self, mut right: Subtree) -> bool {
        let fits = right.rows.is_power_of_two() && self.size.is_multiple_of(right.rows);
        let Some(end) = self.size.checked_add(right.rows).filter(|end| fits && *end <= u64::MAX >> 1) else {
            return false;
        };
        while let Some(left) =
            self.subtrees.pop_if(|left| left.rows == right.rows && end.is_multiple_of(2 * right.rows))
        {
            right = Subtree { rows: 2 * right.rows, hash: node_hash(Hash(left.hash), Hash(right.hash)).0 };
        }
        self.subtrees.push(right);
        self.size = end;
        true
    }

    pub fn root(&self) -> Digest {
        let root =
            self.subtrees.iter().rev().map(|subtree| Hash(subtree.hash)).reduce(|right, left| node_hash(left, right));
        root.map_or_else(|| Sha256::digest([]).into(), |root| root.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The definition of RFC 6962, section 2.1.
    fn by_definition(leaves: &[Digest]) -> Digest {
        match leaves {
            [] => Sha256::digest([]).into(),
            [leaf] => Sha256::new_with_prefix([0]).chain_update(leaf).finalize().into(),
            _ => {
                let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
                Sha256::new_with_prefix([1])
                    .chain_update(by_definition(left))
                    .chain_update(by_definition(right))
                    .finalize()
                    .into()
            }
        }
    }

    #[test]
    fn any_run_can_stand_in_for_its_rows() {
        let leaves: Vec<Digest> = (0..21).map(|n| [n; 32]).collect();
        for end in 0..=leaves.len() {
            for start in 0..=end {
                let (mut tree, mut run) = (Tree::default(), Tree::after(start as u64));
                leaves[..start].iter().for_each(|leaf| tree.add_row(leaf));
                leaves[start..end].iter().for_each(|leaf| run.add_row(leaf));
                assert!(run.subtrees().iter().all(|subtree| tree.add(*subtree)));
                assert_eq!((tree.size(), tree.root()), (end as u64, by_definition(&leaves[..end])));
            }
        }
    }

    #[test]
    fn a_subtree_that_does_not_fit_is_refused() {
        let mut tree = Tree::after(2);
        assert!([0, 3, 4, 1 << 63].into_iter().all(|rows| !tree.add(Subtree { rows, hash: [0; 32] })));
    }
}
