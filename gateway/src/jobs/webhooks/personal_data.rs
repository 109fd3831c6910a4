//! What an application needs to write a mail. The log holds none of it, so it is looked up at each delivery.

use serde_json::{Map, Value, json};
use tiergate_policies::{GrantScope, Subject, Timestamp};
use tiergate_store::Access;

type Fields = Vec<(&'static str, Value)>;

/// Says in the `data` of a new invitation or access request whether it is still pending. If so, adds whom it is about.
pub(super) fn add(access: &Access, event_type: &str, data: &mut Map<String, Value>) {
    let id = data.get("id").and_then(Value::as_str).unwrap_or_default();
    let fields = match event_type {
        "invitation.created" => of_invitation(access, id, Timestamp::now()),
        "access_request.created" => of_request(access, id, Timestamp::now()),
        _ => return,
    };
    data.insert("pending".into(), fields.is_some().into());
    data.extend(fields.into_iter().flatten().map(|(name, value)| (name.to_owned(), value)));
}

fn of_invitation(access: &Access, id: &str, now: Timestamp) -> Option<Fields> {
    let invitation = access.invitations().pending(&id.parse().ok()?, now)?;
    let workspace = match &invitation.resource {
        GrantScope::Workspace(id) => Some(id),
        GrantScope::Doc(id) => access.document(id, now)?.workspace.as_ref(),
    };
    let workspace = workspace.and_then(|id| access.workspaces().get(id));
    Some(vec![
        ("email", json!(invitation.email)),
        ("inviter", person(access, &invitation.inviter.subject)),
        ("workspace", json!(workspace.map(|workspace| json!({ "id": workspace.id, "name": workspace.name })))),
    ])
}

fn of_request(access: &Access, id: &str, now: Timestamp) -> Option<Fields> {
    let request = access.grant_requests().get(&id.parse().ok()?)?;
    let doc =
        access.document(&access.id_behind(request.document.clone()), now).filter(|doc| request.waits_on(doc, now))?;
    Some(vec![
        ("message", json!(request.message)),
        ("requester", person(access, &request.user)),
        ("owner", person(access, &doc.owner)),
    ])
}

/// A service has only its ID.
fn person(access: &Access, id: &Subject) -> Value {
    let Some(user) = access.users().get(id) else { return json!({ "id": id }) };
    json!({ "id": id, "name": user.name, "email": user.email, "emailVerified": user.verified_email().is_some() })
}
