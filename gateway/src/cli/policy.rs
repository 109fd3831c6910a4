//! `tiergate policy`

use std::{
    fs,
    io::IsTerminal,
    path::{Path, PathBuf},
    process::ExitCode,
};

use miette::{GraphicalReportHandler, GraphicalTheme};
use tiergate_policies::{Bundle, Problem, Problems, check_bundle};

use super::{count, print, status};
use crate::failure::{Context, Failure};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write the default bundle into a folder, to edit
    Init { dir: PathBuf },
    /// Validate a bundle strictly, as the gateway does before it stores one
    Check { dir: PathBuf },
}

impl Command {
    pub fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Init { dir } => init(&dir).map(|()| ExitCode::SUCCESS),
            Self::Check { dir } => {
                let bundle = Bundle::read(&dir).map_err(Failure::new)?;
                let is_valid = report(&bundle);
                if is_valid {
                    print(format!(
                        "{} is valid: {}\n",
                        dir.display(),
                        count(bundle.files().len() as u64, "file", "files")
                    ));
                }
                Ok(status(is_valid))
            }
        }
    }
}

pub fn read_valid(dir: &Path) -> Result<Bundle, Failure> {
    let bundle = Bundle::read(dir).map_err(Failure::new)?;
    report(&bundle)
        .then_some(bundle)
        .ok_or_else(|| Failure::new(format!("the policies in {} are not valid", dir.display())))
}

fn init(dir: &Path) -> Result<(), Failure> {
    let bundle = Bundle::standard();
    if let Some(taken) = bundle.files().keys().map(|name| dir.join(name)).find(|file| file.exists()) {
        return Err(Failure::new(format!(
            "{} already exists, so nothing was written; choose another folder",
            taken.display()
        )));
    }
    fs::create_dir_all(dir).context(|| format!("cannot create {}", dir.display()))?;
    for (name, text) in bundle.files() {
        let file = dir.join(name);
        fs::write(&file, text).context(|| format!("cannot write {}", file.display()))?;
    }
    let dir = dir.display();
    print(format!("wrote the default bundle to {dir}\nedit it, then run: tiergate policy check {dir}\n"));
    Ok(())
}

/// Prints a bundle's errors or warnings, and says whether it is valid.
fn report(bundle: &Bundle) -> bool {
    let checked = check_bundle(bundle);
    let (Ok(problems) | Err(Problems(problems))) = &checked;
    problems.iter().for_each(show);
    checked.is_ok()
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
