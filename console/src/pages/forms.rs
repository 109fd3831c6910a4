//! The forms that change something. Each is one or two REST calls, and then a way back to its page.

use axum::response::{IntoResponse, Redirect};
use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use maud::html;
use serde_json::{Value, json};
use tiergate_admin_api::ApiError;
use tiergate_policies::AttributeOwner;

use super::attributes::{attribute_patch, with_label, without_label};
use crate::{
    layout,
    layout::{sentence, widgets::time},
    request::{ConsoleRequest, FLASH, JsonFields, session},
    response::Page,
};

enum FormResult {
    Message(String),
    /// A credential, which is shown once and is never put in a cookie or an address.
    NewSecret(&'static str, Value),
}

/// The page that a form came from.
pub fn back(request: &ConsoleRequest) -> &str {
    let is_local = |back: &&str| back.starts_with("/console/") && back.bytes().all(|byte| byte.is_ascii_graphic());
    Some(request.field("back")).filter(is_local).unwrap_or("/console")
}

pub async fn carry_out(request: &ConsoleRequest, form: &str) -> Page {
    let back = back(request);
    match perform(request, form).await {
        Ok(FormResult::Message(message)) => go(request, back, true, &message),
        Ok(FormResult::NewSecret(what, made)) => layout::page(
            request,
            what,
            html! {
                h1 { (what) }
                section.card {
                    p { "Copy it now. The gateway keeps only its hash, and cannot show it again." }
                    pre #secret { (made.text("token")) }
                    @if !made.text("expiresAt").is_empty() { p { "It ends at " (time(made.text("expiresAt"))) "." } }
                    p.row { button.primary type="button" data-copy="secret" { "Copy" } a.button href=(back) { "Done" } }
                }
            },
        ),
        Err(error) => go(request, back, false, &sentence(&error.message)),
    }
}

pub fn go(request: &ConsoleRequest, to: &str, went_well: bool, message: &str) -> Page {
    let flash = URL_SAFE_NO_PAD.encode(json!([went_well, message.chars().take(500).collect::<String>()]).to_string());
    Ok((session::set_cookie(request.backend.site(), FLASH, &flash), Redirect::to(to)).into_response())
}

async fn perform(request: &ConsoleRequest, form: &str) -> Result<FormResult, ApiError> {
    let body = |names: &[&'static str]| request.given(names).into_iter().collect::<Value>();
    let id = request.field("id");
    let of = request.field("of");
    let member = [of, request.field("role"), request.field("subject")];
    let (operation, params, body, message): (_, &[&str], _, _) = match form {
        "shadow" => ("PUT /policies/{version}/shadow", &[id], json!({}), format!("Version {id} runs in the shadow.")),
        "stop-shadow" => ("DELETE /policies/{version}/shadow", &[id], json!({}), "The shadow has stopped.".into()),
        "grant" => (
            "POST /grants",
            &[],
            body(&["subject", "resource", "action", "tier", "expiresAt", "reason"]),
            "The grant was added.".into(),
        ),
        "change-grant" => return change_grant(request, id).await,
        "remove-grant" => ("DELETE /grants/{id}", &[id], json!({}), "The grant was removed.".into()),
        "invite" => (
            "POST /invitations",
            &[],
            body(&["email", "resource", "action", "tier", "accessExpiresAt", "reason"]),
            "The invitation was added.".into(),
        ),
        "revoke-invitation" => {
            ("DELETE /invitations/{invitation}", &[id], json!({}), "The invitation was revoked.".into())
        }
        "approve-request" => (
            "POST /documents/{id}/access-requests/{request}/approve",
            &[of, id],
            body(&["action"]),
            "The request was approved.".into(),
        ),
        "decline-request" => (
            "POST /documents/{id}/access-requests/{request}/decline",
            &[of, id],
            json!({}),
            "The request was declined.".into(),
        ),
        "add-member" => (
            "PUT /workspaces/{id}/roles/{role}/members/{subject}",
            &member,
            body(&["expiresAt", "reason"]),
            "The member was added.".into(),
        ),
        "remove-member" => (
            "DELETE /workspaces/{id}/roles/{role}/members/{subject}",
            &member,
            json!({}),
            "The member was removed.".into(),
        ),
        "freeze" => ("PUT /documents/{id}/frozen", &[id], json!({ "frozen": true }), "The document is frozen.".into()),
        "thaw" => (
            "PUT /documents/{id}/frozen",
            &[id],
            json!({ "frozen": false }),
            "The document is no longer frozen.".into(),
        ),
        "user-attribute" => (
            "PATCH /users/{id}",
            &[id],
            attribute_patch(request, AttributeOwner::User),
            "The attribute was saved.".into(),
        ),
        "document-attribute" => (
            "PATCH /documents/{id}",
            &[id],
            attribute_patch(request, AttributeOwner::Doc),
            "The attribute was saved.".into(),
        ),
        "add-label" => ("PATCH /documents/{id}", &[id], with_label(request).await?, "The label was added.".into()),
        "remove-label" => {
            ("PATCH /documents/{id}", &[id], without_label(request).await?, "The label was removed.".into())
        }
        "link" => {
            let mut link = body(&["mode", "expiresAt"]);
            link.as_object_mut().map(|fields| fields.insert("tiers".into(), json!([request.field("tier")])));
            let made = request.send("POST /documents/{id}/links", &[id], link).await?;
            return Ok(FormResult::NewSecret("The link's token", made));
        }
        "revoke-link" => ("DELETE /documents/{id}/links/{link}", &[of, id], json!({}), "The link was revoked.".into()),
        "revoke-subject" => (
            "POST /revocations",
            &[],
            json!({ "subject": id }),
            "All of their tokens and sessions were revoked.".into(),
        ),
        "suspend" => ("PUT /users/{id}/suspended", &[id], json!({ "suspended": true }), "They are suspended.".into()),
        "unsuspend" => {
            ("PUT /users/{id}/suspended", &[id], json!({ "suspended": false }), "The suspension is lifted.".into())
        }
        "transfer-all" => return transfer_all(request, id, body(&["owner"])).await,
        "revoke-connection" => {
            ("DELETE /connections/{id}", &[id], json!({}), "The connection's token was revoked.".into())
        }
        "revoke-any-agent" => ("DELETE /users/{id}/agents/{agent}", &[of, id], json!({}), format!("{id} was revoked.")),
        "revoke-agent" => ("DELETE /agents/{id}", &[id], json!({}), format!("{id} was revoked.")),
        "stop-run" => ("DELETE /runs/{id}", &[id], json!({}), "The run was stopped. Its changes stay.".into()),
        "api-token" => {
            let made = request.send("POST /auth/api-tokens", &[], body(&["name", "expiresAt"])).await?;
            return Ok(FormResult::NewSecret("Your API token", made));
        }
        "revoke-consent" => ("DELETE /auth/consents/{id}", &[id], json!({}), "The client was disconnected.".into()),
        "revoke-api-token" => ("DELETE /auth/api-tokens/{id}", &[id], json!({}), "The API token was revoked.".into()),
        "confirm" => ("POST /intents/{id}/confirm", &[id], body(&["version"]), "Confirmed, and carried out.".into()),
        "decline" => ("POST /intents/{id}/decline", &[id], json!({}), "Declined. Nothing was done.".into()),
        _ => return Err(ApiError::missing("the console has no such form")),
    };
    request.send(operation, params, body).await.map(|_| FormResult::Message(message))
}

async fn transfer_all(request: &ConsoleRequest, id: &str, body: Value) -> Result<FormResult, ApiError> {
    let done = request.send("POST /users/{id}/transfer", &[id], body).await?;
    let counts = format!(
        "Workspaces transferred: {}. Documents: {}.",
        done.list("workspaces").len(),
        done.list("documents").len()
    );
    Ok(FormResult::Message(match done.at("remaining").as_u64() {
        Some(0) | None => counts,
        Some(remaining) => format!("{counts} Transfer again for the other {remaining}."),
    }))
}

/// The new grant comes first, so that its holder is never without one and is not evicted.
async fn change_grant(request: &ConsoleRequest, id: &str) -> Result<FormResult, ApiError> {
    let old = request.read("GET /grants/{id}", &[id]).await?;
    let action = request.field("action");
    let kept = ["subject", "resource", "tier", "expiresAt", "reason"].map(|name| (name, old.at(name).clone()));
    request.send("POST /grants", &[], kept.into_iter().chain([("action", action.into())]).collect()).await?;
    let stays = |error: ApiError| ApiError {
        message: format!("the new grant was added, but the old one stays: {}", error.message),
        ..error
    };
    request.send("DELETE /grants/{id}", &[id], json!({})).await.map_err(stays)?;
    Ok(FormResult::Message(format!("The grant is now {action}.")))
}
