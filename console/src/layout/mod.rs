//! What is around every page. `maud` escapes each value that is put into a template.

pub(crate) mod widgets;

use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, html};
use tiergate_admin_api::ApiError;

use crate::{
    request::{ConsoleRequest, FLASH, session},
    response::Page,
};

/// The path of each, and its title.
const SECTIONS: [(&str, &str); 6] = [
    ("decisions", "Decisions"),
    ("policies", "Policies"),
    ("access", "Access"),
    ("live", "Live"),
    ("evidence", "Evidence"),
    ("mine", "Mine"),
];

fn document(title: &str, body: Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Tiergate" }
                link rel="icon" href="/console/assets/icon.svg";
                link rel="stylesheet" href="/console/assets/console.css";
                script type="module" src="/console/assets/console.js" {}
            }
            body { (body) }
        }
    };
    Html(page.into_string())
}

fn brand() -> Markup {
    html! { a.brand href="/console" { img src="/console/assets/icon.svg" alt="" width="22" height="22"; "Tiergate" } }
}

/// For someone who is not signed in.
pub fn bare(title: &str, body: Markup) -> Html<String> {
    document(title, html! { main.bare { (brand()) section.card { (body) } } })
}

pub fn page(request: &ConsoleRequest, title: &str, body: Markup) -> Page {
    let page = html! {
        a.skip href="#main" { "Skip to the content" }
        div.shell {
            header.side {
                (brand())
                nav aria-label="Sections" {
                    @for (path, name) in SECTIONS {
                        @let href = format!("/console/{path}");
                        a href=(href) aria-current=[request.here.starts_with(&href).then_some("page")] { (name) }
                    }
                }
                form.me method="post" action="/console/sign-out" {
                    input type="hidden" name="csrf" value=(request.csrf);
                    span { bdi { (request.user.name) } }
                    button.quiet { "Sign out" }
                }
            }
            main #main tabindex="-1" {
                @if let Some((went_well, message)) = &request.flash {
                    p.notice.good[*went_well].bad[!went_well] role=(if *went_well { "status" } else { "alert" }) { (message) }
                }
                (body)
            }
        }
    };
    let forget = request.flash.as_ref().map(|_| session::set_cookie(request.backend.site(), FLASH, ""));
    Ok((forget, document(title, page)).into_response())
}

/// A part of a page, which its script fetches again.
pub fn fragment(part: Markup) -> Response {
    Html(part.into_string()).into_response()
}

/// The API's messages are written to go on from a colon.
pub fn sentence(message: &str) -> String {
    let (first, rest) = message.split_at_checked(1).unwrap_or(("", message));
    // An ID keeps its case.
    let is_id = message.split(' ').next().is_some_and(|word| word.trim_end_matches(':').contains(':'));
    format!(
        "{}{rest}{}",
        if is_id { first.to_owned() } else { first.to_uppercase() },
        if message.ends_with('.') { "" } else { "." }
    )
}

pub fn failure(request: Option<&ConsoleRequest>, error: &ApiError) -> Response {
    let title = match error.status.as_u16() {
        403 => "You may not do this",
        404 => "Not found",
        _ => "That did not work",
    };
    let body = html! {
        h1 { (title) }
        p role="alert" { (sentence(&error.message)) }
        p {
            @if let Some(id) = error.decision_id { a href={ "/console/decisions/" (id) } { "Decision " (id) } " · " }
            a href="/console" { "Back to the console" }
        }
    };
    let page = request
        .and_then(|request| page(request, title, body.clone()).ok())
        .unwrap_or_else(|| bare(title, body).into_response());
    (error.status, page).into_response()
}
