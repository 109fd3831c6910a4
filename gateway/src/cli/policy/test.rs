//! `tiergate policy test`

use std::{
    fs,
    path::{Path, PathBuf},
};

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde_json::json;
use tiergate_workbench::{testing, testing::Report};

use super::{files, indent};
use crate::{
    cli::count,
    failure::{Context, Failure},
    output::print,
};

#[derive(clap::Args)]
pub struct Options {
    dir: PathBuf,
    /// Fail unless this share of the policies decides some test
    #[arg(long, value_name = "PERCENT", default_value_t = 0.0, value_parser = percent)]
    min_coverage: f64,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Also write the report to this file, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|share| (0.0..=100.0).contains(share))
        .ok_or("give a number from 0 to 100")
}

impl Options {
    pub fn run(self) -> Result<bool, Failure> {
        let report = files::read(&self.dir)?.and_then(|(bundle, _)| files::shown(testing::run(&bundle)));
        let (report, fault) = match report {
            Some(report) => {
                let fault = fault(&report, self.min_coverage);
                (report, fault)
            }
            None => (Report::default(), Some("the bundle is not valid".to_owned())),
        };
        if let Some(file) = &self.junit {
            write_junit(file, &report, fault.as_deref())?;
        }
        let is_ok = fault.is_none() && report.failed() == 0;
        if self.json {
            let failed = report.failed();
            let coverage = json!({ "percent": report.coverage_percent(), "policies": report.coverage });
            let passed = report.tests.len() - failed;
            let shown = json!({ "ok": is_ok, "passed": passed, "failed": failed, "error": fault, "coverage": coverage, "tests": report.tests });
            print(format!("{shown}\n"));
        } else if let Some(fault) = fault.as_ref().filter(|_| report.tests.is_empty()) {
            print(format!("FAILED: {fault}\n"));
        } else {
            let width = report.coverage.keys().map(String::len).max().unwrap_or(0);
            let table: String = report.coverage.iter().map(|(id, calls)| format!("{id:width$}  {calls}\n")).collect();
            print(format!("calls decided by each policy\n{}\n{}", indent(&table), as_text(&report, fault.as_deref())));
        }
        Ok(is_ok)
    }
}

/// What is wrong with a run as a whole.
pub fn fault(report: &Report, min_coverage: f64) -> Option<String> {
    if report.tests.is_empty() {
        return Some("no tests were found; a bundle's tests are its .yaml files".into());
    }
    (report.coverage_percent() < min_coverage).then(|| format!("coverage is below {min_coverage}%"))
}

pub fn as_text(report: &Report, fault: Option<&str>) -> String {
    let mut text = String::new();
    for test in report.tests.iter().filter(|test| !test.failures.is_empty()) {
        text += &format!("FAILED {}:{}: {}\n", test.file, test.line, test.name);
        text.extend(test.failures.iter().map(|failure| indent(failure) + "\n"));
    }
    let uncovered = report.uncovered();
    text.extend((!uncovered.is_empty()).then(|| format!("no passing test is decided by: {}\n", uncovered.join(", "))));
    text.extend(fault.map(|fault| format!("FAILED: {fault}\n")));
    let failed = report.failed();
    let calls = count(report.tests.iter().map(|test| test.calls).sum(), "call", "calls");
    format!(
        "{text}{} passed, {failed} failed ({calls}); coverage {:.0}%\n",
        report.tests.len() - failed,
        report.coverage_percent().floor()
    )
}

fn write_junit(file: &Path, report: &Report, fault: Option<&str>) -> Result<(), Failure> {
    let case = |name: &str, failures: &[String]| {
        let mut status = failures
            .first()
            .map_or_else(TestCaseStatus::success, |_| TestCaseStatus::non_success(NonSuccessKind::Failure));
        status
            .set_message(failures.first().and_then(|first| first.lines().next()).unwrap_or_default())
            .set_description(failures.join("\n\n"));
        TestCase::new(name, if failures.is_empty() { TestCaseStatus::success() } else { status })
    };
    let mut junit = quick_junit::Report::new("tiergate policy test");
    for tests in report.tests.chunk_by(|a, b| a.file == b.file) {
        let path = tests.first().map_or("", |test| &test.file);
        let mut suite = TestSuite::new(path);
        suite.add_test_cases(tests.iter().map(|test| case(&test.name, &test.failures).set_classname(path).clone()));
        junit.add_test_suite(suite);
    }
    // A CI system that reads only this file must see the failure too.
    junit.add_test_suites(
        fault.map(|fault| TestSuite::new("bundle").add_test_case(case(fault, &[fault.to_owned()])).clone()),
    );
    let what = || format!("cannot write {}", file.display());
    fs::write(file, junit.to_string().context(what)?).context(what)
}
