//! The editor of a policy bundle. The draft lives in the form, so the gateway keeps nothing until it is saved.

use axum::http::Method;
use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_admin_api::ApiError;

use super::{
    forms, outdated, recipes, review,
    review::{Files, files_of},
};
use crate::{
    layout,
    layout::{
        sentence,
        widgets::{card, input},
    },
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

const FILE: &str = "file:";

/// A browser sends every line's end as CRLF, so a file that differs in nothing else stays as it was.
fn draft(request: &ConsoleRequest, start: Files) -> Files {
    let sent =
        request.fields.iter().filter_map(|(name, text)| Some((name.strip_prefix(FILE)?, text.replace("\r\n", "\n"))));
    let restored = |(path, text): (&str, String)| {
        (path.to_owned(), start.get(path).filter(|old| old.replace("\r\n", "\n") == text).cloned().unwrap_or(text))
    };
    let mut files =
        Some(sent.map(restored).collect::<Files>()).filter(|files| !files.is_empty()).unwrap_or_else(|| start.clone());
    files.remove(request.field("remove"));
    if !request.field("new-path").is_empty() {
        let text = request.field("new-text").replace("\r\n", "\n");
        files.entry(request.field("new-path").to_owned()).or_insert(if text.is_empty() { text } else { text + "\n" });
    }
    files
}

fn rejected(error: &ApiError) -> (Markup, Vec<Value>) {
    let problems = json!(error).list("problems").to_vec();
    (
        html! { @if problems.is_empty() { p.notice.bad role="alert" { (sentence(&error.message)) } } (review::problems(&problems, "bad")) },
        problems,
    )
}

pub async fn page(request: &ConsoleRequest) -> Page {
    let active = request.read("GET /policies/{version}", &["active"]).await?;
    let start = match request.field("from") {
        "" => files_of(&active),
        version => files_of(&request.read("GET /policies/{version}", &[version]).await?),
    };
    let mut files = draft(request, start);
    let base = request.field("base").parse().unwrap_or(active.number("version"));
    let step = if request.method == Method::POST { request.field("step") } else { "" };
    let added_recipe = (step == "recipe").then(|| recipes::add(&mut files, request.field("recipe")));
    let (recipe_file, recipe_error) = match added_recipe {
        Some(Ok(path)) => (path, None),
        other => (String::new(), other.and_then(Result::err)),
    };
    let checked = match step {
        "recipe" if recipe_error.is_some() => recipe_error.map(Err),
        "check" | "preview" | "recipe" => {
            Some(request.send("POST /policy-checks", &[], json!({ "files": files })).await)
        }
        "save" => {
            let message = Some(request.field("message")).filter(|message| !message.is_empty());
            match request
                .send("POST /policies", &[], json!({ "files": files, "message": message, "baseVersion": base }))
                .await
            {
                Ok(saved) => {
                    let version = saved.number("version");
                    return forms::go(
                        request,
                        &format!("/console/policies/{version}"),
                        true,
                        &format!("Saved as version {version}. It decides nothing until it is activated."),
                    );
                }
                refused => Some(refused),
            }
        }
        _ => None,
    };
    let impact = if step == "preview" && checked.as_ref().is_some_and(Result::is_ok) {
        Some(review::start_impact(request, &files).await)
    } else {
        None
    };
    let (outcome, problems) = checked
        .map(|checked| checked.map_or_else(|error| rejected(&error), |report| (review::tests(&report), Vec::new())))
        .unzip();
    let problems = problems.unwrap_or_default();
    let has_moved = base != active.number("version");
    let wanted = problems.first().map(|problem| problem.text("file")).into_iter().chain([
        &recipe_file,
        request.field("new-path"),
        request.field("open"),
    ]);
    let open =
        wanted.chain(files.keys().map(String::as_str)).find(|path| files.contains_key(*path)).unwrap_or_default();
    let lines_of = |path: &str| {
        problems
            .iter()
            .filter(|problem| problem.text("file") == path)
            .map(|problem| problem.number("line").to_string())
            .collect::<Vec<_>>()
    };
    layout::page(
        request,
        "Edit the policies",
        html! {
            h1 { "Edit the policies" }
            (outdated::notice(&active))
            (outcome.unwrap_or_default())
            @if let Some(impact) = impact { (card("Impact on real history", impact)) }
            @if step == "preview" || has_moved { (card(&format!("Changes from version {}", active.number("version")), review::diff(&files_of(&active), &files))) }
            form.card #editor method="post" action="/console/policies/edit" data-unsaved[request.method == Method::POST] {
                input type="hidden" name="csrf" value=(request.csrf);
                input type="hidden" name="open" value=(open);
                div.row {
                    button name="step" value="check" { "Check and run the tests" }
                    button name="step" value="preview" { "Preview" }
                    (input("Message", "message", request.field("message"), "What changes, and why"))
                    button.primary name="step" value="save" { "Save as a version" }
                }
                @if has_moved {
                    label.check.notice.warn {
                        input type="checkbox" name="base" value=(active.number("version"));
                        "Version " (active.number("version")) " was activated while you edited version " (base) ". I have looked at the changes above, and want to go on from it."
                    }
                }
                input type="hidden" name="base" value=(base);
                div.files {
                    div.tabs {
                        @for path in files.keys() { button.tab.wrong[!lines_of(path).is_empty()] type="button" data-file=(path) aria-pressed=(path == open) { (path) } }
                        (input("New file", "new-path", "", "rules.cedar"))
                        button name="step" value="add" { "Add the file" }
                        (recipes::chooser(&files))
                    }
                    div.sheets { @for (path, text) in &files {
                        div.sheet data-sheet=(path) data-wrong=(lines_of(path).join(" ")) hidden[path != open] {
                            // A parser drops one line's end after the tag.
                            div.code { textarea name={ (FILE) (path) } aria-label=(path) spellcheck="false" autocapitalize="off" wrap="off" { "\n" (text) } }
                            button.danger name="remove" value=(path) data-confirm={ "Remove " (path) " from this draft?" } { "Remove this file" }
                        }
                    } }
                }
            }
        },
    )
}
