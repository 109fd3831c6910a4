//! `tiergate policy upgrade`

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use tiergate_policies::{Bundle, Problem, Release, Upgrade, find_conflicts, text};

use super::{files, indent};
use crate::{
    cli::count,
    failure::{Context, Failure},
    output::print,
};

#[derive(clap::Args)]
pub struct Options {
    /// The bundle's folder
    dir: PathBuf,
    /// Say what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// The release whose default the bundle was made from [default: found from the bundle's text]
    #[arg(long, value_name = "RELEASE")]
    from: Option<String>,
}

impl Options {
    pub fn run(self) -> Result<bool, Failure> {
        let given = self.from.as_deref().map(release_named).transpose()?;
        let Some(bundle) = files::read_resolved(&self.dir)? else {
            eprintln!("nothing was written: resolve these conflicts first");
            return Ok(false);
        };
        let Some(base) = given.or_else(|| Release::base_of(&bundle)) else {
            self.say_up_to_date(&bundle);
            return Ok(true);
        };
        let Some(upgrade) = files::shown(Upgrade::new(&bundle, &base)) else {
            eprintln!("nothing was written: the policies must parse before they can be merged");
            return Ok(false);
        };

        print(format!("merging the changes to the default bundle since {}\n", base.version()));
        self.apply(&bundle, &upgrade.merged)?;
        upgrade.left_out.iter().for_each(|note| print(format!("left out: {note}\n")));
        let is_clean = self.review(&upgrade.merged);
        if self.dry_run {
            print("this was a dry run, and nothing was written\n");
        }
        Ok(is_clean)
    }

    fn say_up_to_date(&self, bundle: &Bundle) {
        print(format!("{} is up to date\n", self.dir.display()));
        let Some(latest) = Release::all().pop() else { return };
        let behind = latest.files_behind(bundle);
        if !behind.is_empty() {
            let version = latest.version();
            print(format!(
                "some changes since {version} are missing from {}; if you did not mean that, add --from {version}\n",
                behind.join(", ")
            ));
        }
    }

    /// Names each file that differs, and writes it.
    fn apply(&self, before: &Bundle, after: &Bundle) -> Result<(), Failure> {
        let paths: BTreeSet<_> = before.files().keys().chain(after.files().keys()).collect();
        for path in paths {
            let text = after.files().get(path);
            let verb = match (before.files().get(path), text) {
                (old, new) if old == new => continue,
                (None, _) => "added",
                (_, None) => "removed",
                _ => "updated",
            };
            if !self.dry_run {
                save(&self.dir.join(path), text)?;
            }
            print(format!("{verb:7}  {path}\n"));
        }
        Ok(())
    }

    /// Says what is left for the user to do. Returns whether the bundle can be used as it is.
    fn review(&self, merged: &Bundle) -> bool {
        let dir = self.dir.display();
        let conflicts = find_conflicts(merged);
        if !conflicts.is_empty() {
            conflicts.iter().for_each(|conflict| show_conflict(merged, conflict));
            let amount = count(conflicts.len() as u64, "conflict", "conflicts");
            print(format!(
                "\n{amount}: keep the lines that you want and delete the markers, then run: tiergate policy check {dir}\n"
            ));
            return false;
        }
        if files::shown(files::validate(merged)).is_none() {
            eprintln!("the merged bundle is not valid; mend it, then run: tiergate policy check {dir}");
            return false;
        }
        print(format!("no conflicts; review the changes, then run: tiergate policy test {dir}\n"));
        true
    }
}

fn release_named(version: &str) -> Result<Release, Failure> {
    let releases = Release::all();
    let known = releases.iter().map(Release::version).collect::<Vec<_>>().join(", ");
    let found = releases.into_iter().find(|release| release.version() == version);
    found.ok_or_else(|| Failure::new(format!("there is no earlier release {version:?}; --from takes {known}")))
}

/// Deletes the file if there is no text. A file that exists keeps its encoding and its line ends.
fn save(file: &Path, text: Option<&String>) -> Result<(), Failure> {
    let Some(text) = text else {
        return fs::remove_file(file).context(|| format!("cannot remove {}", file.display()));
    };
    let bytes = text::encode_like(&fs::read(file).unwrap_or_default(), text);
    let written = file.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(file, bytes));
    written.context(|| format!("cannot write {}", file.display()))
}

fn show_conflict(bundle: &Bundle, conflict: &Problem) {
    let text = bundle.files().get(&conflict.file).map_or("", String::as_str);
    let mut quoted = String::new();
    for line in text.split_inclusive('\n').skip(conflict.line - 1) {
        quoted += line;
        if line.starts_with(">>>>>>>") {
            break;
        }
    }
    print(format!("\nCONFLICT at {}:{}\n{}", conflict.file, conflict.line, indent(&quoted)));
}
