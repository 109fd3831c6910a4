//! A bundle in a folder: writing, checking and formatting it.

use std::{fs, io::IsTerminal, path::Path};

use miette::{GraphicalReportHandler, GraphicalTheme};
use tiergate_policies::{Bundle, Problem, Problems, ValidatedBundle, check_bundle, find_conflicts, unformatted};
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
    let Some(bundle) = read_resolved(dir)? else { return Ok(false) };
    let Some(ValidatedBundle { mut warnings, .. }) = shown(validate(&bundle)) else { return Ok(false) };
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

/// What `policy check` requires: valid policies, and tests that can be read.
pub fn validate(bundle: &Bundle) -> Result<ValidatedBundle, Problems> {
    match (check_bundle(bundle), cases::read(bundle)) {
        (Ok(validated), Ok(_)) => Ok(validated),
        (policies, tests) => {
            let problems = policies.err().into_iter().chain(tests.err());
            Err(Problems(problems.flat_map(|Problems(found)| found).collect()))
        }
    }
}

pub fn format(dir: &Path, only_check: bool) -> Result<bool, Failure> {
    let Some(bundle) = read_resolved(dir)? else { return Ok(false) };
    let Some(files) = shown(unformatted(&bundle)) else { return Ok(false) };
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
    let Some(bundle) = read_resolved(dir)? else { return Ok(None) };
    let checked = shown(check_bundle(&bundle)).inspect(|checked| checked.warnings.iter().for_each(show));
    Ok(checked.map(|checked| (bundle, checked)))
}

/// `None` once its conflict markers have been printed. A parser would only call them unexpected tokens.
pub fn read_resolved(dir: &Path) -> Result<Option<Bundle>, Failure> {
    let bundle = Bundle::read(dir).map_err(Failure::new)?;
    let conflicts = find_conflicts(&bundle);
    conflicts.iter().for_each(show);
    Ok(conflicts.is_empty().then_some(bundle))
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
