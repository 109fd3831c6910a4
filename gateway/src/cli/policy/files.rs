//! A bundle in a folder: writing, checking and formatting it.

use std::{fs, io::IsTerminal, path::Path};

use miette::{GraphicalReportHandler, GraphicalTheme};
use tiergate_policies::{Bundle, Problem, Problems, ValidatedBundle, check_bundle, unformatted};
use tiergate_workbench::cases;

use crate::{
    cli::count,
    failure::{Context, Failure},
    output::print,
};

pub fn init(dir: &Path, four_eyes: bool) -> Result<bool, Failure> {
    write(dir, &if four_eyes { Bundle::standard().with_four_eyes() } else { Bundle::standard() })?;
    let dir = dir.display();
    print(format!("wrote the default bundle to {dir}\nedit it, then run: tiergate policy test {dir}\n"));
    Ok(true)
}

/// Overwrites nothing.
pub fn write(dir: &Path, bundle: &Bundle) -> Result<(), Failure> {
    if let Some(taken) = bundle.files().keys().map(|name| dir.join(name)).find(|file| file.exists()) {
        return Err(Failure::new(format!(
            "{} already exists, so nothing was written; choose another folder",
            taken.display()
        )));
    }
    for (name, text) in bundle.files() {
        let file = dir.join(name);
        let written = fs::create_dir_all(file.parent().unwrap_or(dir)).and_then(|()| fs::write(&file, text));
        written.context(|| format!("cannot write {}", file.display()))?;
    }
    Ok(())
}

pub fn check(dir: &Path, deny_warnings: bool) -> Result<bool, Failure> {
    let bundle = Bundle::read(dir).map_err(Failure::new)?;
    let checked = shown(check_bundle(&bundle));
    let tests = shown(cases::read(&bundle));
    let (Some(ValidatedBundle { mut warnings, .. }), Some(_)) = (checked, tests) else { return Ok(false) };
    match unformatted(&bundle) {
        Ok(files) => warnings.extend(files.into_iter().map(|file| file.warning)),
        Err(Problems(cannot)) => warnings.extend(cannot.into_iter().map(Problem::into_warning)),
    }
    warnings.iter().for_each(show);
    let files = count(bundle.files().len() as u64, "file", "files");
    let warned = count(warnings.len() as u64, "warning", "warnings");
    print(format!("{} is valid: {files}, {warned}\n", dir.display()));
    Ok(warnings.is_empty() || !deny_warnings)
}

pub fn format(dir: &Path, only_check: bool) -> Result<bool, Failure> {
    let Some(files) = shown(unformatted(&Bundle::read(dir).map_err(Failure::new)?)) else { return Ok(false) };
    for file in &files {
        if only_check {
            show(&file.warning);
        } else {
            let path = dir.join(&file.file);
            fs::write(&path, &file.formatted).context(|| format!("cannot write {}", path.display()))?;
            print(format!("formatted {}\n", path.display()));
        }
    }
    Ok(files.is_empty() || !only_check)
}

/// For commands that have no verdict of their own to give on an invalid bundle.
pub fn read_valid(dir: &Path) -> Result<(Bundle, ValidatedBundle), Failure> {
    read(dir)?.ok_or_else(|| Failure::new(format!("the policies in {} are not valid", dir.display())))
}

/// `None` once its problems have been printed.
pub fn read(dir: &Path) -> Result<Option<(Bundle, ValidatedBundle)>, Failure> {
    let bundle = Bundle::read(dir).map_err(Failure::new)?;
    let checked = shown(check_bundle(&bundle)).inspect(|checked| checked.warnings.iter().for_each(show));
    Ok(checked.map(|checked| (bundle, checked)))
}

pub fn shown<T>(result: Result<T, Problems>) -> Option<T> {
    result.inspect_err(|Problems(problems)| problems.iter().for_each(show)).ok()
}

fn show(problem: &Problem) {
    let theme = if std::io::stderr().is_terminal() { GraphicalTheme::unicode() } else { GraphicalTheme::none() };
    let mut shown = String::new();
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    match problem.is_quotable() && handler.render_report(&mut shown, problem).is_ok() {
        true => eprintln!("{shown}"),
        false => eprintln!("{problem}"),
    }
}
