//! The folders `bundle/`, `recipes/` and `released/`, which `build.rs` compiles into the binary.

use std::collections::{BTreeMap, BTreeSet};

use super::{FileKind, text};

/// Each file's path from the crate's folder, and its content.
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/embedded_files.rs"));

/// The bundle files in a folder, by their path from it.
pub(super) fn files(folder: &str) -> BTreeMap<String, String> {
    under(folder)
        .filter(|(path, _)| FileKind::of(path).is_some())
        .map(|(path, bytes)| (path.to_owned(), text::normalize(&String::from_utf8_lossy(bytes))))
        .collect()
}

/// The names of the folders directly in a folder.
pub(super) fn subfolders(folder: &str) -> BTreeSet<&'static str> {
    under(folder).filter_map(|(path, _)| path.split_once('/')).map(|(name, _)| name).collect()
}

fn under(folder: &str) -> impl Iterator<Item = (&'static str, &'static [u8])> {
    FILES.iter().filter_map(move |(path, bytes)| Some((path.strip_prefix(folder)?.strip_prefix('/')?, *bytes)))
}
