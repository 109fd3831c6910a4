//! The default bundles of earlier releases, and which of them a bundle was made from.
//!
//! A bundle has no record of that, and a record beside it would not pass through `push`, `pull` and the console.
//! So its text is the evidence. Each default file that changed from one release to the next shows whether the bundle
//! has that change, and the majority decides. One change that the user undid, or copied in by hand, is outvoted.

use std::collections::HashSet;

use super::{lines, locate};
use crate::bundle::{Bundle, embedded};

/// The default bundle as an earlier release had it.
pub struct Release {
    version: &'static str,
    bundle: Bundle,
}

impl Release {
    /// The oldest comes first.
    pub fn all() -> Vec<Self> {
        let mut versions = Vec::from_iter(embedded::subfolders("released"));
        versions.sort_by_key(|version| version.split('.').map(|part| part.parse::<u64>().ok()).collect::<Vec<_>>());
        let load = |version| Bundle::from_stored(embedded::files(&format!("released/{version}")));
        versions.into_iter().map(|version| Self { version, bundle: load(version) }).collect()
    }

    /// The release whose default `bundle` was made from. `None` if it was made from today's, or has been upgraded.
    pub fn base_of(bundle: &Bundle) -> Option<Self> {
        let mut base = None;
        for release in Self::all().into_iter().rev() {
            let next = base.as_ref().map_or_else(Bundle::standard, |next: &Self| next.bundle.clone());
            if release.bundle == next {
                continue;
            }
            if Evidence::gather(bundle, &release.bundle, &next).favours_newer() {
                break;
            }
            base = Some(release);
        }
        base
    }

    pub fn version(&self) -> &'static str {
        self.version
    }

    pub(super) fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// The files of `bundle` that lack most of what the default has gained since this release.
    pub fn files_behind(&self, bundle: &Bundle) -> Vec<String> {
        Evidence::gather(bundle, &self.bundle, &Bundle::standard()).behind
    }
}

/// What a bundle's files say about two defaults. A file that the user deleted says nothing.
struct Evidence {
    /// How many of the newer default's changed and added files show in the bundle.
    up_to_date: usize,
    /// The bundle's files that lack the newer default's changes.
    behind: Vec<String>,
}

impl Evidence {
    fn gather(bundle: &Bundle, older: &Bundle, newer: &Bundle) -> Self {
        let user_lines = all_lines(bundle);
        let older_lines = all_lines(older);
        let mut evidence = Self { up_to_date: 0, behind: Vec::new() };
        for (path, text) in newer.files() {
            let gained: HashSet<_> = lines::distinct(text).difference(&older_lines).copied().collect();
            if gained.is_empty() {
                continue;
            }
            if lines::has_half(&user_lines, &gained) {
                evidence.up_to_date += 1;
            } else if let Some(older_text) = older.files().get(path) {
                evidence.behind.extend(locate(bundle.files(), path, older_text).cloned());
            }
        }
        evidence
    }

    fn favours_newer(&self) -> bool {
        self.up_to_date > 0 && self.up_to_date >= self.behind.len()
    }
}

fn all_lines(bundle: &Bundle) -> HashSet<&str> {
    bundle.files().values().flat_map(|text| lines::distinct(text)).collect()
}
