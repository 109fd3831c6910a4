//! A policy bundle: the text of every policy, schema and test file in a folder.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use sha2::{Digest as _, Sha256};

use super::{embedded, text};
use crate::model::Digest;

const MAX_FILES: usize = 2000;
const MAX_FOLDER_DEPTH: usize = 32;
const MAX_PATH_BYTES: usize = 512;

#[derive(Debug, thiserror::Error)]
pub enum BundleError {
    #[error("cannot read {path}: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}:{line}: this is neither UTF-8 nor UTF-16; save the file as UTF-8", .file.display())]
    NotText { file: PathBuf, line: usize },
    #[error("{0:?} is not a relative path such as `team/rules.cedar`")]
    BadPath(String),
    #[error(
        "{0:?} would be passed over: a bundle has .cedar, .cedarschema, .invariants, .yaml, .yml and entities.json files"
    )]
    UnknownKind(String),
    #[error("the bundle has no .cedar file; `tiergate policy init` writes the default ones")]
    NoPolicies,
    #[error("the bundle is over the limit of {MAX_FILES} files, {MAX_FOLDER_DEPTH} nested folders or {} MiB", Bundle::MAX_BYTES >> 20)]
    TooLarge,
}

#[derive(Clone, Copy, PartialEq)]
pub enum FileKind {
    Policies,
    Schema,
    Entities,
    Invariants,
    Tests,
}

impl FileKind {
    pub fn of(path: &str) -> Option<Self> {
        match path.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "cedar" => Some(Self::Policies),
            "cedarschema" => Some(Self::Schema),
            "json" if path.rsplit('/').next()?.eq_ignore_ascii_case("entities.json") => Some(Self::Entities),
            "invariants" => Some(Self::Invariants),
            "yaml" | "yml" => Some(Self::Tests),
            _ => None,
        }
    }
}

/// Files by their path in the bundle, with `/` between folders.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bundle(BTreeMap<String, String>);

impl Bundle {
    pub const MAX_BYTES: usize = 8 << 20;

    /// The default bundle, which is built into the binary.
    pub fn standard() -> Self {
        Self(embedded::files("bundle"))
    }

    /// Adds the optional policy that someone other than its author must activate a version.
    pub fn with_four_eyes(mut self) -> Self {
        self.0.extend(embedded::files("recipes/four-eyes"));
        self
    }

    pub fn new(mut files: BTreeMap<String, String>) -> Result<Self, BundleError> {
        if files.len() > MAX_FILES || files.values().map(String::len).sum::<usize>() > Self::MAX_BYTES {
            return Err(BundleError::TooLarge);
        }
        for (path, text) in &mut files {
            let is_odd = path.len() > MAX_PATH_BYTES || path.contains(|c: char| c == '\\' || c.is_control());
            if is_odd || path.split('/').any(|part| matches!(part, "" | "." | "..")) {
                return Err(BundleError::BadPath(path.chars().take(80).collect()));
            }
            FileKind::of(path).ok_or_else(|| BundleError::UnknownKind(path.clone()))?;
            *text = text::normalize(text);
        }
        if !files.keys().any(|path| FileKind::of(path) == Some(FileKind::Policies)) {
            return Err(BundleError::NoPolicies);
        }
        Ok(Self(files))
    }

    /// Takes files exactly as they were stored, so that their hash stays what it was.
    pub fn from_stored(files: BTreeMap<String, String>) -> Self {
        Self(files)
    }

    pub fn read(folder: &Path) -> Result<Self, BundleError> {
        let mut reader = FolderReader::default();
        reader.read(folder, "", 0)?;
        Self::new(reader.files)
    }

    pub fn files(&self) -> &BTreeMap<String, String> {
        &self.0
    }

    /// SHA-256 over each path and text in path order, each behind its length as 8 big-endian bytes.
    pub fn hash(&self) -> Digest {
        let mut hash = Sha256::new();
        for part in self.0.iter().flat_map(|(path, text)| [path, text]) {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        hash.finalize().into()
    }
}

#[derive(Default)]
struct FolderReader {
    files: BTreeMap<String, String>,
    bytes: u64,
}

impl FolderReader {
    fn read(&mut self, folder: &Path, prefix: &str, depth: usize) -> Result<(), BundleError> {
        let unreadable = |path: &Path| {
            let path = path.to_owned();
            move |cause| BundleError::Unreadable { path, cause }
        };
        if depth > MAX_FOLDER_DEPTH {
            return Err(BundleError::TooLarge);
        }
        for entry in fs::read_dir(folder).map_err(unreadable(folder))? {
            let entry = entry.map_err(unreadable(folder))?;
            let path = entry.path();
            let name = entry.file_name().to_string_lossy().into_owned();
            // Git's and GitHub's own files, the second copy in a Kubernetes volume, and macOS's resource forks.
            if name == ".git"
                || name == ".github"
                || (name.starts_with("..") && path.is_dir())
                || name.starts_with("._")
            {
                continue;
            }
            if path.is_dir() {
                self.read(&path, &format!("{prefix}{name}/"), depth + 1)?;
            } else if FileKind::of(&name).is_some() {
                let metadata = fs::metadata(&path).map_err(unreadable(&path))?;
                if !metadata.is_file() {
                    return Err(unreadable(&path)(io::Error::other("it is not a regular file")));
                }
                self.bytes += metadata.len();
                if self.bytes > Bundle::MAX_BYTES as u64 || self.files.len() == MAX_FILES {
                    return Err(BundleError::TooLarge);
                }
                let bytes = fs::read(&path).map_err(unreadable(&path))?;
                let text = text::decode(&bytes).map_err(|line| BundleError::NotText { file: path, line })?;
                self.files.insert(format!("{prefix}{name}"), text);
            } else if is_misnamed(&name) {
                return Err(BundleError::UnknownKind(format!("{prefix}{name}")));
            }
        }
        Ok(())
    }
}

/// Whether a file of no known kind was probably meant for the bundle, like `rules.cedar.txt` or `rules.ceder`.
fn is_misnamed(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_backup = ["~", "#", ".bak", ".orig", ".swp", ".swo"].iter().any(|ending| name.ends_with(ending));
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let is_near = |text, word, slips| strsim::damerau_levenshtein(text, word) <= slips;
    let is_mistyped = is_near(extension, "cedar", 1)
        || is_near(extension, "cedarschema", 2)
        || is_near(extension, "invariants", 2)
        || is_near(&name, "entities.json", 3);
    let is_buried = [".cedar", ".invariant", ".yaml", ".yml", "entities.json"].iter().any(|part| name.contains(part));
    !is_backup && (is_mistyped || is_buried)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_bundle_is_the_whole_bundle_folder() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("bundle");
        assert_eq!(Bundle::read(&folder).unwrap(), Bundle::standard());
    }

    #[test]
    fn a_folder_is_read_at_any_depth() {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir_all(folder.path().join("a/.b")).unwrap();
        fs::write(folder.path().join("a/.b/Rules.CEDAR"), "\u{feff}// text").unwrap();
        fs::write(folder.path().join("README.md"), "").unwrap();
        let files = Bundle::read(folder.path()).unwrap().0;
        fs::write(folder.path().join("rules.cedar.bak"), "").unwrap();
        assert!(Bundle::read(folder.path()).is_ok());
        for name in ["rules.cedar.txt", "rules.ceder", "a.cederschema", "entity.json"] {
            fs::write(folder.path().join(name), "").unwrap();
            assert!(matches!(Bundle::read(folder.path()), Err(BundleError::UnknownKind(_))), "{name}");
            fs::remove_file(folder.path().join(name)).unwrap();
        }
        fs::write(folder.path().join("..odd.cedar"), "").unwrap();
        assert!(Bundle::read(folder.path()).unwrap().0.contains_key("..odd.cedar"));
        std::os::unix::net::UnixListener::bind(folder.path().join("socket.cedar")).unwrap();
        assert!(Bundle::read(folder.path()).unwrap_err().to_string().contains("not a regular file"));
        assert_eq!(files, [("a/.b/Rules.CEDAR".to_owned(), "// text".to_owned())].into());
    }

    #[test]
    fn a_file_that_would_be_passed_over_is_refused() {
        let with = |path: &str| Bundle::new([("a.cedar".into(), "".into()), (path.into(), "".into())].into());
        assert!(matches!(with("rules.cedar.txt"), Err(BundleError::UnknownKind(_))));
        assert!(matches!(with("../rules.cedar"), Err(BundleError::BadPath(_))));
        assert!(matches!(with("/rules.cedar"), Err(BundleError::BadPath(_))));
    }
}
