//! Who can do what: the lists, and the pages of a document, a person and a workspace.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Redirect},
};
use maud::{Markup, html};
use serde_json::{Value, json};
use tiergate_policies::{Action, AttributeOwner, Target};

use super::{access_review::review_page, attributes, attributes::Holder, grants, invitations};
use crate::{
    layout,
    layout::widgets::{
        access_page, card, conditions, form, input, more, paths, refused, removal, subjects, table, time,
        under_conditions,
    },
    request::{ConsoleRequest, JsonFields, UserNames, encoded},
    response::Page,
};

const STANDARD_TIERS: [&str; 3] = ["public", "internal", "confidential"];

/// Null for a user who may not list them.
pub async fn users(request: &ConsoleRequest) -> Value {
    match request.may(Action::UserList, Target::System) {
        true => request.list("GET /users", &[], "people").await.unwrap_or_default(),
        false => Value::Null,
    }
}

pub async fn index(request: &ConsoleRequest) -> Page {
    if !request.field("id").is_empty() {
        return Ok(Redirect::to(&access_page(request.field("id"))).into_response());
    }
    let docs = request.list("GET /documents", &[], "documents").await?;
    let workspaces = request.list("GET /workspaces", &[], "workspaces").await?;
    let users = users(request).await;
    let mut names = request.names(&[&docs, &workspaces]).await;
    names.0.extend(
        workspaces
            .list("items")
            .iter()
            .map(|workspace| (workspace.text("id").to_owned(), workspace.text("name").to_owned())),
    );
    layout::page(
        request,
        "Access",
        html! {
            div.title {
                h1 { "Access" }
                form.row method="get" role="search" { (input("Open by ID", "id", "", "doc:…, user:… or workspace:…")) button { "Open" } }
                a.button href="/console/access/readers" { "Who could read?" }
                a.button href="/console/access/try" { "Try a call" }
            }
            (card("Documents", html! {
                (table(&["Document", "Type", "Workspace", "Owner"], &[docs.list("owned"), docs.list("accessible")].concat(), ("No document", "Those that you own, or that are shared with you, appear here."), |doc| html! {
                    td { (title(doc)) a href=(access_page(doc.text("id"))) { code { (doc.text("id")) } } @if doc.flag("frozen") { " " span.badge.failed { "frozen" } } }
                    td { bdi { (doc.text("type")) } } td { (names.linked(doc.text("workspace"))) } td { (names.of(doc.text("owner"))) }
                }))
                (more(&docs, "documents"))
            }))
            (card("Workspaces", html! {
                (table(&["Workspace", "Owner", "Region"], workspaces.list("items"), ("No workspace", "Those that you own or belong to appear here."), |workspace| html! {
                    td { (names.linked(workspace.text("id"))) } td { (names.of(workspace.text("owner"))) } td { (workspace.at("region").as_str().unwrap_or("any")) }
                }))
                (more(&workspaces, "workspaces"))
            }))
            @if !users.is_null() { (card("People", html! {
                (table(&["Person", "Address", "Role"], users.list("items"), ("Nobody yet", "People appear at their first login."), |user| html! {
                    td { (UserNames([(user.text("id").into(), user.text("name").into())].into()).linked(user.text("id"))) } td { bdi { (user.text("email")) } } td { (flags(user)) }
                }))
                (more(&users, "people"))
            })) }
        },
    )
}

fn flags(user: &Value) -> Markup {
    html! { @for flag in ["operator", "auditor"] { @if user.flag(flag) { span.badge { (flag) } " " } } @if user.flag("suspended") { span.badge.failed { "suspended" } } }
}

pub async fn of(request: &ConsoleRequest, id: &str) -> Page {
    match id.split(':').next() {
        Some("user") => person(request, id).await,
        Some("workspace") => workspace(request, id).await,
        _ => document(request, id).await,
    }
}

/// The strongest mode on one tier, which opens to say why.
fn cell(names: &UserNames, reached: Option<&Value>) -> Markup {
    html! { @match reached {
        None => span.muted aria-label="no access" { "—" },
        Some(reached) => details.why {
            @let modes = reached.texts("modes");
            @let strongest = modes.iter().rfind(|mode| **mode != "admin" || modes.contains(&"write")).unwrap_or(&"read");
            summary {
                @if modes.is_empty() { span.badge { "read by a tool" } } @else { span class={ "badge mode-" (strongest) } { (strongest) } }
                @if reached.flag("underConditions") { " " (under_conditions()) }
            }
            ul {
                li { "May " ([modes.as_slice(), &reached.texts("tools")].concat().join(", ")) ", by " code { (reached.texts("policies").join(", ")) } }
                (conditions(reached)) (paths(names, reached))
            }
        },
    } }
}

/// To go before the document's ID.
fn title(doc: &Value) -> Markup {
    html! { @if !doc.text("title").is_empty() { bdi { (doc.text("title")) } " " } }
}

async fn document(request: &ConsoleRequest, id: &str) -> Page {
    let target = id.parse().map_or(Target::Unknown, Target::Doc);
    let manages = |action| request.may(action, target.clone());
    // An auditor cannot read the document, and learns what it is with who has access to it.
    let only_reviews =
        manages(Action::AuditReaders) && !manages(Action::GrantCreate) && !manages(Action::DocumentUpdate);
    let mut doc = if only_reviews {
        Value::Null
    } else {
        match request.read("GET /documents/{id}", &[id]).await {
            // An attribute can keep a document's own manager from reading it. They must be able to take it back.
            Err(error) if error.status == StatusCode::NOT_FOUND && manages(Action::DocumentUpdate) => {
                return unreadable_document(request, id);
            }
            read => read?,
        }
    };
    let matrix = request.get("GET /documents/{id}/access", &[id], &request.given(&["cursor"])).await;
    if only_reviews {
        doc = matrix.as_ref().map(|matrix| matrix.at("document").clone()).unwrap_or_default();
    }
    let first_tier = doc.texts("tiers").first().copied().unwrap_or("public");
    let mut names = request.names(&[&doc, matrix.as_ref().unwrap_or(&Value::Null)]).await;
    if doc.text("workspace").parse().is_ok_and(|workspace| request.may(Action::WorkspaceGet, workspace)) {
        let workspace = request.read("GET /workspaces/{id}", &[doc.text("workspace")]).await?;
        names.0.insert(workspace.text("id").to_owned(), workspace.text("name").to_owned());
    }
    let sharing = match manages(Action::GrantList) {
        true => {
            let tiers = doc.texts("tiers");
            html! {
                (grants::grants(request, id, &tiers).await) (grants::links(request, id, &tiers).await)
                (invitations::invitations(request, id, &tiers).await) (invitations::access_requests(request, id).await)
                (subjects(&users(request).await))
            }
        }
        false => html! {},
    };
    layout::page(
        request,
        id,
        html! {
            div.title {
                h1 { (title(&doc)) code { (id) } @if doc.flag("frozen") { " " span.badge.failed { "frozen" } } }
                a.button href={ "/console/decisions?" (encoded(&[("document", id)])) } { "Its decisions" }
                @if manages(Action::AuditReaders) {
                    a.button href={ "/console/access/readers?" (encoded(&[("document", id), ("tier", first_tier)])) } { "Who could read?" }
                }
                a.button href={ "/console/access/try?" (encoded(&[("action", "read"), ("resource", &format!("{id}/{first_tier}"))])) } { "Try a call" }
                @if manages(Action::DocumentFreeze) {
                    @if doc.flag("frozen") { (form(request, "thaw", &[("id", id)], html! { button { "Thaw" } })) }
                    @else { (removal(request, "freeze", &[("id", id)], "Freeze", "Freeze this document? Nobody can change it until it is thawed.")) }
                }
            }
            @if !doc.is_null() {
                p { bdi { (doc.text("type")) } ", owned by " (names.of(doc.text("owner"))) @if !doc.text("workspace").is_empty() { ", in " (names.linked(doc.text("workspace"))) ", whose grants and roles count too" } }
            }
            (card("Who can do what", html! { @match &matrix {
                Err(error) => (refused(error)),
                Ok(matrix) => {
                    @let tiers = matrix.texts("tiers");
                    (table(&[&["Who"], &*tiers].concat(), matrix.list("items"), ("Nobody", "No policy lets anyone read it."), |item| html! {
                        td { (names.linked(item.text("subject"))) }
                        @for tag in &tiers { td.cell { (cell(&names, item.list("tiers").iter().find(|reached| reached.text("tier") == *tag))) } }
                    }))
                    p.muted { "Open a cell to see why. The active policies decided each just now." }
                    @if matrix.flag("partial") { p.muted { "This lists only those whom the document or its workspace names. A grant to public shows as anonymous. An auditor sees the whole list." } }
                    (more(matrix, "cursor"))
                },
            } }))
            @if !doc.is_null() {
                @let may_change = manages(Action::DocumentUpdate);
                (attributes::labels(request, &doc, may_change))
                (attributes::attributes(request, &Holder { owner: AttributeOwner::Doc, shown: &doc, may_change }))
            }
            (sharing)
        },
    )
}

fn unreadable_document(request: &ConsoleRequest, id: &str) -> Page {
    let holder = Holder { owner: AttributeOwner::Doc, shown: &json!({ "id": id }), may_change: true };
    let body = html! {
        h1 { code { (id) } }
        p.notice.warn { "The policies do not let you read this document. You can set its attributes, but their current values are not shown." }
        (attributes::attributes(request, &holder))
    };
    layout::page(request, id, body)
}

async fn person(request: &ConsoleRequest, id: &str) -> Page {
    let user = request.read("GET /users/{id}", &[id]).await?;
    let reach = request.get("GET /users/{id}/access", &[id], &request.given(&["cursor"])).await;
    let may = |action| id.parse().is_ok_and(|user| request.may(action, Target::Subject(user)));
    let may_change = may(Action::UserSetAttributes);
    let heirs = if may(Action::UserTransfer) { Some(users(request).await) } else { None };
    let names = UserNames([(id.to_owned(), user.text("name").to_owned())].into());
    layout::page(
        request,
        user.text("name"),
        html! {
            div.title {
                h1 { bdi { (user.text("name")) } " " (flags(&user)) }
                a.button href={ "/console/decisions?" (encoded(&[("subject", id)])) } { "Their decisions" }
                @if request.may(Action::RevocationCreateForOther, Target::System) {
                    (removal(request, "revoke-subject", &[("id", id)], "Revoke all tokens", "End every session, token, link and agent of this person?"))
                }
                @if user.flag("suspended") && may(Action::UserUnsuspend) {
                    (form(request, "unsuspend", &[("id", id)], html! { button { "Lift the suspension" } }))
                } @else if !user.flag("suspended") && may(Action::UserSuspend) {
                    (removal(request, "suspend", &[("id", id)], "Suspend", "Stop every login, token, link and agent of this person, until the suspension is lifted?"))
                }
            }
            p { code { (id) } " · " bdi { (user.text("email")) } " · since " (time(user.text("createdAt"))) }
            (attributes::attributes(request, &Holder { owner: AttributeOwner::User, shown: &user, may_change }))
            (card("What they can reach", html! { @match &reach {
                Err(error) => (refused(error)),
                Ok(reach) => {
                    (table(&["Document", "Tiers"], reach.list("items"), ("Nothing", if user.flag("suspended") { "They are suspended." } else { "No policy lets them read any document." }), |item| html! {
                        td { (title(item)) a href=(access_page(item.text("document"))) { code { (item.text("document")) } } }
                        td { @for reached in item.list("tiers") { div.reached { code { (reached.text("tier")) } (cell(&names, Some(reached))) } } }
                    }))
                    (more(reach, "cursor"))
                },
            } }))
            @if let Some(heirs) = &heirs { (transfer(request, id, heirs)) }
        },
    )
}

fn transfer(request: &ConsoleRequest, id: &str, users: &Value) -> Markup {
    let fields = html! {
        label { "New owner" input name="owner" list="subjects" placeholder="user:…" required; }
        button { "Transfer" }
    };
    card(
        "Hand on what they own",
        html! {
            p.muted { "Gives their workspaces and shared documents to another person." }
            (form(request, "transfer-all", &[("id", id)], fields))
            (subjects(users))
        },
    )
}

async fn workspace(request: &ConsoleRequest, id: &str) -> Page {
    let may = |action| request.may(action, id.parse().map_or(Target::Unknown, Target::Workspace));
    let may_review = may(Action::AuditReaders);
    // Under the policies of an earlier release, an auditor may only review it.
    if may_review && !may(Action::WorkspaceGet) {
        return Ok(Redirect::to(&review_page(id)).into_response());
    }
    let workspace = request.read("GET /workspaces/{id}", &[id]).await?;
    let names = request.names(&[&workspace]).await;
    let roles = grants::roles(request, id).await;
    let grants = grants::grants(request, id, &STANDARD_TIERS).await;
    let invitations = invitations::invitations(request, id, &STANDARD_TIERS).await;
    let users = users(request).await;
    layout::page(
        request,
        workspace.text("name"),
        html! {
            div.title {
                h1 { bdi { (workspace.text("name")) } }
                @if may_review { a.button href=(review_page(id)) { "Access review" } }
            }
            p { code { (id) } ", owned by " (names.of(workspace.text("owner"))) }
            (roles) (grants) (invitations) (subjects(&users))
        },
    )
}
