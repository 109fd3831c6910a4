//! The versions of the policies: activating, shadowing and rolling back.

use axum::http::Method;
use maud::{Markup, html};
use serde_json::Value;
use tiergate_policies::{Action, Target};

use super::{activation, outdated, review, review::files_of};
use crate::{
    layout,
    layout::{
        widgets,
        widgets::{card, form, table, time},
    },
    request::{ConsoleRequest, JsonFields},
    response::Page,
};

fn state(version: &Value) -> Markup {
    html! {
        @if version.flag("active") { span.badge.allow { "active" } }
        @else if version.flag("shadow") { span.badge.failed { "shadow" } }
        @else { span.badge { (if version.flag("wasActive") { "earlier" } else { "draft" }) } }
    }
}

/// The results that were stored with a version. It has none if 0.1.0 stored it, or the gateway itself did.
fn test_results(version: &Value) -> Markup {
    let tests = version.at("tests");
    html! {
        @if tests.is_null() { span.muted { "not recorded" } }
        @else if tests.number("failed") > 0 { span.badge.deny { (tests.number("failed")) " failed" } " " span.muted { (tests.number("passed")) " passed" } }
        @else if tests.number("passed") > 0 { span.badge.allow { (tests.number("passed")) " passed" } }
        @else { span.badge.failed { "no tests" } }
    }
}

pub async fn list(request: &ConsoleRequest) -> Page {
    // Versions are numbered without gaps, so the newest hundred are one page.
    let (newest, previous) = {
        let access = request.backend.authorizer().index.read();
        (access.next_policy_version() - 1, access.previous_policy())
    };
    let before = request.field("before").parse().unwrap_or(newest + 1).saturating_sub(101);
    let found = request.get("GET /policies", &[], &[("cursor", before.to_string())]).await?;
    let active = request.read("GET /policies/{version}", &["active"]).await?;
    let notice = outdated::notice(&active);
    let active = active.number("version").to_string();
    let names = request.names(&[&found]).await;
    let versions: Vec<_> = found.list("items").iter().rev().cloned().collect();
    layout::page(
        request,
        "Policies",
        html! {
            div.title {
                h1 { "Policies" }
                a.button href="/console/policies/recipes" { "Recipes" }
                @if let Some(previous) = previous.filter(|previous| activation::is_offered(request, *previous)) {
                    (form(request, "roll-back", &[("active", &active)], html! { button data-confirm={ "Activate version " (previous) " again? It binds every open socket at once." } { "Roll back to version " (previous) } }))
                }
                @if request.may(Action::PolicyCreate, Target::System) { a.button.primary href="/console/policies/edit" { "Edit the active version" } }
            }
            (notice)
            section.card {
                (table(&["Version", "State", "Tests", "Message", "Author", "Stored"], &versions, ("No version", "Push one with tiergate policy push."), |version| html! {
                    td.nowrap { a href={ "/console/policies/" (version.number("version")) } { "Version " (version.number("version")) } }
                    td { (state(version)) } td.nowrap { (test_results(version)) }
                    td { bdi { (version.text("message")) } } td { (names.of(version.text("author"))) } td.nowrap { (time(version.text("createdAt"))) }
                }))
                @if before > 0 { p { a href={ "?before=" (before + 1) } { "Older versions" } } }
            }
        },
    )
}

pub async fn page(request: &ConsoleRequest, number: &str) -> Page {
    let (version, active) = (
        request.read("GET /policies/{version}", &[number]).await?,
        request.read("GET /policies/{version}", &["active"]).await?,
    );
    let files = files_of(&version);
    let id = version.number("version");
    let current = active.number("version").to_string();
    let number = id.to_string();
    let is_shadow = version.flag("shadow");
    let may_shadow = request.may(Action::PolicyShadow, Target::System);
    let impact = if request.method == Method::POST { Some(review::start_impact(request, &files).await) } else { None };
    let differing = if is_shadow && may_shadow {
        request.list("GET /policies/{version}/disagreements", &[&number], "cursor").await?
    } else {
        Value::Null
    };
    let names = request.names(&[version.at("author"), &differing]).await;
    layout::page(
        request,
        &format!("Version {id}"),
        html! {
            div.title {
                h1 { "Version " (id) " " (state(&version)) }
                @if request.may(Action::PolicyCreate, Target::System) { a.button href={ "/console/policies/edit?from=" (id) } { "Edit a copy" } }
                @if !version.flag("active") {
                    @if request.may(Action::PolicyImpact, Target::System) { form method="post" { input type="hidden" name="csrf" value=(request.csrf); button { "Show its impact" } } }
                    @if may_shadow { (form(request, if is_shadow { "stop-shadow" } else { "shadow" }, &[("id", &number)], html! { button { (if is_shadow { "Stop the shadow" } else { "Run in the shadow" }) } })) }
                    @if activation::is_offered(request, id) {
                        (form(request, "activate", &[("id", &number), ("active", &current)], html! { button.primary data-confirm={ "Activate version " (id) "? It binds every open socket at once." } { "Activate" } }))
                    }
                }
            }
            @if version.flag("active") { (outdated::notice(&active)) }
            p { "By " (names.of(version.text("author"))) ", " (time(version.text("createdAt"))) @if !version.text("message").is_empty() { ": " bdi { (version.text("message")) } } }
            p { "Tests: " (test_results(&version)) }
            @if let Some(impact) = impact { (card("Impact on real history", impact)) }
            @if !differing.is_null() {
                (card("Calls that it answers otherwise", html! {
                    (table(&["Decision", "Who", "Action", "Resource", "Active", "Shadow"], differing.list("items"), ("None so far", "Each live call is also put to this version, and changes nothing."), |call| html! {
                        td { a href={ "/console/decisions/" (call.text("decisionId")) } { "#" (call.text("decisionId")) } }
                        td { (names.caller(call)) } td { code { (call.text("action")) } } td { (names.of(call.text("resource"))) }
                        @for side in ["active", "shadow"] { td { (widgets::outcome(call.at(side))) } }
                    }))
                    (widgets::more(&differing, "cursor"))
                }))
            }
            @if !version.flag("active") { (card(&format!("Changes from the active version {current}"), review::diff(&files_of(&active), &files))) }
            (card("Files", html! { @for (path, text) in &files { details { summary { code { (path) } } pre data-code { (text) } } } }))
        },
    )
}
