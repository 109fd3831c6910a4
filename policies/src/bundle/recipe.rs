//! Recipes: ready-made rules that a user adds to a bundle.

use std::collections::BTreeMap;

use super::embedded;

/// A short policy with its tests, its invariants and the attributes that it needs.
#[derive(Debug, Clone)]
pub struct Recipe {
    name: &'static str,
    files: BTreeMap<String, String>,
}

impl Recipe {
    /// Every recipe that is built into the binary, in the order of their names.
    pub fn all() -> Vec<Self> {
        let load = |name| Self { name, files: embedded::files(&format!("recipes/{name}")) };
        embedded::subfolders("recipes").into_iter().map(load).collect()
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().into_iter().find(|recipe| recipe.name == name)
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The first comment line of its policy file.
    pub fn summary(&self) -> &str {
        let policies = self.files.get(&self.policy_file()).map_or("", String::as_str);
        policies.lines().find_map(|line| line.trim().strip_prefix("//")).unwrap_or_default().trim()
    }

    /// Its files, by the names that they get in a bundle.
    pub fn files(&self) -> &BTreeMap<String, String> {
        &self.files
    }

    /// The name of the file that holds its policies.
    pub fn policy_file(&self) -> String {
        format!("{}.cedar", self.name)
    }
}
