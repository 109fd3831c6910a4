//! Makes a document hold what it held at an earlier version, by new ops.

use std::collections::HashSet;

use loro::LoroDoc;

use super::{
    changes::Changes,
    contents::{Contents, roots},
    copies::Copies,
    node_repairs,
    rewrite::{Rewriting, rewrite},
    skipped::Skipped,
    version::Version,
};
use crate::error::RoomError;

/// Whatever both versions have stays in place, and so keeps its cursors.
pub fn restore(doc: &LoroDoc, version: &Version, how: &Rewriting) -> Result<Skipped, RoomError> {
    let past = version.of(&doc.fork())?;
    let copies = Copies::of(&Changes::of(doc));
    let all_roots: HashSet<_> = roots(doc).into_iter().chain(roots(&past)).collect();
    let mut wanted = Contents::of(&past);
    let mut present = Contents::of(doc);
    for root in &all_roots {
        node_repairs::keep_root_node(&mut wanted, &mut present, root)?;
    }
    rewrite(doc, all_roots, wanted, &copies, how, Skipped::default())
}
