//! `tiergate policy add`

use std::path::{Path, PathBuf};

use tiergate_policies::{Bundle, Outdated, Problems, Recipe};

use super::files;
use crate::{failure::Failure, output::print};

#[derive(clap::Args)]
pub struct Options {
    /// The bundle's folder
    #[arg(required_unless_present = "list")]
    dir: Option<PathBuf>,
    /// The recipes to add
    #[arg(required_unless_present = "list", value_name = "NAME")]
    names: Vec<String>,
    /// List the recipes, and mark those that the bundle has
    #[arg(long, conflicts_with = "names")]
    list: bool,
}

impl Options {
    pub fn run(self) -> Result<bool, Failure> {
        match self.dir {
            Some(dir) if !self.list => add(&dir, &self.names),
            dir => list(dir.as_deref()),
        }
    }
}

fn list(dir: Option<&Path>) -> Result<bool, Failure> {
    let bundle = dir.map(Bundle::read).transpose().map_err(Failure::new)?;
    let recipes = Recipe::all();
    let width = recipes.iter().map(|recipe| recipe.name().len()).max().unwrap_or_default();
    for recipe in &recipes {
        let mark = match &bundle {
            Some(bundle) if recipe.is_in(bundle) => "[added]  ",
            Some(_) => "         ",
            None => "",
        };
        print(format!("{:width$}  {mark}{}\n", recipe.name(), recipe.summary()));
    }
    Ok(true)
}

fn add(dir: &Path, names: &[String]) -> Result<bool, Failure> {
    let recipes = names.iter().map(|name| find(name)).collect::<Result<Vec<_>, _>>()?;
    let Some(original) = files::read_resolved(dir)? else { return Ok(refused("resolve the conflicts first")) };

    let mut bundle = original.clone();
    let mut report = String::new();
    for recipe in &recipes {
        let name = recipe.name();
        let extended = match recipe.add_to(&bundle) {
            Ok(extended) => extended,
            Err(taken) => return Ok(refused(&format!("cannot add {name}: {taken}"))),
        };
        let added = Vec::from_iter(new_files(&bundle, &extended).files().keys().cloned());
        report += &match added.is_empty() {
            true => format!("{} already has {name}\n", dir.display()),
            false => format!("added {name}: {}\n", added.join(", ")),
        };
        bundle = extended;
    }
    if bundle == original {
        print(report);
        return Ok(true);
    }

    if let Err(problems) = files::validate(&bundle) {
        let cause = cause(dir, &original, &problems);
        files::shown::<()>(Err(problems));
        return Ok(refused(&cause));
    }
    files::write(dir, &new_files(&original, &bundle))?;
    let dir = dir.display();
    print(format!(
        "{report}read the new files and adapt them, then run: tiergate policy test {dir}\n\
         to put them to work: tiergate policy push {dir}\n"
    ));
    Ok(true)
}

fn find(name: &str) -> Result<Recipe, Failure> {
    Recipe::named(name).ok_or_else(|| {
        let near = Recipe::names_near(name);
        let guess = if near.is_empty() { String::new() } else { format!(" Did you mean {}?", near.join(" or ")) };
        Failure::new(format!("there is no recipe {name:?}.{guess} `tiergate policy add --list` lists them"))
    })
}

fn new_files(before: &Bundle, after: &Bundle) -> Bundle {
    let mut files = after.files().clone();
    files.retain(|path, _| !before.files().contains_key(path));
    Bundle::from_stored(files)
}

/// Why the bundle has these problems once the recipes are in it.
fn cause(dir: &Path, original: &Bundle, Problems(problems): &Problems) -> String {
    let dir = dir.display();
    if problems.iter().any(|problem| problem.message.starts_with("@id")) {
        "an @id is already used; give your own policy another one".to_owned()
    } else if Outdated::find(original).is_some_and(|outdated| outdated.has_old_schema()) {
        format!("the bundle's copy of the schema is too old; first run: tiergate policy upgrade {dir}")
    } else if files::validate(original).is_err() {
        format!("the bundle is not valid as it is; see: tiergate policy check {dir}")
    } else {
        "the bundle would no longer pass `tiergate policy check`".to_owned()
    }
}

fn refused(cause: &str) -> bool {
    eprintln!("nothing was written: {cause}");
    false
}
