//! The routes that change a document's record: its title, type, labels, attributes, expiry, options, owner and workspace.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::{
    Action, Arguments, AttributeOwner, AttributePatch, ChangeArguments, DocKind, GrantScope, Reason, Subject,
    SubjectKind, Target, Timestamp, WorkspaceId,
};
use tiergate_store::{Change, Document};

use super::{as_seen, check_labels, check_title, references, transfer, view::DocumentView};
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply, Request, check_patch, future, nullable, text},
    identity::owners,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentUpdate {
    /// Null for none.
    #[serde(default, deserialize_with = "nullable")]
    #[schemars(with = "Option<String>")]
    title: Option<Option<String>>,
    /// All that it is to have.
    labels: Option<BTreeSet<String>>,
    /// Null removes an attribute. Those that are left out stay.
    attributes: Option<AttributePatch>,
    /// The user who is to own it.
    owner: Option<Subject>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewType {
    #[serde(rename = "type")]
    doc_type: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewExpiration {
    /// Null for never. It cannot be left out, so that no slip keeps a document for good.
    #[serde(deserialize_with = "Option::deserialize")]
    expires_at: Option<Timestamp>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Options {
    opaque_references: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrozenFlag {
    frozen: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentMove {
    /// Null for none.
    #[serde(deserialize_with = "Option::deserialize")]
    workspace: Option<WorkspaceId>,
}

/// A call that sets several things is decided as a transfer, and as a rename, afterwards.
pub fn action_of_update(request: &Request) -> Action {
    match request.json() {
        Ok(DocumentUpdate { labels: None, attributes: None, owner: Some(_), .. }) => Action::DocumentTransfer,
        Ok(DocumentUpdate { labels: None, attributes: None, title: Some(_), .. }) => Action::DocumentRename,
        _ => Action::DocumentUpdate,
    }
}

pub fn of_update(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let DocumentUpdate { title, labels, attributes, owner } = call.request.json()?;
    if labels.is_none() && attributes.is_none() {
        return match (owner, title) {
            (Some(owner), _) => Ok(owners::arguments(Some(owner))),
            (None, Some(_)) => Ok(Arguments::default()),
            (None, None) => Err(ApiError::invalid("give `title`, `labels`, `attributes` or `owner`")),
        };
    }
    let Target::Doc(id) = call.target else { return Err(ApiError::not_found()) };
    let attributes = attributes.unwrap_or_default();
    let stored = call.access.documents().get(id).map(|doc| &doc.attributes);
    check_patch(call.access, AttributeOwner::Doc, &attributes, stored)?;
    Ok(ChangeArguments { labels: labels.map(check_labels).transpose()?, attributes, ..Default::default() }.into())
}

pub fn of_type(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let doc_type = text("type", call.request.json::<NewType>()?.doc_type, 200)?;
    Ok(ChangeArguments { doc_type: Some(doc_type), ..Default::default() }.into())
}

pub fn of_expiration(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let expires_at = future(call.request.json::<NewExpiration>()?.expires_at, call.now)?;
    Ok(ChangeArguments { expires_at: Some(expires_at), ..Default::default() }.into())
}

pub fn of_freeze(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let FrozenFlag { frozen } = call.request.json()?;
    Ok(ChangeArguments { frozen: Some(frozen), ..Default::default() }.into())
}

pub fn of_move(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let DocumentMove { workspace } = call.request.json()?;
    Ok(ChangeArguments { workspace: Some(workspace), ..Default::default() }.into())
}

/// Makes the change that the call was permitted with.
pub async fn apply(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let changed = as_permitted(call)?;
    save(call, changed).await
}

fn as_permitted(call: &Call<'_>) -> Result<Document, ApiError> {
    let change = call.argument(|given| &given.change)?;
    let doc = call.document()?;
    Ok(call.store.index().read().after_change(doc, &change, &call.principal()))
}

pub async fn update(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let DocumentUpdate { title, owner, .. } = call.request.json()?;
    let only_renames = call.access_request.action == Action::DocumentRename;
    let doc = if only_renames { call.document()? } else { updated(call, owner)? };
    let Some(title) = title else { return save(call, doc).await };
    if !only_renames {
        call.require(Action::DocumentRename, call.target.clone())?;
    }
    let title = check_title(call, title)?;
    let renamed = doc.renamed(title.clone(), call.now);
    let (shown, records) = as_seen(call, renamed.clone());
    call.also.extend(records);
    // The caller knows this title, whether or not they may read the first tier.
    let view = DocumentView::of(call, Document { title, ..shown }).await?;
    Ok(Reply { changes: vec![Change::UpdateDocument(renamed)], ..Reply::ok(view) })
}

/// The document with its new labels, attributes and owner.
fn updated(call: &mut Call<'_>, owner: Option<Subject>) -> Result<Document, ApiError> {
    let is_update = call.access_request.action == Action::DocumentUpdate;
    if is_update {
        call.require_known(Action::DocumentUpdate, "labels")?;
    }
    let Some(owner) = owner else { return as_permitted(call) };

    let change = ChangeArguments { owner: Some(owner.clone()), ..call.argument(|given| &given.change)? };
    if is_update {
        call.require_with(Action::DocumentTransfer, call.target.clone(), change.clone())?;
    }
    call.require_known(Action::DocumentTransfer, "owners")?;
    let doc = call.document()?;
    if doc.owner != owner {
        transfer::decide_as_grant(call, &doc, &owner)?;
        transfer::check_membership(&call.store.index().read(), &doc, &owner)?;
        transfer::check_quotas(call, std::slice::from_ref(&doc), &owner)?;
    }
    Ok(doc.changed_by(&change))
}

pub async fn set_options(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Options { opaque_references } = call.request.json()?;
    let doc = call.document()?;
    let reference_key = Some(doc.reference_key.map_or_else(references::new_key, Ok)?);
    save(call, Document { opaque_references, reference_key, ..doc }).await
}

pub async fn move_to_workspace(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = call.document()?;
    let change = ChangeArguments { document: Some(doc.id.clone()), ..call.argument(|given| &given.change)? };
    let moved = doc.clone().changed_by(&change);
    if doc.id.kind() != DocKind::Shared {
        return Err(ApiError::invalid(format!("an `{}:` document has no workspace", doc.id.kind())));
    } else if moved.workspace == doc.workspace {
        return save(call, doc).await;
    }
    if let Some(old) = doc.workspace.map(Target::Workspace) {
        call.require_with(Action::DocumentMove, old, change.clone()).map_err(|error| {
            let message = format!("the workspace that it is in has to let it go: {}", error.message);
            ApiError { advice: error.advice, ..ApiError::forbidden(Reason::NoPermit, message) }
        })?;
    }
    let destination = moved.workspace.clone().map_or(Target::System, Target::Workspace);
    call.require_with(Action::DocumentCreate, destination, change)?;
    call.rules.check_region(&call.store.index().read(), moved.workspace.as_ref())?;
    let mut reply = save(call, moved).await?;
    // A role is its workspace's. The new one may have a role of the same name, with other members.
    let access = call.store.index().read();
    let to_roles = access
        .grant_table()
        .on(&GrantScope::Doc(doc.id))
        .filter(|grant| grant.subject.subject().is_some_and(|id| id.kind() == SubjectKind::Role));
    reply.changes.extend(to_roles.map(|grant| Change::RemoveGrant(grant.to_grant())));
    Ok(reply)
}

async fn save(call: &mut Call<'_>, doc: Document) -> Result<Reply, ApiError> {
    let (shown, records) = as_seen(call, doc.clone());
    call.also.extend(records);
    Ok(Reply { changes: vec![Change::UpdateDocument(doc)], ..Reply::ok(DocumentView::of(call, shown).await?) })
}
