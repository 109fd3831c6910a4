//! What a bundle still has of an earlier default that has since been corrected.

use std::fmt;

use super::{
    Release, lines,
    policy_files::{Block, PolicyFiles},
};
use crate::bundle::{Bundle, FileKind};

/// The corrections of the default bundle that a bundle lacks. It prints as a sentence that names them.
#[derive(Debug)]
pub struct Outdated {
    version: &'static str,
    /// The IDs of the policies that the default has changed since that release, and that lack the change.
    policies: Vec<String>,
    has_old_schema: bool,
}

impl Outdated {
    /// `None` for a bundle that is current or has been upgraded, even if the user then undid a correction.
    pub fn find(bundle: &Bundle) -> Option<Self> {
        let release = Release::base_of(bundle)?;
        let behind = release.files_behind(bundle);
        let has_old_schema = behind.iter().any(|path| FileKind::of(path) == Some(FileKind::Schema));
        let policies = uncorrected_policies(bundle, &release)?;
        (has_old_schema || !policies.is_empty()).then_some(Self {
            version: release.version(),
            policies,
            has_old_schema,
        })
    }

    pub fn has_old_schema(&self) -> bool {
        self.has_old_schema
    }
}

fn uncorrected_policies(bundle: &Bundle, release: &Release) -> Option<Vec<String>> {
    let user = PolicyFiles::parse(bundle).ok()?;
    let released = PolicyFiles::parse(release.bundle()).ok()?;
    let today = PolicyFiles::parse(&Bundle::standard()).ok()?;
    let mut ids = Vec::new();
    for (path, old) in released.blocks() {
        let is_behind = user.get(&old.id).is_some_and(|own| lacks_correction(own, old, today.get(&old.id)));
        if FileKind::of(path) == Some(FileKind::Policies) && is_behind {
            ids.push(old.id.clone());
        }
    }
    Some(ids)
}

/// `new` is absent if the default no longer has the policy.
fn lacks_correction(own: &Block, old: &Block, new: Option<&Block>) -> bool {
    let Some(new) = new else { return true };
    if new.decides_like(old) || new.decides_like(own) {
        return false;
    }
    let gained = &lines::distinct(&new.code) - &lines::distinct(&old.code);
    own.decides_like(old) || !gained.is_subset(&lines::distinct(&own.code))
}

impl fmt::Display for Outdated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut corrected = self.policies.clone();
        corrected.extend(self.has_old_schema.then(|| "the schema".to_owned()));
        write!(f, "they were made from the default bundle of {}, and lack the later corrections to ", self.version)?;
        match corrected.split_last() {
            Some((last, others)) if !others.is_empty() => write!(f, "{} and {last}", others.join(", ")),
            _ => f.write_str(&corrected.concat()),
        }
    }
}
