//! Recipes: ready-made rules that a user adds to a bundle.

use std::collections::BTreeMap;

use super::{Bundle, embedded};

/// A bundle has a file of its own under a name that a recipe needs.
#[derive(Debug, thiserror::Error)]
#[error("the bundle has a file {0} that is not this recipe's; rename that file first")]
pub struct FileNameTaken(String);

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

    /// The names of the recipes that someone who typed `typed` may have meant.
    pub fn names_near(typed: &str) -> Vec<&'static str> {
        let typed = typed.to_lowercase();
        let is_near = |name: &&str| {
            let is_part = typed.len() >= 3 && (name.contains(&typed) || typed.contains(name));
            is_part || strsim::damerau_levenshtein(name, &typed) <= 3
        };
        embedded::subfolders("recipes").into_iter().filter(is_near).collect()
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

    /// Whether a bundle has this recipe's policy file, edited or not, in any folder.
    pub fn is_in(&self, bundle: &Bundle) -> bool {
        let file_name = self.policy_file();
        let own_text = self.files.get(&file_name).map_or("", String::as_str);
        let ids: Vec<_> = own_text.lines().map(str::trim).filter(|line| line.starts_with("@id(")).collect();
        let mut copies = bundle.files().iter().filter(|(path, _)| path.rsplit('/').next() == Some(&file_name));
        copies.any(|(_, text)| ids.iter().any(|id| text.contains(id)))
    }

    /// The bundle with those of this recipe's files that it lacks. A copy that the user has edited is left alone,
    /// since the recipe's own tests and invariants may no longer fit it.
    pub fn add_to(&self, bundle: &Bundle) -> Result<Bundle, FileNameTaken> {
        let mut files = bundle.files().clone();
        let differing = self.files.iter().find(|(path, text)| files.get(*path).is_some_and(|other| other != *text));
        let is_moved = !files.contains_key(&self.policy_file());
        if self.is_in(bundle) && (differing.is_some() || is_moved) {
            return Ok(bundle.clone());
        }
        if let Some((path, _)) = differing {
            return Err(FileNameTaken(path.clone()));
        }
        files.extend(self.files.clone());
        Ok(Bundle::from_stored(files))
    }
}
