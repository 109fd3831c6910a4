//! Bringing today's default bundle into one that was made from an earlier release's.

mod conflicts;
mod lines;
mod other_files;
mod outdated;
mod policies;
mod policy_files;
mod release;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::{conflicts::find_conflicts, outdated::Outdated, release::Release};
use super::{Bundle, Problems};

type Files = BTreeMap<String, String>;

/// The three sides of a merge.
#[derive(Clone, Copy)]
struct Sides<T> {
    /// The default that the user started from.
    base: T,
    user: T,
    /// Today's default.
    new: T,
}

/// The result of merging today's default bundle into a user's.
#[non_exhaustive]
pub struct Upgrade {
    /// It has conflict markers wherever the user and the default changed the same lines.
    pub merged: Bundle,
    /// Each change of the default that was left out, and why.
    pub left_out: Vec<String>,
}

impl Upgrade {
    /// Fails if the bundle's policies do not parse.
    pub fn new(bundle: &Bundle, base: &Release) -> Result<Self, Problems> {
        Self::of(Sides { base: base.bundle(), user: bundle, new: &Bundle::standard() })
    }

    fn of(bundles: Sides<&Bundle>) -> Result<Self, Problems> {
        let mut files = bundles.user.files().clone();
        let mut left_out = policies::merge(bundles, &mut files)?;
        left_out.extend(other_files::merge(bundles, &mut files));
        Ok(Self { merged: Bundle::from_stored(files), left_out })
    }
}

/// The path that a default file has in the user's bundle: its own, or that of a moved or renamed copy.
fn locate<'a>(user: &'a Files, path: &str, default_text: &str) -> Option<&'a String> {
    let in_place = user.get_key_value(path);
    let renamed = || user.iter().find(|(_, text)| *text == default_text);
    let moved = || {
        let has_same_name = |other: &str| other.rsplit('/').next() == Some(path);
        user.iter().find(|(other, text)| has_same_name(other) && lines::resemble(default_text, text))
    };
    in_place.or_else(renamed).or_else(moved).map(|(path, _)| path)
}
