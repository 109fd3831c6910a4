//! What a bundle would change: in its text, in its tests, and for the calls on record.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use maud::{Markup, html};
use serde_json::{Value, json};
use similar::{ChangeTag, TextDiff};
use tiergate_admin_api::ApiError;
use tokio::time::sleep;

use crate::{
    layout::widgets::{empty, refused, table},
    request::{ConsoleRequest, JsonFields},
};

/// A bundle's files, by their paths.
pub type Files = BTreeMap<String, String>;

pub fn files_of(version: &Value) -> Files {
    serde_json::from_value(version.at("files").clone()).unwrap_or_default()
}

pub fn diff(old: &Files, new: &Files) -> Markup {
    let paths: BTreeSet<_> = old.keys().chain(new.keys()).filter(|path| old.get(*path) != new.get(*path)).collect();
    html! {
        @if paths.is_empty() { (empty("No difference", "Every file is as in the active version.")) }
        @for path in paths {
            @let [before, after] = [old, new].map(|files| files.get(path).map_or("", String::as_str));
            @let lines = TextDiff::configure().timeout(Duration::from_millis(200)).diff_lines(before, after);
            h3 { code { (path) } @if !old.contains_key(path) { " " span.badge.allow { "added" } } @else if !new.contains_key(path) { " " span.badge.deny { "removed" } } }
            pre.diff { @for hunk in lines.unified_diff().iter_hunks() {
                span.hunk { (hunk.header().to_string()) }
                @for change in hunk.iter_changes() {
                    @let line = change.value().trim_end_matches(['\r', '\n']);
                    @match change.tag() { ChangeTag::Insert => ins { "+ " (line) }, ChangeTag::Delete => del { "− " (line) }, ChangeTag::Equal => span { "  " (line) } }
                }
            } }
        }
    }
}

/// A link that the editor's script follows to the line.
pub fn place(found: &Value) -> Markup {
    html! { a href="#editor" data-file=(found.text("file")) data-line=(found.number("line")) { (found.text("file")) ", line " (found.number("line")) } }
}

pub fn problems(found: &[Value], class: &str) -> Markup {
    html! { @for problem in found {
        p class={ "notice " (class) } role="alert" { (place(problem)) ": " (problem.text("message")) @if !problem.text("help").is_empty() { br; span.muted { (problem.text("help")) } } }
    } }
}

/// `checked` is the answer of `POST /policy-checks`.
pub fn failed_tests(checked: &Value) -> Vec<&Value> {
    checked.at("report").list("tests").iter().filter(|test| !test.list("failures").is_empty()).collect()
}

pub fn tests(checked: &Value) -> Markup {
    let all = checked.at("report").list("tests");
    let coverage = checked.at("report").at("coverage").as_object();
    let failed = failed_tests(checked);
    let uncovered: Vec<_> =
        coverage.into_iter().flatten().filter(|(_, calls)| **calls == 0).map(|(id, _)| id.as_str()).collect();
    html! {
        (problems(checked.list("warnings"), "warn"))
        p.notice.good[failed.is_empty()].bad[!failed.is_empty()] role="status" { "The bundle is valid. Of its tests, " (all.len() - failed.len()) " passed and " (failed.len()) " failed." }
        @for test in failed { details { summary { (place(test)) ": " (test.text("name")) } pre { (test.texts("failures").join("\n\n")) } } }
        @if !uncovered.is_empty() { p.muted { "No passing test is decided by " (uncovered.join(", ")) "." } }
    }
}

pub async fn start_impact(request: &ConsoleRequest, files: &Files) -> Markup {
    let shown = async {
        impact(request, request.send("POST /impacts", &[], json!({ "files": files })).await?.text("id")).await
    };
    html! { div data-replaced { (shown.await.unwrap_or_else(|error| refused(&error))) } }
}

/// Waits a moment for it. After that, the page's script asks again.
pub async fn impact(request: &ConsoleRequest, id: &str) -> Result<Markup, ApiError> {
    let mut status = Value::Null;
    for pause in [50, 250, 1000] {
        sleep(Duration::from_millis(pause)).await;
        status = request.read("GET /impacts/{id}", &[id]).await?;
        if !status.at("report").is_null() || !status.at("error").is_null() {
            break;
        }
    }
    let report = status.at("report");
    let names = request.names(&[&status]).await;
    Ok(html! {
        @if let Some(error) = status.at("error").as_str() { p.notice.bad role="alert" { (error) } }
        @else if report.is_null() {
            div data-live={ "/console/impacts/" (id) } { progress value=(status.number("rowsRead")) max=(status.number("rows")) {} " Going through the recorded calls…" }
        } @else {
            @for summary in report.list("summary") { p.lead role="status" { (headline(summary, report.list("groups"))) } }
            (table(&["Change", "Who", "Action", "Resource", "Why", "Calls"], report.list("groups"), ("Nobody gains or loses anything", "Each recorded call would be decided as it is now."), |group| html! {
                td { span class={ "badge " (match group.text("change") { "gain" => "allow", "loss" => "deny", _ => "failed" }) } { (group.text("change")) } }
                td { (names.caller(group)) } td { code { (group.text("action")) } } td { (names.of(group.text("resource"))) } td { (group.text("why")) }
                td { a href={ "/console/decisions/" (group.texts("sampleDecisionIds").first().unwrap_or(&"")) } { (group.number("calls")) } }
            }))
            @match report.number("erased") {
                0 => {},
                1 => p { "1 call was not assessed, because its inputs were erased." },
                erased => p { (erased) " calls were not assessed, because their inputs were erased." },
            }
            p.muted { (report.number("calls")) " recorded calls, against version " (report.number("baselineVersion")) ". A call that nobody has made is not among them; a shadow shows those as they come." }
        }
    })
}

/// Such as "3 people lose write on 12 documents".
fn headline(summary: &Value, groups: &[Value]) -> String {
    let own = groups.iter().filter(|group| ["change", "action"].iter().all(|name| group.at(name) == summary.at(name)));
    let are_people = own.clone().count() > 0 && own.clone().all(|group| group.text("subject").starts_with("user:"));
    let counted = |amount: u64, one: &str, many: &str| format!("{amount} {}", if amount == 1 { one } else { many });
    let (one, many) = match summary.text("change") {
        "gain" => ("gains", "gain"),
        "loss" => ("loses", "lose"),
        _ => ("may or may not keep", "may or may not keep"),
    };
    let (person, people) = if are_people { ("person", "people") } else { ("caller", "callers") };
    let who = counted(summary.number("subjects"), &format!("{person} {one}"), &format!("{people} {many}"));
    let what = match summary.number("documents") {
        0 => counted(summary.number("resources"), "resource", "resources"),
        documents => counted(documents, "document", "documents"),
    };
    format!("{who} {} on {what}", summary.text("action"))
}
